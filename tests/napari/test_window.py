"""The plugin in a real napari window. `.ci/napari` runs these on a virtual screen."""

import csv
import os
import shlex
import shutil
import threading
import time

import numba
import numpy as np
import pytest
import tifffile
from scipy import ndimage

import floodmorse as fm
from floodmorse.cli.main import main
from floodmorse.modes import basins
from floodmorse.modes.registry import MODES
from floodmorse.modes.settings import Number, Switch
from floodmorse.pipeline.sources import READ_WITH
from tests.learning.drawn import two_channels
from tests.oracles.cases import ROOT, discs

if not os.environ.get("FLOODMORSE_TEST_WINDOW"):
    pytest.skip("opens windows: set FLOODMORSE_TEST_WINDOW=1", allow_module_level=True)

import napari
from qtpy.QtCore import QPoint, Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QFileDialog

# Qt would abort the process on an exception in a slot, if `errors` did not collect it.
pytestmark = pytest.mark.usefixtures("errors")


@pytest.fixture
def errors(monkeypatch):
    raised = []
    monkeypatch.setattr("sys.excepthook", lambda kind, error, trace: raised.append(error))
    yield
    for error in raised:
        raise error


@pytest.fixture
def viewer():
    viewer = napari.Viewer()
    yield viewer
    viewer.close()


@pytest.fixture
def fresh(viewer):
    """The panel as it opens."""
    return viewer.window.add_plugin_dock_widget("floodmorse", "Segment")[1]


@pytest.fixture
def panel(fresh):
    """The panel, set to plain basins."""
    fresh.options.mode.setCurrentText("basins")
    return fresh


def hills(*shape):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5).astype(np.float32)


def idle():
    time.sleep(0.005)  # unlike Qt's own wait, this lets the other threads run
    QApplication.processEvents()


def settle(panel):
    deadline = time.monotonic() + 300  # only so that a hang fails
    while panel.background.busy:
        assert time.monotonic() < deadline
        idle()
    QApplication.processEvents()


def press(panel, button):
    assert button.isEnabled()
    button.click()
    settle(panel)


def slide(panel, *steps):
    for step in steps:
        panel.basins.threshold.slider.setValue(step)
    settle(panel)
    return float(panel.basins.threshold.number.text())


def enter(panel, text):
    panel.basins.threshold.number.selectAll()
    QTest.keyClicks(panel.basins.threshold.number, text)
    QTest.keyClick(panel.basins.threshold.number, Qt.Key.Key_Return)
    settle(panel)


@pytest.mark.parametrize(("shape", "scale"), [((60, 70), (1, 4)), ((14, 30, 30), (4, 1, 1))])
def test_the_labels_follow_the_slider(viewer, panel, monkeypatch, shape, scale):
    image = viewer.add_image(hills(*shape), name="hills", scale=scale, translate=(5,) * len(shape))
    press(panel, panel.button)
    regions = viewer.layers["hills regions"]
    assert np.array_equal(regions.data, fm.segment(image.data, persistence="auto", spacing=scale))
    assert np.array_equal(regions.extent.world, image.extent.world)

    monkeypatch.setattr(basins, "grow_forest", None)  # from here on, only the kept one can serve
    counts = []
    for steps in ([0], range(1, 500), [1000]):
        depth = slide(panel, *steps)
        assert np.array_equal(regions.data, fm.segment(image.data, persistence=depth, spacing=scale))
        counts.append(regions.data.max())
    assert counts[0] > counts[1] > counts[2] == 1
    assert panel.status.text().startswith("1 region ") and len(viewer.layers) == 2
    slide(panel, 0)
    assert not np.array_equal(regions.data, fm.segment(image.data))  # so the scale did matter


def test_dragging_redraws_before_the_button_is_released(viewer, panel):
    viewer.add_image(hills(60, 70), name="hills")
    press(panel, panel.button)
    slide(panel, 0)
    before, slider = viewer.screenshot(flash=False), panel.basins.threshold.slider
    slider.setSliderDown(True)
    slider.setSliderPosition(1000)
    settle(panel)
    assert viewer.layers["hills regions"].data.max() == 1
    assert (viewer.screenshot(flash=False) != before).any(axis=2).mean() > 0.2


