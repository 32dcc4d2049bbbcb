"""An `Image` in place of an array, and arrays that look like colour."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import floodmorse as fm
from tests.oracles.cases import sample

DATA, SPACING = sample("nuclei_3d.tif")[20:40, 20:70, 20:70], {"Z": 2.0, "Y": 0.5, "X": 0.5}
VOLUME, LABELS = fm.Image(DATA, "ZYX", SPACING), fm.segment(DATA, n_regions=5)

WITH_SPACING = {
    "segment": fm.segment,
    "hierarchy": lambda image, **more: fm.hierarchy(image, **more).cut(),
    "segment_nuclei": fm.segment_nuclei,
    "segment_membranes": fm.segment_membranes,
    "segment_chunked": lambda image, **more: fm.segment_chunked(image, **more).compute(),
    "make_relief": lambda image, **more: fm.make_relief(image, "gradient", **more)[0],
    "from_image": lambda image, **more: fm.flood(fm.Stack.from_image(image, **more)).basins(),
    "measure": lambda image, **more: fm.measure(LABELS, image, **more),
    "plot_slices": lambda image, **more: [
        ax.get_aspect() for ax in fm.plots.plot_slices(image, LABELS, **more, ax=Figure().subplots(3))
    ],
}


@pytest.mark.filterwarnings("ignore::UserWarning")  # a mode may doubt its result
@pytest.mark.parametrize("name", WITH_SPACING)
def test_an_image_brings_its_spacing_unless_another_is_given(name):
    function = WITH_SPACING[name]
    np.testing.assert_equal(function(VOLUME), function(DATA, spacing=(2, 0.5, 0.5)))
    np.testing.assert_equal(function(VOLUME, spacing=(1, 1, 1)), function(DATA, spacing=(1, 1, 1)))
    with pytest.raises(AssertionError):
        np.testing.assert_equal(function(VOLUME), function(DATA))


def test_masks_seeds_and_labels_can_be_images_too():
    mask, seeds = DATA > 20, LABELS * (DATA > 60)
    as_images = {"mask": fm.Image(mask, "QYX", None), "markers": fm.Image(seeds, "ZYX", None)}
    np.testing.assert_equal(fm.segment(DATA, **as_images), fm.segment(DATA, mask=mask, markers=seeds))
    np.testing.assert_equal(fm.watershed(VOLUME, **as_images), fm.watershed(DATA, seeds, mask=mask))
    labels = fm.Image(LABELS, "ZYX", SPACING)
    assert fm.compare(labels, labels).f1 == 1
    assert fm.measure(labels, DATA)["physical_size"].sum() == DATA.size / 2


@pytest.mark.parametrize("function", [*WITH_SPACING.values(), fm.watershed], ids=[*WITH_SPACING, "watershed"])
@pytest.mark.parametrize(
    ("axes", "remedy"),
    [("CYX", "20 channels.*channel=0"), ("YXT", r"time=0.*image\.data\[:, :, 0\]"), ("QYX", "axes='ZYX'")],
)
def test_channels_times_and_unnamed_axes_are_refused_with_how_to_pick(function, axes, remedy):
    with pytest.raises(ValueError, match=remedy):
        function(fm.Image(DATA, axes, None))


@pytest.mark.parametrize("mode", [fm.segment_nuclei, fm.segment_membranes])
@pytest.mark.parametrize("samples", [3, 4])
def test_a_mode_warns_of_an_array_that_looks_like_colour(mode, samples, recwarn):
    colours = np.stack([DATA[10]] * samples, axis=-1)
    mode(fm.Image(colours, "ZYX", None))
    mode(colours.T)
    assert not [one for one in recwarn if "colour" in str(one.message)]
    mode(colours)
    assert [one.filename for one in recwarn if "looks like colour" in str(one.message)] == [__file__]
