import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi

import floodmorse as fm
from floodmorse.morse.descent import saddles
from tests.oracles import basins, peers
from tests.oracles.cases import every_complex, images, larger_images, sample

shares = st.sampled_from([0, 0.1, 0.3, 0.6])


@every_complex
@given(case=larger_images(), share=shares, min_size=st.sampled_from([0, 4, 30]))
def test_cuts_and_saddles_equal_a_literal_merge(complex, case, share, min_size):
    image, mask = case
    tree, options = (
        fm.hierarchy(image, complex=complex, mask=mask),
        {"persistence": share * float(np.ptp(image)), "min_size": min_size},
    )
    regions, deaths = basins.merge(image, tree.cut(), complex, mask, **options)
    assert_array_equal(tree.cut(**options), regions)
    assert_array_equal(fm.segment(image, complex=complex, mask=mask, **options), regions)

    table = tree.regions()
    dying = np.isfinite(table["saddle"])
    assert (
        dict(
            zip(
                table["label"][dying],
                zip(table["minimum"][dying], table["saddle"][dying], strict=True),
                strict=True,
            )
        )
        == deaths
    )
    assert_array_equal(table["persistence"], table["saddle"] - table["minimum"])

    table, axes = tree.regions(**options), "zyx"[-image.ndim :]
    dying = np.isfinite(table["saddle"])
    assert_array_equal(table["size"], np.bincount(regions.ravel())[1:])
    assert table["minimum"].tolist() == [image[regions == label].min() for label in table["label"]]
    assert_array_equal(regions[tuple(table[f"minimum_{axis}"] for axis in axes)], table["label"])
    assert_array_equal(image[tuple(table[f"saddle_{axis}"][dying] for axis in axes)], table["saddle"][dying])


@every_complex
@given(case=images(side={2: 14, 3: 5}), share=shares)
def test_the_regions_at_a_threshold_are_gudhis_longer_bars(complex, case, share):
    threshold = share * float(np.ptp(case.image))
    bars = peers.image_bars(case.image, complex, case.mask)
    longer = sum(dimension == 0 and death - birth > threshold for dimension, (birth, death) in bars)
    assert fm.segment(case.image, persistence=threshold, complex=complex, mask=case.mask).max() == longer


def test_a_real_image_has_gudhis_bars_also_when_passes_are_collected_in_batches(monkeypatch):
    monkeypatch.setattr(saddles, "_CAPACITY", 10_000)
    image = sample("nuclei.tif")[:300, :300]
    table = fm.hierarchy(image).regions()
    bars = [ends for dimension, ends in peers.image_bars(image) if dimension == 0]
    assert sorted(zip(table["minimum"].tolist(), table["saddle"].tolist(), strict=True)) == bars


@given(case=larger_images(masks=False))
def test_n_regions_is_exact_nested_and_keeps_the_most_persistent(case):
    tree = fm.hierarchy(case.image)
    ranked, finer = np.sort(tree.regions()["persistence"])[::-1], tree.cut()
    for count in range(tree.n_basins, 0, -(tree.n_basins // 8 + 1)):
        labels = tree.cut(n_regions=count)
        assert labels.max() == count and len(set(zip(finer.flat, labels.flat, strict=True))) == finer.max()
        assert_array_equal(np.sort(tree.regions(n_regions=count)["persistence"])[::-1], ranked[:count])
        finer = labels


def test_an_n_regions_that_cannot_be_met_warns():
    with pytest.warns(UserWarning, match="2 separate parts"):
        assert fm.segment([[0, 0, 0]], mask=[[1, 0, 1]], n_regions=1).tolist() == [[1, 0, 2]]
    with pytest.warns(UserWarning, match="only 2 basins"):
        assert fm.segment([[0, 1, 0]], n_regions=5).max() == 2


def test_a_region_survives_only_above_the_threshold():
    image = [[9, 0, 1, 0, 9, 9]]
    assert [fm.segment(image, persistence=depth).max() for depth in (0.99, 1, np.inf)] == [2, 1, 1]


def test_a_hierarchy_is_not_changed_through_its_input_or_its_output():
    image = np.array([[0, 5, 2, 9]], np.uint8)
    tree = fm.hierarchy(image)
    image[:] = 0
    tree.cut()[:] = 7
    assert tree.cut().tolist() == [[1, 1, 2, 2]] and tree.regions()["minimum"].tolist() == [0, 2]


@pytest.mark.parametrize("shape", [(200, 200), (50, 50, 50)])
@pytest.mark.parametrize("blur", [0, 0.7, 1.5])
def test_auto_leaves_one_region_of_noise_and_is_not_much_higher_than_that_needs(shape, blur):
    tree = fm.hierarchy(ndi.gaussian_filter(np.random.default_rng(1).normal(size=shape), blur, mode="wrap"))
    deepest = np.sort(tree.regions()["persistence"])[-2]
    assert deepest < tree.auto_persistence < 2 * deepest


@pytest.mark.parametrize("noise", [0, 0.1, 2])
def test_auto_keeps_real_basins_at_any_scale_of_intensity(noise):
    y, x = np.indices((192, 192)) * np.pi / 16
    image = 10 * (np.cos(y + 0.3) + np.cos(x + 0.3)) + noise * np.random.default_rng(2).normal(size=y.shape)
    tree, scaled = fm.hierarchy(image), fm.hierarchy(1024 * image)
    assert tree.cut(persistence="auto").max() == 36
    assert scaled.auto_persistence == pytest.approx(1024 * tree.auto_persistence)
    assert_array_equal(fm.segment(image, persistence="auto"), tree.cut(persistence=tree.auto_persistence))


@pytest.mark.parametrize(
    ("image", "mask"), [([[1]], None), (np.ones((5, 5)), np.zeros((5, 5))), (np.full((5, 5), np.inf), None)]
)
def test_auto_is_zero_where_there_is_no_noise_to_measure(image, mask):
    assert fm.hierarchy(image, mask=mask).auto_persistence == 0
