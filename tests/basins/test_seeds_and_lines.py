import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi

import floodmorse as fm
from floodmorse.basins import forest, sharing
from floodmorse.runtime import tied_queue
from tests.oracles import basins, literal
from tests.oracles.cases import every_complex, generators, larger_images, sample


def scattered(shape, rng, share=0.03):
    markers = np.zeros(shape, np.int32)
    count = int(share * markers.size) + 1
    markers.flat[rng.choice(markers.size, count, replace=False)] = rng.permutation(count) + 1
    return markers


def pieces(labels, footprint):
    return {label: ndi.label(labels == label, footprint)[1] for label in np.unique(labels[labels != 0])}


@every_complex
@given(case=larger_images(masks=False), rng=generators)
def test_seeds_claim_basins_and_the_rest_follow_their_lowest_pass(complex, case, rng):
    image, markers = case.image, scattered(case.image.shape, rng)
    labels, cells = fm.segment(image, markers=markers, complex=complex), fm.segment(image, complex=complex)
    assert_array_equal(labels[markers > 0], markers[markers > 0])
    assert set(pieces(labels, literal.adjacency(image.ndim, complex)).values()) == {1}
    for basin in np.unique(cells[markers > 0]):
        assert set(labels[cells == basin]) == set(markers[cells == basin]) - {0}

    expected = np.where(np.isin(cells, cells[markers > 0]), labels, -cells)
    for *_, p, q in basins.passes(image, complex):
        low, high = sorted((expected[p], expected[q]))
        if low < 0:
            expected[expected == low] = high
    assert_array_equal(labels, expected)


@every_complex
@given(case=larger_images(), rng=generators, spaced=st.booleans(), group=st.sampled_from([8, 1 << 16]))
def test_rivals_split_a_basin_by_distance_and_then_by_age(complex, case, rng, spaced, group):
    image, mask = case
    markers = scattered(image.shape, rng, rng.choice([0.03, 0.3]))
    markers = (markers + rng.integers(3)) // 3 * (markers > 0) * (True if mask is None else mask)
    spacing = rng.choice([1, 2, 2.5], image.ndim).tolist() if spaced else None
    options = {"complex": complex, "mask": mask, "spacing": spacing}
    if markers.any():
        expected = basins.share(fm.segment(image, **options), markers, complex, spacing)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sharing, "_GROUP", group)
            labels = fm.segment(image, markers=markers, workers=3, **options)
        assert_array_equal(labels[expected > 0], expected[expected > 0])


def test_a_maze_is_shared_alike_when_the_queue_starts_small(monkeypatch):
    rng = np.random.default_rng(0)
    mask = rng.random((70, 70)) < 0.75
    markers = scattered(mask.shape, rng, 0.002) * mask
    monkeypatch.setattr(sharing, "make_queue", lambda _: tied_queue.make_queue(np.count_nonzero(markers)))
    labels = fm.segment(0 * markers, markers=markers, mask=mask)
    assert_array_equal(labels, basins.share(ndi.label(mask)[0], markers))


def test_a_seed_on_a_slope_keeps_its_valley():
    labels = fm.segment([[9, 7, 4, 1, 3, 5, 2, 0]], markers=[[4, 0, 0, 0, 0, 0, 0, -2]])
    assert labels.tolist() == [[4, 4, 4, 4, 4, -2, -2, -2]]


@pytest.mark.parametrize("spacing", [(1, 1), (3, 1)])
def test_two_seeds_in_one_basin_split_it_along_their_bisector(spacing):
    y, x = np.indices((150, 150))
    markers = np.zeros(y.shape, int)
    markers[30, 20], markers[70, 110] = 1, 2
    first, second = (np.hypot(spacing[0] * (y - a), x - b) for a, b in ((30, 20), (70, 110)))
    labels = fm.segment(np.hypot(y - 30, x - 20), markers=markers, spacing=spacing)
    assert_array_equal(labels[first != second], np.where(first < second, 1, 2)[first != second])


def test_boolean_seeds_are_components_under_the_complexs_adjacency():
    seeds = np.eye(3, dtype=bool)
    assert fm.segment(np.zeros((3, 3)), markers=seeds).diagonal().tolist() == [1, 2, 3]
    assert fm.segment(np.zeros((3, 3)), markers=seeds, complex="freudenthal").max() == 1


def test_labels_are_int64_only_when_they_must_be():
    for label, dtype in [(2**31 - 1, np.int32), (-(2**31), np.int32), (2**31, np.int64)]:
        labels = fm.segment([[0, 1]], markers=[[0, label]])
        assert labels.dtype == dtype and labels.tolist() == [[label, label]]


