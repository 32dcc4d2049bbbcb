"""A plane's bars by duality are those of its Morse complex, row for row, and those of GUDHI."""

import pickle

import gudhi
import numpy as np
import pytest

import floodmorse as fm
from floodmorse.morse.schemes.sections import Flooding


def by_the_morse_complex(sequence):
    return fm.Persistence(sequence.morse_complex())


@pytest.mark.parametrize("complex", ["cubical", "freudenthal"])
@pytest.mark.parametrize(("kind", "levels"), [("u1", 2), ("u1", 256), ("u2", 5), ("f4", 9), ("f8", 10**6)])
def test_the_bars_are_those_of_the_morse_complex(complex, kind, levels):
    rng = np.random.default_rng(levels)
    for shape in [(1, 1), (1, 9), (8, 1), (2, 2), (3, 17), (23, 19), (70, 90)]:
        image = rng.integers(levels, size=shape).astype(kind)
        image = image / 7 - 1 if kind[0] == "f" else image
        sequence = fm.flood(fm.Stack.from_image(image, complex=complex, spacing=(3, 1)))
        quick, slow = sequence.persistence(), by_the_morse_complex(sequence)
        np.testing.assert_array_equal(quick.bars, slow.bars)
        assert list(map(len, quick.to_persim())) == list(map(len, slow.to_persim()))


def test_the_bars_are_gudhis_and_take_no_gradient(monkeypatch):
    monkeypatch.setattr(Flooding, "_flood", None)
    image = np.random.default_rng(0).integers(30, size=(40, 50)).astype(np.float32)
    ours = fm.flood(fm.Stack.from_image(image)).persistence().to_gudhi()
    assert sorted(ours) == sorted(gudhi.CubicalComplex(vertices=image).persistence(homology_coeff_field=2))


@pytest.mark.parametrize("wall", [9, np.finfo(np.float32).max, np.inf])
def test_each_bar_has_its_own_cells_even_where_rounding_makes_lengths_equal(wall):
    image = np.random.default_rng(1).random((12, 12), np.float32)
    image[::3], image[:, ::3] = wall, wall
    table = pickle.loads(pickle.dumps(fm.flood(fm.Stack.from_image(image)).persistence())).table()
    np.testing.assert_array_equal(image[table["birth_y"], table["birth_x"]], table["birth"])