def test_a_threshold_can_be_typed_or_automatic(viewer, panel):
    image, threshold = viewer.add_image(hills(60, 70), name="hills").data, panel.basins.threshold
    press(panel, panel.button)
    for text in ("0.25", "-1", "deep", "nan"):
        enter(panel, text)
        assert threshold.number.text() == "0.25"
        assert not threshold.auto.isChecked() and "deeper than 0.25" in panel.status.text()
    assert np.array_equal(viewer.layers["hills regions"].data, fm.segment(image, persistence=0.25))
    assert "--persistence 0.25 " in panel.command.toPlainText()
    press(panel, threshold.auto)
    assert np.array_equal(viewer.layers["hills regions"].data, fm.segment(image, persistence="auto"))


@pytest.mark.filterwarnings("ignore::UserWarning")  # the mode has its doubts about these hills
def test_the_options_reach_the_mode(viewer, panel):
    image = viewer.add_image(hills(60, 70), name="hills").data
    options, relief = panel.options, panel.options.shown["relief"]
    options.mode.setCurrentText("membranes")
    options.shown["boundaries"].setCurrentText("dark")
    options.shown["diameter"].setValue(12)
    options.shown["split"].number.setValue(0.7)
    assert options.shown["split"].isVisibleTo(panel) and not relief.isVisibleTo(panel)
    press(panel, panel.button)
    expected = fm.segment_membranes(image, boundaries="dark", diameter=12, split=0.7)
    assert np.array_equal(viewer.layers["hills regions"].data, expected)


@pytest.mark.parametrize("shape", [(40, 40), (12, 40, 40)])
def test_points_are_seeds(viewer, panel, shape):
    scale = (3, 0.5, 0.5)[-len(shape) :]
    image = viewer.add_image(hills(*shape), name="hills", scale=scale, translate=np.multiply(scale, 2))
    press(panel, panel.button)
    press(panel, panel.basins.new_seeds)
    regions, seeds, markers = viewer.layers["hills regions"], viewer.layers["seeds"], np.zeros(shape, int)
    for label, pixel in enumerate([(3, 5, 6), (9, 30, 33), (6, 20, 2)], 1):
        seeds.add(np.add(pixel[-len(shape) :], 2.2))
        markers[pixel[-len(shape) :]] = label
    seeds.add([-9] * len(shape))  # beside the image
    settle(panel)
    assert np.array_equal(regions.data, fm.segment(image.data, markers=markers, spacing=scale))

    seeds.selected_data = {2}
    seeds.remove_selected()
    settle(panel)
    assert set(np.unique(regions.data)) == {1, 2}
    viewer.layers.remove(seeds)
    settle(panel)
    assert np.array_equal(regions.data, fm.segment(image.data, persistence="auto", spacing=scale))


@pytest.mark.parametrize("shape", [(40, 50), (12, 20, 20)])
def test_critical_cells_follow_the_slider(viewer, panel, shape):
    image = viewer.add_image(hills(*shape), name="hills").data
    press(panel, panel.button)
    press(panel, panel.basins.cells)
    sequence, points = fm.flood(fm.Stack.from_image(image)), viewer.layers["hills critical cells"]
    for step in (700, 0, 1000, 400):
        table = sequence.critical_cells(slide(panel, step))
        assert np.array_equal(points.data.T, [table[axis] for axis in "zyx"[-len(shape) :]])
        assert np.array_equal(points.features["dimension"], table["dimension"])
        looks = set(zip(table["dimension"], points.symbol, map(tuple, points.face_color), strict=True))
        assert all(len(set(column)) == len(looks) for column in zip(*looks, strict=True))
    assert panel.basins.seeds.count() == 1  # they are not offered as seeds
    press(panel, panel.basins.cells)
    assert points not in viewer.layers


