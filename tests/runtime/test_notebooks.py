from xml.etree import ElementTree

import numpy as np

import floodmorse as fm


def table(subject):
    page = ElementTree.fromstring(f"<div>{subject._repr_html_()}</div>")
    assert page[0].text in repr(subject)
    return {row[0].text: [float(cell.text.replace(",", "")) for cell in row[1:]] for row in page.iter("tr")}


def test_stacks_and_sequences_count_their_cells():
    stack = fm.Stack.from_image([[0, 5, 2], [1, 6, 3]])
    assert table(stack) == {"dimension": [0, 1, 2], "cells": [6, 7, 2]}
    assert table(fm.flood(stack)) == table(stack) | {"critical cells": [2, 1, 0]}


def test_a_hierarchy_shows_the_regions_that_its_cuts_give():
    tree = fm.hierarchy(np.random.default_rng(0).random((90, 90)) * 5000)
    shown = table(tree)
    assert shown["regions"] == [tree.cut(persistence=depth).max() for depth in shown["persistence"]]
    assert shown["regions"][0] > 1000 > shown["regions"][-1]
    assert table(fm.hierarchy(np.ones((3, 3)))) == {"persistence": [0], "regions": [1]}
