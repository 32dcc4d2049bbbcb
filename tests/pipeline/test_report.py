"""--report and --outlines, read as files. tests/programs has the report in a browser."""

import base64
import html
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
import roifile
import tifffile
from PIL import Image

import floodmorse as fm
from floodmorse.modes.segmentation import given_labels
from floodmorse.pipeline.report.pictures import Picture, draw_scenes
from floodmorse.pipeline.report.spreads import Spread, far_from_the_rest, histogram
from tests.oracles.cases import discs

NUCLEI = "--mode nuclei --diameter 16"


def draw_plane(image, labels, nuclei):
    return draw_scenes([Picture.of("", image, None, given_labels(labels, nuclei), None, None)])[0]


def found(pattern, path="r.html"):
    return [html.unescape(text) for text in re.findall(pattern, Path(path).read_text(encoding="utf-8"))]


def decoded(uri):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(uri.partition(",")[2]))))


@pytest.fixture
def folder(run):
    Path("in").mkdir()
    for name, count in (("a", 3), ("b", 5)):
        tifffile.imwrite(f"in/{name}.tif", discs(count))


@pytest.mark.usefixtures("folder")
def test_a_resumed_batch_has_the_same_report(run):
    spoiled = discs(4).astype(np.float32)
    spoiled[0, 0] = np.nan
    tifffile.imwrite("in/c.tif", spoiled)
    run(f"segment in -o whole {NUCLEI} --report whole.html")
    assert found("<h2>(.*)</h2>", "whole.html")[0] == "in/c.tif"
    assert "NaN" in found(r"Warning\.</b> (.*)</p>", "whole.html")[0]

    run(f"segment in/a.tif -o out {NUCLEI}")
    run(f"segment in/b.tif in/c.tif -o out {NUCLEI} --report r.html")
    resume = f"segment in -o out {NUCLEI} --report r.html --skip-existing"
    assert "2 already done" in run(resume).out
    assert Path("r.html").read_bytes() == Path("whole.html").read_bytes()
    Path("out/.previews/b.json").write_text("{")
    assert "2 already done" in run(resume).out
    assert Path("r.html").read_bytes() == Path("whole.html").read_bytes()


@pytest.mark.usefixtures("folder")
def test_a_batch_has_outlines_for_each_image(run):
    table = fm.segment_files("in", "out", mode="nuclei", diameter=16, outlines="rois.zip", report="r.html")
    rois = [roi for name in "ab" for roi in roifile.roiread(f"out/{name}_rois.zip")]
    assert [(int(roi.name), roi.properties["size"]) for roi in rois] == list(
        zip(table["label"], table["size"], strict=True)
    )
    assert found("<h1>(.*)</h1>") == ["8 nuclei in 2 images"]


@pytest.mark.parametrize(
    ("axes", "shape", "options", "captions", "planes"),
    [
        ("ZYX", (8,), "", ["slice 1", "slice 3", "slice 5"], {(z, 0) for z in range(8)}),
        ("TYX", (5,), "", ["time 0", "time 2", "time 4"], {(0, t) for t in range(5)}),
        ("TYX", (5,), "--time 3", ["time 3"], {(0, 3)}),
        ("TZYX", (2, 3), "", ["time 0, slice 1", "time 1, slice 1"], set(np.ndindex(3, 2))),
    ],
)
def test_volumes_and_films_keep_their_planes(run, axes, shape, options, captions, planes):
    stack = np.random.default_rng(0).integers(0, 255, (*shape, 6, 7), np.uint8)
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": axes})
    run(f"segment a.tif --report r.html --outlines o.geojson {options}")
    assert found(r"<small>([ts].*)</small>") == captions
    stored = [one["geometry"]["plane"] for one in json.loads(Path("o.geojson").read_text())["features"]]
    assert {(plane["z"], plane["t"]) for plane in stored} == planes


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("inputs", ["in -o out", "in/a.tif -o a.tif"])
@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--report r.pdf", ".html"),
        ("--report missing/r.html", "no folder missing"),
        ("--outlines o.roi", ".zip, .geojson"),
        ("--outlines missing/o.zip", "no folder missing"),
    ],
)
def test_an_output_that_cannot_be_written_stops_the_run_at_once(refused, monkeypatch, inputs, option, cause):
    monkeypatch.setattr("floodmorse.modes.base.Mode.segment", None)
    assert cause in refused(f"segment {inputs} {option}")


def test_a_batch_of_failures_still_has_a_report(run):
    tifffile.imwrite("two.tif", np.zeros((2, 5, 5), np.uint8), imagej=True, metadata={"axes": "CYX"})
    run("segment two.tif -o out --report r.html", 1)
    assert "--channel" in found(r"Failed\.</b> (.*)</p>")[0]


@pytest.mark.parametrize("shape", [(1500, 1300), (300, 300), (1, 5000)])
def test_pictures_of_noise_keep_to_their_budget(shape):
    noise = np.random.default_rng(0).integers(0, 3, shape)
    assert sum(len(view["image"] + view["outlines"]) for view in draw_plane(noise, noise, None)) <= 90_000


def test_outlines_lie_on_the_edges_of_regions_and_nuclei():
    labels, nuclei = np.zeros((2, 8, 8), int)
    labels[1:7, 1:7] = nuclei[3:5, 3:5] = 4
    (drawn,) = draw_plane(np.where(labels, 7.0, np.nan) + nuclei, labels, nuclei)
    row = decoded(drawn["outlines"])[400]
    assert {int(x): row[x] for x in np.flatnonzero(row)} == {100: 1, 300: 3, 500: 3, 700: 1}
    assert np.array_equal(decoded(drawn["image"]) > 128, nuclei > 0)


def test_a_histogram_weighs_thinned_values():
    chart = histogram("size", [Spread(np.array([10.0]), 300), Spread(np.array([20.0, 39.0]), 200)])
    assert chart.median == 10
    assert histogram("count", [Spread(np.array([26]), 1), Spread(np.array([114]), 1)]).median == 70
    assert [text for height, text in chart.bars if height] == [
        "10 to 11: 300",
        "20 to 21: 100",
        "39 and more: 100",
    ]


@pytest.mark.parametrize(
    ("values", "far"),
    [
        ([50, 50, 50, 50, 60, 5, np.nan, 400], [5, 7]),
        ([1, 10, 100, 1000, 10_000], []),  # nothing is usual here
        ([50, 50, 5], []),  # too few to tell
    ],
)
def test_outliers(values, far):
    assert np.flatnonzero(far_from_the_rest(np.array(values, float))[0]).tolist() == far