def test_a_series_is_segmented_where_the_sliders_stand(viewer, panel):
    series, mask = hills(3, 8, 20, 20), np.tri(20, dtype=int)
    viewer.add_image(series, name="hills", scale=(10, 2, 1, 1))
    viewer.dims.current_step = (2, 5, 0, 0)
    press(panel, panel.button)
    regions = viewer.layers["hills regions"]
    assert np.array_equal(regions.data[0], fm.segment(series[2], persistence="auto", spacing=(2, 1, 1)))

    panel.plane.setChecked(True)
    panel.mask_choice.choose(viewer.add_labels(mask))
    press(panel, panel.button)
    assert np.array_equal(regions.data[0, 0], fm.segment(series[2, 5], persistence="auto", mask=mask))
    assert list(regions.data_to_world((0, 0, 3, 4))) == [20, 10, 3, 4]


def test_colour_and_pyramids_are_taken_in_grey_at_full_size(viewer, panel):
    grey = np.random.default_rng(0).integers(0, 255, (40, 40), np.uint8)
    colour = np.stack([grey] * 3, axis=2)
    viewer.add_image([colour, colour[::2, ::2]], name="photo", rgb=True)
    press(panel, panel.button)
    slide(panel, 0)
    assert np.array_equal(viewer.layers["photo regions"].data, fm.segment(grey))


def test_a_renamed_result_is_kept_and_a_deleted_one_returns(viewer, panel):
    viewer.add_image(hills(40, 40), name="hills")
    press(panel, panel.button)
    slide(panel, 0)
    kept = viewer.layers["hills regions"]
    kept.name = "hills regions, fine"
    slide(panel, 1000)
    assert kept.data.max() > 1 and viewer.layers["hills regions"].data.max() == 1
    viewer.layers.clear()
    slide(panel, 0)
    assert np.array_equal(viewer.layers["hills regions"].data, kept.data)


def test_the_results_of_an_image_with_a_longer_name_are_left_alone(viewer, panel):
    for name in ("a nuclei", "a regions 2", "a"):
        panel.image.choose(viewer.add_image(hills(20, 20), name=name))
        press(panel, panel.button)
    assert all(f"{name} regions" in viewer.layers for name in ("a nuclei", "a regions 2", "a"))


def test_the_window_lives_while_the_work_runs(viewer, panel, monkeypatch):
    go_on, threads, real = threading.Event(), [], basins.grow_forest

    def held(*arguments, **options):
        threads.append(threading.current_thread())
        assert go_on.wait(60)
        return real(*arguments, **options)

    monkeypatch.setattr(basins, "grow_forest", held)
    viewer.add_image(hills(20, 20), name="hills")
    panel.button.click()
    QTest.qWait(50)
    assert panel.progress.isVisibleTo(panel) and not panel.button.isEnabled()
    go_on.set()
    settle(panel)
    assert threads != [threading.main_thread()] and "hills regions" in viewer.layers
    assert not panel.progress.isVisibleTo(panel)


def test_a_described_setting_gets_a_control(viewer, monkeypatch):
    extra = (
        Switch("edges", "Which edges.", variants=("xy",), label="Edges"),
        Switch("fill", "Fill holes.", label="Fill"),
        Number("largest", "The most pixels.", unit="PIXELS", whole=True, label="Largest"),
    )
    monkeypatch.setitem(
        MODES, "spots", type("Spots", (MODES["nuclei"],), {"name": "spots", "settings": extra})
    )
    options = viewer.window.add_plugin_dock_widget("floodmorse", "Segment")[1].options
    options.mode.setCurrentText("spots")
    assert options.chosen().given == {}
    options.shown["edges"].setCurrentText("xy")
    options.shown["fill"].click()
    options.shown["largest"].setValue(500)
    assert options.chosen().given == {"edges": "xy", "fill": True, "largest": 500}


