"""What the commands make of what a file says."""

import os
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

from floodmorse import read_image
from floodmorse.files import memory
from tests.files import forms
from tests.files.forms import noise


@pytest.mark.parametrize("output", ["labels.npy", "labels.ome.zarr"])
def test_a_palette_mask_leaves_out_its_index_0(run, output):
    inside = np.tri(40, dtype=np.uint8)
    forms.picture(Path("mask.png"), inside, [[68, 1, 84], [253, 231, 37]])
    run(f"segment {forms.npy('a.npy', noise((40, 40)))} --mask mask.png -o {output}")
    np.testing.assert_array_equal(read_image(output).data > 0, inside)


def test_seeds_in_micrometres_follow_the_given_spacing(run):
    forms.imagej(Path("a.tif"), np.zeros((1, 9), np.uint8))
    Path("seeds.csv").write_text("x_um,y_um\n0,0\n2,0\n")
    run("segment a.tif --markers seeds.csv --spacing 2 -o labels.npy")
    assert np.load("labels.npy").tolist() == [[1] + [2] * 8]


@pytest.mark.parametrize(
    ("unit", "scale", "shift"),
    [({"unit": "nanometer"}, [0.5, 0.5], [-1, 4]), ({}, [500, 500], [-1000, 4000])],
)
def test_zarr_labels_lie_where_their_image_does(run, unit, scale, shift):
    def changes(scale, shift):
        return [{"type": "scale", "scale": scale}, {"type": "translation", "translation": shift}]

    zarr = pytest.importorskip("zarr")
    group = zarr.open_group("a.zarr", mode="w")
    group["0"] = noise((2, 40, 40))
    axes = [{"name": "c", "type": "channel"}, *({"name": axis, "type": "space", **unit} for axis in "yx")]
    level = {"path": "0", "coordinateTransformations": changes([1, 500, 500], [0, -1000, 4000])}
    group.attrs["ome"] = {"version": "0.5", "multiscales": [{"axes": axes, "datasets": [level]}]}
    run("segment a.zarr --channel 1 -o labels.zarr")
    written = zarr.open_group("labels.zarr").attrs["ome"]["multiscales"][0]["datasets"][0]
    assert written["coordinateTransformations"] == changes(scale, shift)


def test_the_advice_for_a_large_colour_time_series_can_be_followed(run, refused, monkeypatch):
    pytest.importorskip("dask")
    forms.imagej(Path("a.tif"), noise((2, 80, 80, 3), np.uint8), "TYXS", compression="zlib", rowsperstrip=8)
    monkeypatch.setattr(memory, "memory_limit", lambda: 50_000)
    advice = refused("segment a.tif -o labels.tif").partition("piece by piece with ")[2]
    run(f"segment a.tif {advice.replace(' and ', ' ').strip().removesuffix('.')}")
    assert Path("labels.ome.zarr").is_dir()


@pytest.mark.parametrize("option", ["--relief distance", "--lines", "--critical a.csv"])
def test_the_advice_names_what_keeps_an_image_from_running_in_chunks(refused, monkeypatch, option):
    forms.npy("a.npy", noise((80, 80)))
    monkeypatch.setattr(memory, "memory_limit", lambda: 50_000)
    error = refused(f"segment a.npy -o labels.tif {option}")
    assert f"{option.removesuffix(' a.csv')} cannot run in chunks" in error


@pytest.mark.parametrize("line", ["persistence a.npy -o a.csv", "plot a.npy -o a.png", "compare a.npy"])
def test_a_command_with_no_chunks_does_not_advise_them(refused, monkeypatch, line):
    forms.npy("a.npy", noise((80, 80)))
    monkeypatch.setattr(memory, "memory_limit", lambda: 50_000)
    error = refused(line)
    assert "too large" in error and "chunks" not in error


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a name must be valid Unicode")
@pytest.mark.parametrize("line", ["segment {} -o results --plot a.png --table a.csv", "plot {} -o a.svg"])
def test_a_name_in_an_old_code_page(run, line):
    name = os.fsdecode(b"caf\xe9.tif")
    forms.imagej(Path(name), noise((12, 13)))
    run(line.format(shlex.quote(name)))
    assert [*Path().rglob("*a.png"), *Path().glob("a.svg")]
