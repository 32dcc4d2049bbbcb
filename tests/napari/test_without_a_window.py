"""What can be checked of the plugin and its command with neither napari nor a display."""

import re
import sys
import tomllib
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest

import floodmorse as fm
from floodmorse.cli.main import main
from floodmorse.editing.recutting import Recutter
from floodmorse.modes.frame import Frame
from floodmorse.napari import samples
from floodmorse.pipeline.flags import choose_mode

TOP = Path(__file__).parents[2]
NUCLEI = str(TOP / "images/nuclei.tif")
NO_SEEDS = np.empty((0, 3), int)


def test_a_cut_is_by_seeds_or_else_by_the_threshold():
    flooded = Recutter(Frame({"image": np.array([[0, 2, 5, 4, 9, 1]])}), choose_mode("basins", {}))
    assert flooded.deepest == 8
    by_depth = flooded.cut(1, NO_SEEDS, cells=True)
    assert by_depth.labels.tolist() == [[1, 1, 1, 1, 2, 2]]
    assert by_depth.cells["x"].tolist() == [0, 5, 4]
    assert "\n".join(by_depth.notes).startswith(
        "2 regions deeper than 1.\n3 critical cells of persistence above 1:"
    )
    assert "For bright objects" in flooded.cut(None, NO_SEEDS, cells=False).notes[1]
    by_seeds = flooded.cut(1, np.array([[7, 0, 0], [2, 0, 3]]), cells=False)
    assert by_seeds.labels.tolist() == [[7, 7, 7, 2, 2, 2]] and by_seeds.cells is None


def test_a_blank_image_is_one_basin():
    flooded = Recutter(Frame({"image": np.zeros((9, 9))}), choose_mode("basins", {}))
    assert flooded.cut(0.5, NO_SEEDS, cells=True).count == 1


def test_the_samples_come_with_their_spacing():
    ((plane, _, kind),), ((volume, options, _),) = samples.nuclei(), samples.nuclei_3d()
    assert kind == "image" and np.array_equal(plane, fm.read_image(NUCLEI).data)
    assert volume.ndim == 3 and options["scale"] == pytest.approx((0.29, 0.52, 0.52))


def test_a_wheel_carries_every_sample():
    project = tomllib.loads((TOP / "pyproject.toml").read_text())
    carried = project["tool"]["hatch"]["build"]["targets"]["wheel"]["force-include"]
    keys = re.findall(r"key: (\w+)", (TOP / "floodmorse/napari/napari.yaml").read_text())
    assert keys and all(carried[f"images/{key}.tif"] == f"floodmorse/napari/images/{key}.tif" for key in keys)


def test_view_says_how_to_install_napari(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "napari", None)
    assert main(["view", NUCLEI]) == 1
    assert re.fullmatch(r'Error: .*needs napari.*pip install .*"napari\[pyqt6\]"\n', capsys.readouterr().err)


def test_view_says_that_there_is_no_display(monkeypatch, capsys):
    for name in ("napari", "qtpy"):
        monkeypatch.setitem(sys.modules, name, ModuleType(name))
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "platform", "linux")
    assert main(["view", NUCLEI]) == 1
    assert "no display" in capsys.readouterr().err


def test_view_checks_the_file_before_it_loads_napari(monkeypatch, capsys, tmp_path):
    monkeypatch.setitem(sys.modules, "napari", None)
    assert main(["view", str(tmp_path / "absent.tif")]) == 1
    assert "no file or folder" in capsys.readouterr().err
