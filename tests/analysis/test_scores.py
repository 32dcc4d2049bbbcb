import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from skimage import metrics

import floodmorse as fm
from floodmorse.analysis import scores as scores_module
from tests.oracles.cases import generators


@given(rng=generators)
def test_scores_agree_with_scikit_image_and_with_counting(rng):
    reference = rng.integers(6, size=(5, 5)).repeat(3, 0).repeat(4, 1)
    labels = np.where(
        rng.random(reference.shape) < rng.random(), reference * 2, rng.integers(9, size=reference.shape)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scores_module, "_PIXELS_AT_A_TIME", 32)
        scores = fm.compare(np.asfortranarray(labels), reference.astype(">u2"))
    assert scores.rand == pytest.approx(1 - metrics.adapted_rand_error(reference, labels)[0])
    assert scores.variation_of_information == pytest.approx(
        metrics.variation_of_information(reference, labels)
    )
    ours, theirs = (
        [image == label for label in np.unique(image[image > 0])] for image in (labels, reference)
    )
    for threshold in (0.5, 0.75):
        matched = sum((a & b).sum() / (a | b).sum() > threshold for a in ours for b in theirs)
        assert scores.at(threshold).f1 == pytest.approx(2 * matched / (len(ours) + len(theirs)))
    assert scores_module.disagreement(labels, reference).mean() == pytest.approx(1 - scores.agreement)


def test_a_case_worked_by_hand():
    #            found     split           merged    lost  extra
    reference = [1, 1, 1, 1, 2, 2, 2, 2, 3, 3, 4, 4, 5, 0, 0, 0]
    labels = [9, 9, 9, 0, 7, 7, 8, 8, -6, -6, -6, -6, 0, 0, 0, 3]
    scores = fm.compare(labels, reference)
    assert vars(scores.at(0.5)) == {
        "threshold": 0.5,
        "matched": 1,
        "missed": 4,
        "extra": 4,
        "split": 1,
        "merged": 2,
    }
    assert scores.f1 == 0.2 and scores.at(0.75).matched == 0
    assert scores.mean_f1 == pytest.approx(0.2 * 5 / 9)
    assert scores.at(0.4).matched == 3  # a split or a merge still matches only once
    assert scores.agreement == (3 + 2 + 2 + 2) / 16
    assert json.loads(json.dumps(scores.as_dict()))["objects"][0]["merged"] == 2


def test_renaming_is_perfect_and_so_are_two_empty_fields():
    for labels, reference in [
        ([0, 2**40, 2**40, -1], [0, 1, 1, 2]),
        ([0, 0], [0, 0]),
        ([True, False], [4.0, 0.0]),
    ]:
        scores = fm.compare(labels, reference)
        assert (scores.f1, scores.rand, scores.agreement, scores.variation_of_information) == (
            1,
            1,
            1,
            (0, 0),
        )


def test_background_never_agrees_with_a_region():
    assert fm.compare([0, 0], [1, 1]).agreement == fm.compare([0, 0], [1, 1]).at(0).f1 == 0


def test_memory_goes_with_the_overlaps():
    labels = np.arange(200_000).repeat(2)
    tracemalloc.start()
    assert fm.compare(labels * 10**9, np.roll(labels, 1)).f1 == 0
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200 * labels.size


@pytest.mark.parametrize(
    ("labels", "reference", "message"),
    [([1], [1, 2], "shape"), ([0.5], [1], "whole numbers"), ([], [], "empty")],
)
def test_bad_input(labels, reference, message):
    with pytest.raises(ValueError, match=message):
        fm.compare(labels, reference)