def test_seeds_that_come_to_nothing_are_reported():
    with pytest.warns(UserWarning, match="outside the mask.*label 7"):
        assert fm.segment([[0, 0, 0, 0]], markers=[[1, 0, 7, 0]], mask=[[1, 1, 0, 1]]).tolist() == [
            [1, 1, 0, 0]
        ]
    with pytest.warns(UserWarning, match="no seed"):
        assert not fm.segment([[0, 1]], markers=[[0, 0]], lines=True).any()


def test_new_seeds_do_not_recompute_the_gradient(monkeypatch):
    image, markers = sample("cell.png"), scattered((660, 550), np.random.default_rng(0), 1e-4)
    tree, expected = fm.hierarchy(image), fm.segment(image, markers=markers)
    for name in ("descend", "find_saddles"):
        monkeypatch.delattr(forest, name)
    assert_array_equal(tree.cut(markers=markers), expected)


def regions_touched(labels, footprint):
    """Return the least and greatest label among each pixel's neighbours and itself, leaving out 0."""
    top = labels.max() + 1
    least = ndi.minimum_filter(np.where(labels, labels, top), footprint=footprint, mode="constant", cval=top)
    return least, ndi.maximum_filter(labels, footprint=footprint, mode="constant")


@every_complex
@settings(max_examples=100)
@given(
    case=larger_images(), rng=generators, how=st.sampled_from(["basins", "merged", "seeds", "crowded seeds"])
)
def test_lines_separate_are_thin_and_cut_no_region(complex, case, rng, how):
    image, mask = case
    inside = np.ones(image.shape, bool) if mask is None else mask
    options = {"persistence": 0.2 * float(np.ptp(image))} if how == "merged" else {}
    markers = scattered(image.shape, rng, 0.3 if how == "crowded seeds" else 0.03) * inside
    if "seeds" in how and markers.any():
        options = {"markers": markers}
    warnings.filterwarnings("ignore", "The lines leave no pixel")
    plain, lined = (
        fm.segment(image, complex=complex, mask=mask, lines=lines, **options) for lines in (False, True)
    )
    footprint = literal.adjacency(image.ndim, complex)
    least, greatest = regions_touched(lined, footprint)
    assert (least == greatest)[lined > 0].all()
    assert not (least == greatest)[(lined == 0) & (plain > 0) & (options.get("markers", 0) == 0)].any()
    assert set(pieces(lined, footprint).values()) <= {1} and not lined[plain == 0].any()
    if "markers" in options:
        alone = (markers > 0) & np.equal(*regions_touched(markers, footprint))
        assert_array_equal(lined[alone], markers[alone])
        assert ((lined == markers) | (lined == 0))[markers > 0].all()
    else:
        assert pieces(lined, footprint).keys() == pieces(plain, footprint).keys()


def test_a_line_lies_on_the_ridge():
    assert fm.segment([[0, 1, 2, 9, 3, 1]], lines=True).tolist() == [[1, 1, 1, 0, 2, 2]]


def test_where_seeds_touch_the_line_takes_a_seed_pixel_that_can_be_spared():
    assert fm.segment([[0, 0, 1]], markers=[[1, 1, 2]], lines=True).tolist() == [[1, 0, 2]]


def test_lines_keep_each_seed_of_a_repeated_label():
    markers = np.array([[1, 0, 1], [0, 2, 0], [0, 0, 0]])
    assert_array_equal(fm.segment(np.zeros((3, 3)), markers=markers, lines=True)[markers > 0], [1, 1, 2])


def test_a_seed_that_is_hemmed_in_survives_if_it_can_and_is_reported_if_not():
    assert fm.segment(np.zeros((3, 3)), markers=np.pad([[2]], 1, constant_values=1), lines=True)[1, 1] == 2
    with pytest.warns(UserWarning, match="leave no pixel.*2"):
        assert fm.segment([[0, 0, 0]], markers=[[1, 2, 3]], lines=True).tolist() == [[1, 0, 3]]


def test_equal_spacing_splits_a_basin_as_none_does():
    markers = np.zeros((8, 8), int)
    markers[0, 0], markers[2, 6] = 1, 2
    assert_array_equal(
        fm.segment(0 * markers, markers=markers, spacing=(0.1, 0.1)), fm.segment(0 * markers, markers=markers)
    )


def test_lines_on_a_real_image_hardly_move_a_pixel_to_another_region():
    tree = fm.hierarchy(-ndi.gaussian_filter(sample("nuclei.tif").astype(np.float32), 1))
    plain, lined = (tree.cut(persistence="auto", lines=lines) for lines in (False, True))
    assert np.mean((lined != plain) & (lined > 0)) < 1e-3


def test_a_flat_volume_gets_one_sheet():
    markers = np.zeros((3, 80, 80), int)
    markers[0, 0, 0], markers[2, 0, 0] = 1, 2
    lined = fm.segment(np.zeros(markers.shape), markers=markers, lines=True)
    assert np.count_nonzero(lined == 0) == 80 * 80 and set(lined.ravel()) == {0, 1, 2}
