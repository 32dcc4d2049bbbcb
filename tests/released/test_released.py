"""What a release promised still holds. Its folder here was written by running interface.py with it."""

import json
import os
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import floodmorse as fm
from tests.released import interface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


def promised(release, part):
    return json.loads((release / "interface.json").read_text())[part]


def split(parameters):
    """Return a signature's positional parameters, and the set of its keyword-only ones."""
    positional, _, keywords = parameters.partition("*, ")
    return positional.rstrip(", "), set(filter(None, keywords.split(", ")))


def test_every_call_keeps_its_meaning(release):
    now = interface.signatures()
    for name, then in promised(release, "signatures").items():
        assert name in now
        if then is not None:
            (positional, keywords), (old_positional, old_keywords) = split(now[name]), split(then)
            assert keywords >= old_keywords, name
            for one, old in zip(positional.split(", "), old_positional.split(", "), strict=True):
                assert old in (one, one.partition("=")[0]), name  # it may have gained a default
            assert all("=" in added or added.startswith("**") for added in keywords - old_keywords), name


def test_every_command_keeps_its_flags(release):
    now = interface.flags()
    for command, flags in promised(release, "flags").items():
        assert set(flags.split()) <= set(now[command].split()), command


def test_every_table_starts_with_the_same_columns(release, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    now = interface.columns()
    for table, columns in promised(release, "columns").items():
        assert f"{now[table]} ".startswith(f"{columns} "), table


def test_stored_labels_open_with_their_spacing(release):
    expected = fm.segment(fm.read_image(release / "in/a.tif"), n_regions=5)
    np.testing.assert_array_equal(fm.read_image(release / "labels.npy").data, expected)
    for name in ("labels.tif", "labels.ome.tif", "labels.ome.zarr"):
        stored = fm.read_image(release / name)
        assert (stored.axes, stored.spacing) == ("YX", {"Y": 0.5, "X": 0.25})
        np.testing.assert_array_equal(stored.data, expected)
    np.testing.assert_array_equal(fm.read_image(release / "labels.png").data, expected)


@pytest.mark.parametrize("line", [line for line in interface.STORING if line.startswith("segment in -o")])
def test_a_stored_batch_is_resumed_and_its_settings_still_run(release, line, run, monkeypatch, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    folder = Path(line.split()[3])
    record = json.loads((folder / "a_labels.json").read_text())
    modified = record["inputs"][0]["modified"]
    os.utime("in/a.tif", (modified, modified))  # Git keeps no times
    monkeypatch.setattr(fm, "__version__", record["floodmorse_version"])  # or else it is rightly done again
    assert "0 images segmented" in run(f"{line} --skip-existing").out
    for stored in filter(Path.is_file, (release / folder).rglob("*")):
        assert stored.relative_to(release).read_bytes() == stored.read_bytes()

    settings = record["settings"] | record["frames"][0]["chosen"]
    with warnings.catch_warnings(action="ignore"):  # a mode may doubt its result
        table = fm.segment_files("in/a.tif", "again.npy", **settings)
    assert table["size"].sum() == np.count_nonzero(np.load("again.npy"))
