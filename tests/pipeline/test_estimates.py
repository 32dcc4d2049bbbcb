"""One diameter for a movie, and on request for a batch."""

import json
from pathlib import Path

import numpy as np
import tifffile

import floodmorse as fm


def field(radius):
    discs = np.hypot(*(np.indices((120, 120)) % 40 - 20)) < radius
    return np.random.default_rng(radius).poisson(20 + 200 * discs).astype(np.uint16)


def diameters(path):
    return [frame["chosen"]["diameter"] for frame in json.loads(Path(path).read_text())["frames"]]


def test_a_movie_has_the_median_diameter_of_its_frames_that_show_something(run):
    frames = np.stack([field(radius) for radius in (0, 12, 9, 7, 6)])
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    run("segment a.tif -o out --mode nuclei")
    (diameter,) = set(diameters("out/a_labels.json"))
    assert 10 < diameter < 20
    assert np.array_equal(
        tifffile.imread("out/a_labels.tif")[1], fm.segment_nuclei(frames[1], diameter=diameter)
    )


def test_a_batch_tells_of_estimates_that_differ_and_can_share_one(run):
    Path("in").mkdir()
    for name, radius in zip("abc", (5, 9, 14), strict=True):
        np.save(f"in/{name}.npy", field(radius))
    said = run("segment in -o out --mode nuclei").err
    assert "a.npy" in said and "c.npy" in said and "--same-settings" in said
    middle = diameters("out/b_labels.json")

    assert "--same-settings" not in run("segment in -o out --mode nuclei --same-settings").err
    assert [diameters(f"out/{name}_labels.json") for name in "abc"] == [middle] * 3
    assert "3 already done" in run("segment in -o out --mode nuclei --same-settings --skip-existing").out


def test_a_warning_names_its_frames(run):
    frames = np.stack([field(radius) for radius in (9, 0, 9, 0)])
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYX"})
    assert run("segment a.tif -o b.tif --mode nuclei").err.count("At time 1, 3: No nuclei were found") == 1
