import numpy as np
import pytest

import floodmorse as fm
from floodmorse.plots import plot_diagram, plot_thresholds

ROW = [[0, 2, 5, 4, 9, 1]]  # its bars are (0, inf), (1, 9) and (4, 5)


def diagram(image, **options):
    return fm.flood(fm.Stack.from_image(image, **options)).persistence()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_bar_is_a_point_and_a_cancelled_one_is_faint(ax):
    assert plot_diagram(diagram(ROW), persistence=1, ax=ax) is ax
    faint, strong = ax.collections
    assert faint.get_offsets().tolist() == [[4, 5]] and faint.get_alpha() < 0.5
    (birth, never), finite = strong.get_offsets().tolist()
    assert birth == 0 and 9 < never < ax.get_ylim()[1] and finite == [1, 9]
    assert legend(ax) == ["dimension 0: 3", "persistence 1"]
    assert np.diff(ax.lines[-1].get_xydata()).ravel() == pytest.approx([1, 1])


def test_dimensions_differ_in_shape():
    ax = plot_diagram(diagram([[0, 0, 0], [0, 7, 0], [0, 0, 0]]))
    components, loops = (marks for marks in ax.collections if len(marks.get_offsets()))
    assert loops.get_offsets().tolist() == [[0, 7]]
    assert not np.array_equal(components.get_paths()[0].vertices, loops.get_paths()[0].vertices)


@pytest.mark.parametrize(
    ("image", "mask", "points"),
    [([[3, 3]], None, 1), ([[-np.inf, np.inf, 0]], None, 2), ([[1, 2]], [[0, 0]], 0)],
)
def test_odd_images_stay_in_the_frame(ax, image, mask, points):
    plot_diagram(diagram(image, mask=mask), ax=ax).figure.draw_without_rendering()
    places = np.concatenate([np.empty((0, 2)), *(marks.get_offsets() for marks in ax.collections)])
    assert len(places) == points and ((ax.get_xlim()[0] < places) & (places < ax.get_xlim()[1])).all()
    ax.clear()
    plot_thresholds(fm.hierarchy(image, mask=mask), persistence=0, ax=ax).figure.draw_without_rendering()
    assert set(ax.lines[0].get_ydata()) == {points}


def test_the_curve_counts_the_regions_of_every_cut(ax):
    tree = fm.hierarchy(np.random.default_rng(0).integers(0, 20, (15, 15)))
    assert plot_thresholds(tree, persistence=7, ax=ax) is ax
    curve, _, chosen = ax.lines
    assert curve.get_drawstyle() == "steps-post" and len(curve.get_xdata()) > 5
    assert all(tree.cut(persistence=depth).max() == count for depth, count in curve.get_xydata())
    count = tree.cut(persistence=7).max()
    assert chosen.get_xydata().tolist() == [[7, count]] and legend(ax) == [f"7: {count} regions"]


def test_the_automatic_cut_is_marked_by_default():
    tree = fm.hierarchy(np.random.default_rng(0).random((30, 30)))
    ax = plot_thresholds(tree)
    assert ax.lines[-1].get_xydata().tolist() == [[tree.auto_persistence, tree.cut(persistence="auto").max()]]
    assert legend(ax)[0].startswith("auto = ")


def test_a_bad_threshold_is_named():
    with pytest.raises(ValueError, match="persistence must be"):
        plot_diagram(diagram(ROW), persistence=-1)
    with pytest.raises(TypeError, match="persistence must be"):
        plot_thresholds(fm.hierarchy(ROW), persistence="deep")