def test_a_failure_is_a_message_and_the_panel_goes_on(viewer, panel, monkeypatch):
    press(panel, panel.button)
    assert "no image" in panel.status.text()

    viewer.add_image(hills(5, 20, 20), name="hills")
    panel.mask_choice.choose(viewer.add_labels(np.ones((7, 7), int)))
    press(panel, panel.button)
    assert "The mask has shape (7, 7)" in panel.status.text()
    viewer.layers.pop()

    panel.options.shown["smooth"].setValue(100)
    press(panel, panel.button)
    assert '"Smooth" is 100 pixels' in panel.status.text() and not panel.basins.threshold.isEnabled()
    panel.options.shown["smooth"].setValue(0)

    with monkeypatch.context() as patch:
        patch.setattr(basins, "grow_forest", lambda *_, **__: 1 / 0)
        press(panel, panel.button)
    assert "ZeroDivisionError" in panel.status.text()

    press(panel, panel.button)
    assert "hills regions" in viewer.layers and panel.basins.threshold.isEnabled()
    panel.basins.seeds.choose(viewer.add_points([[3, 4]]))
    assert "The seeds are 2D" in panel.status.text()


@pytest.mark.parametrize("axes", ["ZCYX", "TCYX"])
def test_view_opens_a_file_as_the_options_say(tmp_path, monkeypatch, axes):
    stored, mask = hills(6, 2, 20, 20), np.broadcast_to(np.tri(20, dtype=np.uint8), (6, 20, 20))
    tifffile.imwrite(tmp_path / "stack.tif", stored, imagej=True, metadata={"axes": axes})
    tifffile.imwrite(tmp_path / "mask.tif", mask, imagej=True, metadata={"axes": axes.replace("C", "")})
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(napari, "run", lambda: None)
    spacing = "2,0.5,0.5" if "Z" in axes else "0.5"
    assert main(["view", "stack.tif", "--channel", "1", "--spacing", spacing, "--mask", "mask.tif"]) == 0

    viewer = napari.current_viewer()
    (panel,) = viewer.window.dock_widgets.values()
    panel.options.mode.setCurrentText("basins")
    press(panel, panel.button)
    labels, now = viewer.layers["stack regions"].data, viewer.dims.current_step[0]
    viewer.close()
    if "Z" in axes:
        expected = fm.segment(stored[:, 1], persistence="auto", mask=mask, spacing=(2, 0.5, 0.5))
    else:
        expected = fm.segment(stored[now, 1], persistence="auto", mask=mask[now])[None]
    assert np.array_equal(labels, expected)


def on_screen(viewer, pixel):
    """Return the canvas, and the point on it at which a place of the world is drawn."""
    canvas = viewer.window._qt_viewer.canvas
    x, y = canvas.view.scene.node_transform(canvas._scene_canvas.scene).map(pixel[::-1])[:2]
    return canvas.native, QPoint(round(x), round(y))


def click(viewer, panel, tool, *pixels):
    """Pick a tool, and click with the mouse faster than the panel can follow."""
    if not panel.tools.buttons[tool].isChecked():
        panel.tools.buttons[tool].click()
    for pixel in pixels:
        canvas, point = on_screen(viewer, pixel)
        QTest.mouseClick(canvas, Qt.MouseButton.LeftButton, pos=point)
    settle(panel)


def test_the_first_press_finds_the_nuclei_and_the_sliders_steer_them(viewer, fresh, monkeypatch):
    (image,) = viewer.open_sample("floodmorse", "nuclei")
    press(fresh, fresh.button)
    regions, controls = viewer.layers["nuclei regions"], fresh.options.shown
    first = regions.data.copy()
    assert fm.compare(first, fm.read_image(ROOT / "images/nuclei_labels.tif")).f1 > 0.8
    expected = fm.segment_nuclei(image.data, split=0.2, sensitivity=0.9, min_size=100)

    monkeypatch.setattr("floodmorse.modes.nuclei.mode.Search", None)  # only the kept one can serve
    for name, step in (("split", 20), ("sensitivity", 90)):
        controls[name].slider.setSliderDown(True)
        controls[name].slider.setSliderPosition(step)
    controls["min_size"].setValue(100)
    settle(fresh)
    assert np.array_equal(regions.data, expected) and not np.array_equal(first, expected)
    controls["diameter"].setValue(30)
    assert fresh.status.text() == "Press Segment to use these settings."


