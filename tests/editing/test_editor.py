"""Live settings and corrections, as the napari panel uses them."""

import numpy as np
import pytest

import floodmorse as fm
from floodmorse.editing.clicks import MissedClickError, Scene
from floodmorse.editing.corrections import Correction, corrected
from floodmorse.editing.editor import Click, Editor, Edits, Undo, live_values
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.flags import choose_mode
from tests.oracles.cases import ROOT


def editor(mode, image, **settings):
    return Editor(Frame({"image": image}), choose_mode(mode, settings), Edits())


def labels_of(work, **live):
    return work.update(live_values(work.mode) | live).labels


def overlap(one, other):
    return np.count_nonzero(one & other) / np.count_nonzero(one | other)


def scene_of(stain, diameter, *, walled=False, steps=(1, 1), inside=None):
    return Scene(stain.astype(np.float32), inside, np.array(steps, float), diameter, walled)


@pytest.mark.parametrize(("shape", "steps"), [((40, 70), (1, 1)), ((14, 40, 70), (3, 1, 1))])
def test_clicks_on_two_balls(shape, steps):
    places = np.moveaxis(np.indices(shape), 0, -1) * steps
    small, large = ((7, 20, 20)[-len(shape) :], (7, 20, 38)[-len(shape) :])
    left, right = (
        np.linalg.norm(places - np.multiply(centre, steps), axis=-1) < radius
        for centre, radius in ((small, 9), (large, 13))
    )
    scene, clump = scene_of(left | right, 22, steps=steps), (left | right) * 3
    for click in (small, large):
        parts = scene.split(clump, click)
        assert overlap(parts == parts[small], left) > 0.85 and overlap(parts == parts[large], right) > 0.9
        assert np.array_equal(scene.join(parts, (*small[:-1], 28)), clump)
    alone = scene.delete(parts, small)
    assert np.array_equal(alone != 0, parts == parts[large])
    again = scene.add(alone, small)
    assert overlap(again == again[small], parts == parts[small]) > 0.8
    assert np.array_equal(again[alone != 0], alone[alone != 0])


def test_walled_cells_are_split_and_added_along_their_walls():
    walls = np.zeros((20, 50))
    walls[:, 14] = 1
    scene = scene_of(walls, 20, walled=True)
    for labels in (scene.split(np.ones((20, 50), int), (10, 4)), scene.add(np.zeros((20, 50), int), (10, 4))):
        own = labels == labels[10, 4]
        assert own[:, :14].all() and not own[:, 15:].any()


@pytest.mark.parametrize("click", [(30, 12), (20, 75)])
def test_a_split_follows_a_wall_with_a_gap_and_not_the_stronger_one_of_an_organelle(click):
    y, x = np.indices((60, 140))
    walls = (abs(x - 50) < 2) & (abs(y - 30) > 2)
    organelle = abs(np.hypot(y - 30, x - 112) - 9) < 1.5
    stain = walls + 1.3 * organelle + np.random.default_rng(0).normal(0, 0.1, x.shape)
    labels = scene_of(stain, 60, walled=True).split(np.ones(x.shape, int), click)
    assert overlap(labels == labels[30, 12], x < 50) > 0.95


def test_a_region_with_no_wall_is_split_at_its_neck_or_between_its_pieces():
    y, x = np.indices((30, 60))
    left, right = (np.hypot(y - 15, x - centre) < 12 for centre in (19, 40))
    scene = scene_of(np.zeros(x.shape), 24, walled=True)
    assert overlap(scene.split((left | right) * 1, (15, 19)) == 2, left) > 0.95
    apart = (x != 20) * 1
    assert np.array_equal(scene_of(y, 24, walled=True).split(apart, (15, 5)) == 2, x < 20)


def test_an_object_without_an_edge_gets_a_disc_within_the_mask():
    inside = np.indices((60, 60))[0] >= 30
    added = scene_of(np.zeros((60, 60)), 20, inside=inside).add(np.zeros((60, 60), int), (30, 30))
    assert np.array_equal(added != 0, inside & (np.hypot(*np.indices((60, 60)) - 30) <= 10))


