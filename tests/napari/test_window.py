"""The plugin in a real napari window. `.ci/napari` runs these on a virtual screen."""

import os
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from scipy import ndimage

import floodmorse as fm
from floodmorse.cli.main import main
from floodmorse.pipeline import frames
from floodmorse.pipeline.modes import MODES
from floodmorse.pipeline.settings import Number, Switch

if not os.environ.get("FLOODMORSE_TEST_WINDOW"):
    pytest.skip("opens windows: set FLOODMORSE_TEST_WINDOW=1", allow_module_level=True)

import napari
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication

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
def panel(viewer):
    return viewer.window.add_plugin_dock_widget("floodmorse", "Segment")[1]


def hills(*shape):
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5).astype(np.float32)


def settle(panel):
    deadline = time.monotonic() + 300  # only so that a hang fails
    while panel.background.busy:
        assert time.monotonic() < deadline
        QTest.qWait(5)
    QApplication.processEvents()


def press(panel, button):
    assert button.isEnabled()
    button.click()
    settle(panel)


def slide(panel, *steps):
    for step in steps:
        panel.threshold.slider.setValue(step)
    settle(panel)
    return float(panel.threshold.number.text())


def enter(panel, text):
    panel.threshold.number.selectAll()
    QTest.keyClicks(panel.threshold.number, text)
    QTest.keyClick(panel.threshold.number, Qt.Key.Key_Return)
    settle(panel)


@pytest.mark.parametrize(("shape", "scale"), [((60, 70), (1, 4)), ((14, 30, 30), (4, 1, 1))])
def test_the_labels_follow_the_slider(viewer, panel, monkeypatch, shape, scale):
    image = viewer.add_image(hills(*shape), name="hills", scale=scale, translate=(5,) * len(shape))
    press(panel, panel.button)
    regions = viewer.layers["hills regions"]
    assert np.array_equal(regions.data, fm.segment(image.data, persistence="auto", spacing=scale))
    assert np.array_equal(regions.extent.world, image.extent.world)

    monkeypatch.setattr(frames, "hierarchy", None)  # from here on, only the kept one can serve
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
    before, slider = viewer.screenshot(flash=False), panel.threshold.slider
    slider.setSliderDown(True)
    slider.setSliderPosition(1000)
    settle(panel)
    assert viewer.layers["hills regions"].data.max() == 1
    assert (viewer.screenshot(flash=False) != before).any(axis=2).mean() > 0.2


def test_a_threshold_can_be_typed_or_left_to_the_mode(viewer, panel):
    (image,) = viewer.open_sample("floodmorse", "nuclei")
    panel.options.mode.setCurrentText("nuclei")
    press(panel, panel.button)
    nuclei, regions = fm.segment_nuclei(image.data), viewer.layers["nuclei regions"]
    assert np.array_equal(regions.data, nuclei)
    for text in ("2.5", "-1", "deep", "nan"):
        enter(panel, text)
        assert panel.threshold.number.text() == "2.5"
        assert not panel.threshold.auto.isChecked() and "deeper than 2.5" in panel.status.text()
    assert not np.array_equal(regions.data, nuclei)
    press(panel, panel.threshold.auto)
    assert np.array_equal(regions.data, nuclei)


def test_the_options_reach_the_mode(viewer, panel):
    image = viewer.add_image(hills(60, 70), name="hills").data
    options, relief = panel.options, panel.options.shown["relief"]
    options.mode.setCurrentText("membranes")
    options.shown["boundaries"].setCurrentText("dark")
    options.shown["diameter"].setValue(12)
    options.shown["split"].setValue(0.7)
    assert options.shown["split"].isVisibleTo(panel) and not relief.isVisibleTo(panel)
    press(panel, panel.button)
    expected = fm.segment_membranes(image, boundaries="dark", diameter=12, split=0.7)
    assert np.array_equal(viewer.layers["hills regions"].data, expected)


@pytest.mark.parametrize("shape", [(40, 40), (12, 40, 40)])
def test_points_are_seeds(viewer, panel, shape):
    scale = (3, 0.5, 0.5)[-len(shape) :]
    image = viewer.add_image(hills(*shape), name="hills", scale=scale, translate=np.multiply(scale, 2))
    press(panel, panel.button)
    press(panel, panel.new_seeds)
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
    press(panel, panel.cells)
    sequence, points = fm.flood(fm.Stack.from_image(image)), viewer.layers["hills critical cells"]
    for step in (700, 0, 1000, 400):
        table = sequence.critical_cells(slide(panel, step))
        assert np.array_equal(points.data.T, [table[axis] for axis in "zyx"[-len(shape) :]])
        assert np.array_equal(points.features["dimension"], table["dimension"])
        looks = set(zip(table["dimension"], points.symbol, map(tuple, points.face_color), strict=True))
        assert all(len(set(column)) == len(looks) for column in zip(*looks, strict=True))
    assert panel.seeds.count() == 1  # they are not offered as seeds
    press(panel, panel.cells)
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


def test_the_window_lives_while_the_work_runs(viewer, panel, monkeypatch):
    go_on, threads, real = threading.Event(), [], fm.hierarchy

    def held(*arguments, **options):
        threads.append(threading.current_thread())
        assert go_on.wait(60)
        return real(*arguments, **options)

    monkeypatch.setattr(frames, "hierarchy", held)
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
    monkeypatch.setitem(MODES, "spots", replace(MODES["nuclei"], name="spots", settings=extra))
    options = viewer.window.add_plugin_dock_widget("floodmorse", "Segment")[1].options
    options.mode.setCurrentText("spots")
    assert options.recipe().settings == {}
    options.shown["edges"].setCurrentText("xy")
    options.shown["fill"].click()
    options.shown["largest"].setValue(500)
    assert options.recipe().settings == {"edges": "xy", "fill": True, "largest": 500}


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
    assert '"Smooth" is 100 pixels' in panel.status.text() and not panel.threshold.isEnabled()
    panel.options.shown["smooth"].setValue(0)

    with monkeypatch.context() as patch:
        patch.setattr(frames, "hierarchy", lambda *_, **__: 1 / 0)
        press(panel, panel.button)
    assert "ZeroDivisionError" in panel.status.text()

    press(panel, panel.button)
    assert "hills regions" in viewer.layers and panel.threshold.isEnabled()
    panel.seeds.choose(viewer.add_points([[3, 4]]))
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
    press(panel, panel.button)
    labels, now = viewer.layers["stack regions"].data, viewer.dims.current_step[0]
    viewer.close()
    if "Z" in axes:
        expected = fm.segment(stored[:, 1], persistence="auto", mask=mask, spacing=(2, 0.5, 0.5))
    else:
        expected = fm.segment(stored[now, 1], persistence="auto", mask=mask[now])[None]
    assert np.array_equal(labels, expected)