def test_clicks_correct_one_place_and_can_be_undone(viewer, fresh):
    viewer.add_image(discs(6), name="discs")
    press(fresh, fresh.button)
    regions = viewer.layers["discs regions"]
    first = regions.data.copy()
    click(viewer, fresh, "Delete", (16, 16), (16, 48), (80, 80))
    assert np.array_equal(regions.data, np.where(np.isin(first, first[16, [16, 48]]), 0, first))
    assert "4 regions after 2 corrections" in fresh.status.text() and "no region there" in fresh.status.text()
    click(viewer, fresh, "Add", (16, 16))
    click(viewer, fresh, "Split", (48, 12))
    click(viewer, fresh, "Join", (16, 96))
    edited = regions.data.copy()
    assert edited[16, 16] and edited[48, 11] != edited[48, 21] and edited[16, 80] == edited[16, 112]

    fresh.options.shown["sensitivity"].slider.setValue(60)
    press(fresh, fresh.button)
    assert np.array_equal(regions.data, edited)
    assert regions.features["label"].tolist() == np.unique(edited)[1:].tolist()
    for _ in range(6):  # one too many
        fresh.tools.undo.click()
    settle(fresh)
    assert np.array_equal(regions.data, first)


def test_dragging_the_view_is_no_click(viewer, fresh):
    viewer.add_image(discs(2), name="discs")
    press(fresh, fresh.button)
    click(viewer, fresh, "Delete", (-3, 20))
    assert "beside the image" in fresh.status.text()
    canvas, point = on_screen(viewer, (16, 16))
    QTest.mousePress(canvas, Qt.MouseButton.LeftButton, pos=point)
    QTest.mouseMove(canvas, point + QPoint(20, 0))
    QTest.qWait(50)
    QTest.mouseRelease(canvas, Qt.MouseButton.LeftButton, pos=point + QPoint(20, 0))
    settle(fresh)
    assert viewer.layers["discs regions"].data[16, 16]


def test_painting_is_a_correction_and_is_saved(viewer, fresh, tmp_path, monkeypatch):
    image = viewer.add_image(discs(2), name="discs", scale=(500, 500), units="nm").data
    press(fresh, fresh.button)
    regions = viewer.layers["discs regions"]
    regions.paint((70, 70), 9)
    QTest.qWait(5)
    painted = regions.data.copy()
    fresh.options.shown["split"].slider.setValue(60)
    settle(fresh)
    assert painted[70, 70] == 9 and np.array_equal(regions.data, painted)
    table = fm.measure(painted, image, spacing=(0.5, 0.5))
    assert all(np.allclose(regions.features[name], column) for name, column in table.items())

    def save(name):
        answer = str(tmp_path / name), "Measurements (*.csv)"
        monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: answer)
        press(fresh, fresh.save)
        return fresh.status.text()

    assert all(save(name).startswith("Saved") for name in ("a", "a.tif", "a.zip", "a.geojson"))
    assert "exists" in save("a") and "no folder" in save("absent/a.csv")
    assert np.array_equal(fm.read_image(tmp_path / "a.tif").data, painted)
    rows = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    assert [int(row["size"]) for row in rows] == table["size"].tolist()


def test_compiling_shows_progress(fresh):
    def new_kernel():
        return 1

    new_kernel.__module__, seen = "floodmorse.new", threading.Event()
    fresh.background.submit(lambda: numba.njit(new_kernel)() and seen.wait(60), lambda _: None)
    while fresh.background.busy and "Compiling routine 1." not in fresh.status.text():
        QTest.qWait(5)
    seen.set()
    assert "Compiling routine 1." in fresh.status.text() and fresh.progress.isVisibleTo(fresh)
    settle(fresh)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "choices"),
    [
        ("stained.png", {"objects": "stained"}),
        ("cells.tif", {"mode": "cells", "image": "actin", "nuclei": "DNA"}),
    ],
)
def test_the_command_on_show_repeats_the_result(run, monkeypatch, name, choices):
    os.mkdir("FOLDER")  # noqa: PTH102
    shutil.copy(ROOT / "images" / name, "FOLDER")
    monkeypatch.setattr(napari, "run", lambda: None)
    run(f"view FOLDER/{name}")
    viewer = napari.current_viewer()
    (panel,) = viewer.window.dock_widgets.values()
    for control, text in choices.items():
        own = {"mode": panel.options.mode, "image": panel.image}
        (own | panel.options.shown)[control].setCurrentText(text)
    press(panel, panel.button)
    panel.options.shown["sensitivity"].slider.setValue(65)
    panel.options.shown["clear_border"].setCurrentText("yes")
    settle(panel)
    shown, command = viewer.layers[f"{panel.image.layer.name} regions"].data, panel.command.toPlainText()
    viewer.close()
    run(shlex.join(shlex.split(command)[1:]))
    assert shown.any() and np.array_equal(fm.read_image(f"results/{name[:-4]}_labels.tif").data, shown)