@pytest.mark.parametrize(
    ("tool", "pixel", "cause"),
    [
        ("add", (1, 1), "already"),
        ("add", (0, 0), "outside the mask"),
        ("split", (1, 1), "too small"),
        ("split", (2, 2), "no region"),
        ("delete", (2, 2), "no region"),
        ("join", (1, 1), "no two"),
    ],
)
def test_a_click_that_misses_says_why(tool, pixel, cause):
    labels = np.pad([[1]], 1)
    scene = scene_of(labels, 4, inside=np.arange(9).reshape(3, 3) > 0)
    with pytest.raises(MissedClickError, match=cause):
        getattr(scene, tool)(labels, pixel)


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        ([1, 1, 1, 1, 0, 2, 2, 0], [1, 1, 3, 3, 0, 2, 2, 0]),
        ([1, 1, 1, 1, 1, 2, 2, 0], [1, 1, 3, 3, 0, 2, 2, 0]),  # it grew, and leaves no sliver
        ([0, 0, 0, 0, 0, 1, 1, 3], [4, 4, 5, 5, 0, 1, 1, 3]),  # it vanished, and its numbers are taken
        ([0, 0, 0, 2, 2, 2, 2, 2], [1, 1, 3, 3, 2, 2, 2, 2]),  # a neighbour reached in
    ],
)
def test_a_correction_is_laid_over_other_results(later, expected):
    split = Correction.between(np.array([1, 1, 1, 1, 0, 2, 2, 0]), np.array([1, 1, 3, 3, 0, 2, 2, 0]))
    assert corrected(np.array(later), [split]).tolist() == expected


@pytest.mark.filterwarnings("ignore:The result is doubtful")  # with both sliders near their ends
def test_corrections_leave_the_other_nuclei_alone_and_outlast_the_sliders():
    image = fm.read_image(ROOT / "images/nuclei.tif").data[:256, :256]
    work = editor("nuclei", image)
    first = labels_of(work)
    table = fm.measure(first, image)
    rows = np.argsort(table["size"])[-2:]
    gone, cut = ((round(table["centroid_y"][row]), round(table["centroid_x"][row]) + 4) for row in rows)
    work.edits.asked.append(Click("Delete", gone))
    work.edits.asked.append(Click("Split", cut))
    edited, others = labels_of(work), ~np.isin(first, table["label"][rows])
    assert np.array_equal(edited[others], first[others]) and len(np.unique(edited[~others])) == 3

    moved = labels_of(work, split=0.9, sensitivity=0.9)
    assert not moved[gone] and np.array_equal(moved == moved[cut], edited == edited[cut])
    work.edits.asked += [Undo(), Undo()]
    assert np.array_equal(
        labels_of(work, split=0.9, sensitivity=0.9), fm.segment_nuclei(image, split=0.9, sensitivity=0.9)
    )


@pytest.mark.filterwarnings("ignore:The result is doubtful")
def test_the_prepared_mode_of_membranes_is_not_worn_by_use():
    image = ~fm.read_image(ROOT / "images/membranes.png").data[:200, :200]
    work = editor("membranes", image, boundaries="dark", diameter=20)
    for live in ({"split": 0.2}, {"split": 0.9, "min_size": 50}, {"background": True}):
        expected = fm.segment_membranes(image, boundaries="dark", diameter=20, **live)
        assert np.array_equal(labels_of(work, **live), expected)


def test_a_blank_image_has_a_warning_and_can_still_be_corrected():
    work = editor("nuclei", np.zeros((30, 30)))
    work.edits.asked.append(Click("Add", (15, 15)))
    shown = work.update(live_values(work.mode))
    assert shown.count == 1 and "No nuclei" in shown.notes[1]


def test_a_corrected_cell_has_its_nucleus():
    y, x = np.indices((60, 200))
    to_centre = np.min([np.hypot(y - 30, x - centre) for centre in (30, 68, 150)], axis=0)
    frame = Frame({"image": (to_centre < 20) * 1.0, "nuclei": (to_centre < 8) * 1.0})
    work = Editor(frame, choose_mode("cells", {"nuclei": 0, "stain": "cytoplasm"}), Edits())
    live = live_values(work.mode)
    first = work.update(live)

    work.edits.asked += [Click("Join", (30, 49)), Click("Delete", (30, 150)), Click("Split", (30, 15))]
    shown = work.update(live)
    assert shown.table["nucleus_size"].tolist() == [first.table["nucleus_size"][:2].sum()]
    assert "by its nuclei" in shown.notes[1]

    work.edits.asked += [Click("Split", (30, 30)), Click("Add", (30, 150))]
    work.update(live)
    last = work.update(live | {"min_size": 10_000})  # the mode itself now finds nothing
    assert last.count == 3
    for own, expected in ((last.labels, first.labels), (last.nuclei, first.nuclei)):
        assert all(overlap(own == own[30, x], expected == expected[30, x]) > 0.8 for x in (30, 68, 150))
