import io

import imageio.v3 as iio
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import floodmorse as fm
from floodmorse.plots import plot_basins, plot_comparison, plot_flood, plot_slices, save_flood

HALVES = np.repeat([[1, 1, 1, 2, 2, 2]], 4, axis=0)


def noise(*shape):
    return np.random.default_rng(0).random(shape)


def drawn(ax):
    """The colour at the centre of each of the image's pixels."""
    picture, (left, right, bottom, top) = np.asarray(ax.images[0].get_array(), int), ax.images[0].get_extent()
    zoom = round(picture.shape[1] / (right - left))
    assert picture.shape[0] == zoom * (bottom - top)
    return picture[zoom // 2 :: zoom, zoom // 2 :: zoom]


def tinted(ax):
    return np.ptp(drawn(ax), axis=2) > 0


def on_screen(ax, width, height):
    """The size, in screen pixels, of so many of the image's pixels."""
    return np.abs(ax.transData.transform((width, height)) - ax.transData.transform((0, 0)))


def three_axes():
    return Figure().subplots(1, 3)


@pytest.mark.parametrize("lines", [False, True])
def test_neighbours_differ_in_colour_even_across_a_line(ax, lines):
    labels = fm.segment(noise(50, 60), lines=lines)
    assert plot_basins(np.zeros(labels.shape), labels, alpha=1, ax=ax) is ax
    colours, step = drawn(ax), 1 + lines
    assert np.array_equal(tinted(ax), labels != 0)
    assert len(np.unique(np.column_stack([labels.ravel(), colours.reshape(-1, 3)]), axis=0)) == len(
        np.unique(labels)
    )
    for names, tints in ((labels, colours), (labels.T, colours.swapaxes(0, 1))):
        border = names[step:] != names[:-step]
        assert np.linalg.norm(tints[step:] - tints[:-step], axis=2)[border].min() > 60
    assert not pyplot.get_fignums()


def test_alpha_0_leaves_the_image_and_the_outlines(ax):
    plot_basins(np.tile(np.arange(6), (4, 1)), HALVES, alpha=0, ax=ax)
    assert drawn(ax)[0].T.tolist() == [[0, 51, 102, 153, 204, 255]] * 3
    picture = np.asarray(ax.images[0].get_array())
    middle = picture.shape[1] // 2
    assert set(np.nonzero(np.ptp(picture, axis=2))[1]) == {middle - 1, middle}


@pytest.mark.parametrize(
    ("size", "text", "pixels"),
    [(0.5, "10 µm", 20), (0.01, "200 nm", 20), (250, "5 mm", 20), (0.3, "5 µm", 5 / 0.3)],
)
def test_the_scale_bar_is_as_long_as_it_says(ax, size, text, pixels):
    plot_basins(noise(20, 100), np.ones((20, 100), int), spacing=(3 * size, size), ax=ax)
    ax.figure.draw_without_rendering()
    (bar,) = ax.artists
    assert bar.txt_label.get_text() == text
    assert bar.size_bar.get_children()[0].get_window_extent().width == pytest.approx(
        on_screen(ax, pixels, 0)[0]
    )
    width, height = on_screen(ax, 1, 1)
    assert height / width == pytest.approx(3)


def test_without_spacing_there_is_no_bar_and_without_axes_a_new_figure():
    ax = plot_basins(noise(4, 6), HALVES)
    assert ax.figure is pyplot.gcf() and not ax.artists
    assert ax.get_xlim() == (-0.5, 5.5) and ax.get_ylim() == (3.5, -0.5)


ODD = {
    "no labels": (noise(4, 6), 0 * HALVES),
    "constant": (np.ones((4, 6)), HALVES),
    "some NaN": (np.where(np.eye(4, 6), np.nan, noise(4, 6)), HALVES),
    "all NaN": (np.full((4, 6), np.nan), HALVES),
    "infinite": (np.where(np.eye(4, 6), np.inf, np.where(np.eye(4, 6, 1), -np.inf, 1)), HALVES),
    "one row": (noise(1, 6), HALVES[:1]),
    "one column": (noise(6, 1), HALVES[:1].T),
    "one pixel": (noise(1, 1), np.ones((1, 1), int)),
    "huge labels": (noise(4, 6), np.uint64(2**64 - 3) + HALVES.astype(np.uint64)),
    "negative labels": (noise(4, 6), -HALVES),
    "float labels": (noise(4, 6), HALVES.astype(float)),
    "booleans": (noise(4, 6) > 0.5, HALVES == 1),
}


@pytest.mark.parametrize("case", ODD)
def test_odd_input_is_tinted_where_it_has_labels(ax, case):
    image, labels = ODD[case]
    plot_basins(image, labels, ax=ax).figure.draw_without_rendering()
    assert np.array_equal(tinted(ax), labels != 0)


@pytest.mark.parametrize(
    "case", ["no labels", "some NaN", "all NaN", "infinite", "one column", "huge labels", "booleans"]
)
def test_odd_input_can_be_flooded_and_compared(ax, case):
    image, labels = ODD[case]
    plot_flood(image, labels, np.inf, ax=ax)
    assert np.array_equal(tinted(ax), (labels != 0) & ~np.isnan(image))
    assert plot_comparison(image, labels, labels, ax=three_axes())[2].get_title() == "no pixel differs"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_basins(noise(2, 4, 6), [HALVES] * 2), "Use plot_slices"),
        (lambda: plot_slices(noise(4, 6), HALVES), "Use plot_basins"),
        (lambda: plot_basins(noise(6, 4), HALVES), "labels has shape"),
        (lambda: plot_basins(noise(4, 6), HALVES / 4), "whole numbers"),
        (lambda: plot_basins(noise(0, 6), HALVES), "empty"),
        (lambda: plot_basins(noise(4, 6), HALVES, spacing=(1, 0)), "spacing must be positive"),
        (lambda: plot_basins(noise(4, 6), HALVES, alpha=2), "alpha"),
        (lambda: plot_slices(noise(2, 4, 6), [HALVES] * 2, alpha=-1), "alpha"),
        (lambda: plot_slices(noise(2, 4, 6), [HALVES] * 2, point=(2, 0, 0)), "point must be a voxel"),
        (lambda: plot_slices(noise(2, 4, 6), [HALVES] * 2, point=(0.5, 0, 0)), "point must be a voxel"),
        (lambda: plot_slices(noise(2, 4, 6), [HALVES] * 2, ax=Figure().add_subplot()), "ax must be 3 axes"),
        (lambda: plot_comparison(noise(4, 6), HALVES, HALVES.T), "other has shape"),
        (lambda: plot_flood(noise(4, 6), HALVES, np.nan), "level"),
        (lambda: save_flood(io.BytesIO(), noise(4, 6), HALVES, frames=0), "frames"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure_open(call, message):
    with pytest.raises(ValueError, match=message):
        call()
    assert not pyplot.get_fignums()


def test_slices_pass_through_the_point_with_one_colour_for_a_region():
    labels = np.zeros((5, 6, 7), int)
    labels[1, 2, 3:], labels[1:, 2, 3], labels[1, 3:, 3] = 9, 9, 4
    given = three_axes()
    axes = plot_slices(np.zeros(labels.shape), labels, point=(1, 2, 3), ax=given)
    assert list(axes) == list(given) and [ax.get_title() for ax in axes] == ["z = 1", "y = 2", "x = 3"]
    planes = labels[1], labels[:, 2], labels[:, :, 3].T
    assert all(np.array_equal(tinted(ax), plane != 0) for ax, plane in zip(axes, planes, strict=True))
    assert (
        len({tuple(tint) for ax, plane in zip(axes, planes, strict=True) for tint in drawn(ax)[plane == 9]})
        == 1
    )


def test_slices_share_one_true_scale():
    axes = plot_slices(noise(10, 40, 60), np.ones((10, 40, 60), int), spacing={"Z": 2, "Y": 1, "X": 0.5})
    axes[0].figure.draw_without_rendering()
    sizes = ((0.5, 1), (0.5, 2), (2, 1))
    per_micrometre = np.array([on_screen(ax, 1, 1) / size for ax, size in zip(axes, sizes, strict=True)])
    assert per_micrometre == pytest.approx(per_micrometre[0, 0], rel=0.03)
    assert [len(ax.artists) for ax in axes] == [1, 0, 0]


def test_a_comparison_marks_real_differences_and_not_numbering():
    other = 10 - HALVES
    other[:3, 3] = 9
    ours, theirs, differences = plot_comparison(np.zeros((4, 6)), HALVES, other, names=("a", "$b"))
    assert (ours.get_title(), theirs.get_title()) == ("a: 2 regions", "$b: 2 regions")
    assert differences.get_title().startswith("12.5% of pixels differ")
    assert np.array_equal(tinted(differences), other != 10 - HALVES)
    assert np.array_equal((drawn(ours) != drawn(theirs)).any(axis=2), tinted(differences))


def test_a_comparison_of_volumes_shows_the_middle_and_counts_it_all():
    labels = np.ones((3, 30, 30), int)
    other = labels.copy()
    other[0, 0, 0] = 2
    _, theirs, differences = plot_comparison(
        noise(3, 30, 30), labels, other, spacing=(5, 2, 1), ax=three_axes()
    )
    assert theirs.get_title() == "scikit-image: 2 regions" and theirs.get_aspect() == 2
    assert differences.get_title().startswith("under 0.1%") and not tinted(differences).any()


def test_the_flood_covers_what_is_at_or_under_its_level(ax):
    relief = np.array([[0, 2, 5, 4, 9, 1]])
    assert plot_flood(relief, fm.segment(relief), 2, ax=ax) is ax
    assert np.array_equal(tinted(ax), relief <= 2)
    assert ax.get_title() == "level 2: water in 2 regions"


def test_the_water_rises_in_every_frame_of_the_gif(tmp_path):
    relief = noise(12, 12)
    relief[0, 0] = np.nan
    save_flood(tmp_path / "flood.gif", relief, np.ones((12, 12), int), frames=4)
    water = (np.ptp(iio.imread(tmp_path / "flood.gif")[..., :3], axis=3) > 40).mean(axis=(1, 2))
    assert water / water[-1] == pytest.approx([0, 1 / 3, 2 / 3, 1], abs=0.03)
    assert not pyplot.get_fignums()


def test_a_flat_relief_is_one_frame():
    save_flood(file := io.BytesIO(), np.ones((4, 6)), HALVES)
    assert len(iio.imread(file.getvalue(), extension=".gif")) == 1