def test_the_loop_from_corrected_regions_to_a_model_and_its_command(viewer, fresh, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    panel, teaching = fresh, fresh.teaching
    channels, truth = two_channels(1)
    every = ndimage.label(channels["body"] > 0.5)[0]
    for number, pixels in enumerate(channels.values()):
        viewer.add_image(
            pixels, name=f"c{number}", metadata={READ_WITH: {"file": "a.tif", "channel": number}}
        )
    press(panel, teaching.learn)
    assert "There are no regions yet" in panel.status.text() and not teaching.save.isEnabled()

    # The nuclei mode finds every ball. The user erases the wrong ones in the upper half, and marks that.
    press(panel, panel.button)
    regions, upper = viewer.layers["c0 regions"], np.indices(truth.shape)[0] < 75
    wrong = np.setdiff1d(regions.data[upper], regions.data[truth > 0])
    regions.data_setitem(np.nonzero(np.isin(regions.data, wrong)), 0)
    QTest.qWait(20), settle(panel)
    assert regions.data.max() == every.max() == 36
    press(panel, teaching.new_done)
    press(panel, teaching.learn)
    assert "c0 done is empty" in panel.status.text()
    teaching.done.layer.data[upper] = 1

    teaching.learn.click()
    shown = set()
    while panel.background.busy:  # the window goes on drawing
        shown.add((panel.progress.isVisible(), panel.progress.value()))
        idle()
    assert len({value for is_visible, value in shown if is_visible}) > 3
    assert panel.options.mode.currentText() == "learned" and "too few to tell" in panel.status.text()
    assert "on 9 objects that were held out" in panel.status.text()
    assert fm.compare(regions.data, truth).f1 == 1
    taught = viewer.layers["c0 labels"]
    assert fm.compare(taught.data * upper, truth * upper).f1 == 1 > fm.compare(taught.data, truth).f1

    # The new result is right, so all is done. What was taught gains the lower half from it.
    teaching.done.setCurrentText("everywhere")
    press(panel, teaching.learn)
    assert "on 18 objects" in panel.status.text() and fm.compare(taught.data, truth).f1 == 1

    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: ("my balls.model", ""))
    press(panel, teaching.save)
    (tmp_path / "in").mkdir()
    tifffile.imwrite("in/a.ome.tif", np.stack(list(channels.values())), metadata={"axes": "CYX"})
    assert main(shlex.split(panel.command.toPlainText().replace("FOLDER", "in"))[1:]) == 0
    assert np.array_equal(tifffile.imread("results/a_labels.tif"), regions.data)


def test_a_model_is_opened_or_refused(viewer, fresh, monkeypatch):
    image = viewer.add_image(fm.read_image(ROOT / "images/phase/field_4.png").data, name="phase").data
    fresh.options.mode.setCurrentText("learned")
    press(fresh, fresh.button)
    assert 'needs "Model"' in fresh.status.text()
    model = ROOT / "tests/learning/stored/0.4.0.model"
    for path in (ROOT / "README.md", model):
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_, path=path: (str(path), ""))
        press(fresh, fresh.options.shown["model"])
        assert "README.md is no model" in fresh.status.text()
    press(fresh, fresh.button)
    fresh.options.shown["split"].slider.setValue(80)
    settle(fresh)
    assert np.array_equal(viewer.layers["phase regions"].data, fm.segment_learned(image, model, split=0.8))
