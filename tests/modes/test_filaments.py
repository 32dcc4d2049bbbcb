"""Filaments that are drawn along known curves."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import roifile
import shapely
from scipy import ndimage, special
from scipy.spatial import KDTree

from floodmorse import measure, segment_chunked, segment_filaments, write_labels, write_outlines
from floodmorse.modes.filaments.mode import FilamentsMode

pytestmark = pytest.mark.filterwarnings("ignore:No filaments were found")


def stroke(start, stop):
    return np.linspace(start, stop, 600)


def ring(centre, radius):
    turns = np.linspace(0, 2 * np.pi, 1200)
    return np.c_[centre[0] + radius * np.sin(turns), centre[1] + radius * np.cos(turns)]


def distances(shape, curves, spacing=1):
    pixels = np.indices(shape).reshape(len(shape), -1).T * spacing
    return KDTree(np.concatenate(curves)).query(pixels, distance_upper_bound=20)[0].reshape(shape)


def drawn(shape, curves, sigma=1.3, height=200, spacing=1, ground=50):
    glow = np.exp(-(distances(shape, curves, spacing) ** 2) / 2 / sigma**2)
    return np.random.default_rng(0).poisson(ground + height * glow).astype(np.uint16)


def blurred_stroke(shape, start, stop, sigma, spacing=1):
    """A line as a microscope sees it, which is half as bright at its very ends."""
    length, pixels = np.linalg.norm(stop - start), np.moveaxis(np.indices(shape), 0, -1) * spacing - start
    along = pixels @ (stop - start) / length
    glow = np.exp(-((pixels**2).sum(axis=-1) - along**2) / 2 / sigma**2)
    glow *= special.ndtr(along / sigma) - special.ndtr((along - length) / sigma)
    return np.random.default_rng(0).poisson(50 + 200 * glow)


def totals(image, **settings):
    return FilamentsMode({}).totals(segment_filaments(image, full_output=True, **settings))


def counts(image, **settings):
    found = totals(image, **settings)
    return found["ends"], found["junctions"], found["loops"]


#: The curves, and their ends, junctions and loops.
SHAPES = {
    "line": ([stroke((20, 15), (70, 85))], (2, 0, 0)),
    "fork": ([stroke((50, 50), end) for end in ((12, 45), (80, 15), (75, 88))], (3, 1, 0)),
    "cross": ([stroke((15, 20), (85, 80)), stroke((20, 85), (80, 15))], (4, 1, 0)),
    "ring": ([ring((50, 50), 30)], (0, 0, 1)),
    "lasso": ([ring((50, 32), 20), stroke((50, 52), (50, 90))], (1, 1, 1)),
    "theta": ([ring((50, 50), 35), stroke((15, 50), (85, 50))], (0, 2, 2)),
    "two": ([stroke((20, 15), (30, 85)), stroke((70, 40), (75, 56))], (4, 0, 0)),
}


@pytest.mark.parametrize("degrees", [0, 10, 22.5, 30, 45, 63, 80, 90, 125, 170])
@pytest.mark.parametrize("sigma", [1.3, 3])
def test_a_length_does_not_depend_on_the_direction(degrees, sigma):
    half = 60 * np.array([np.sin(np.radians(degrees)), np.cos(np.radians(degrees))])
    image = blurred_stroke((150, 150), 75.3 - half, 75.3 + half, sigma)
    assert totals(image)["total_length"] == pytest.approx(120, rel=0.03)


@pytest.mark.parametrize("direction", [(0, 0, 1), (1, 1, 1), (1, 2, 4)])
def test_a_length_in_a_volume_with_thick_slices_is_physical(direction):
    half = 50 * np.array(direction) / np.linalg.norm(direction)
    middle = np.array([36, 40, 60])
    image = blurred_stroke((36, 80, 120), middle - half, middle + half, 1.8, (2, 1, 1))
    found = totals(image, spacing=(0.4, 0.2, 0.2))
    assert found["total_physical_length"] == pytest.approx(20, rel=0.03)


@pytest.mark.parametrize("name", SHAPES)
def test_ends_junctions_and_loops(name):
    curves, expected = SHAPES[name]
    assert counts(drawn((100, 100), curves)) == expected
    assert counts(1000 - drawn((100, 100), curves), objects="dark") == expected


@pytest.mark.parametrize("name", SHAPES)
def test_ends_junctions_and_loops_on_a_slope_in_a_volume(name):
    curves, expected = SHAPES[name]
    assert counts(drawn((32, 100, 100), [np.c_[6 + 0.2 * one[:, 1], one] for one in curves])) == expected


@pytest.mark.parametrize("radius", [0.75, 2, 4])
@pytest.mark.parametrize("name", SHAPES)
def test_a_binary_mask(name, radius):
    curves, expected = SHAPES[name]
    assert counts(distances((100, 100), curves) < radius) == expected


@pytest.mark.parametrize("sigma", [1, 2.5, 4])
def test_lines_lie_on_the_crest_at_any_width(sigma):
    curve = ring((80, 80), 55)
    (line,) = segment_filaments(drawn((160, 160), [curve], sigma), full_output=True).lines
    assert KDTree(curve).query(line)[0].mean() < 0.4


def test_a_line_crosses_a_dim_gap():
    glow = np.exp(-(distances((60, 140), [stroke((28, 10), (32, 130))]) ** 2) / 3.4)
    glow[:, 62:78] *= 0.15
    assert counts(np.random.default_rng(0).poisson(50 + 200 * glow)) == (2, 0, 0)


def test_neither_noise_nor_the_edge_of_a_body_is_a_filament():
    rng = np.random.default_rng(0)
    body = ndimage.gaussian_filter(1.0 * (np.hypot(*(np.indices((200, 200)) - 100)) < 60), 1.5)
    noises = [rng.normal(size=shape) for shape in ((300, 300), (24, 80, 80))]
    for image in (
        *noises,
        ndimage.gaussian_filter(noises[0], 1.5),
        rng.poisson(20 + 300 * body),
        np.ones((30, 30)),
    ):
        assert not segment_filaments(image).any()


def test_branches_have_nodes_networks_and_intensities():
    image = drawn((100, 160), [*SHAPES["fork"][0], stroke((20, 120), (80, 140))])
    found = segment_filaments(image, full_output=True)
    table = measure(found, image)
    assert sorted(np.bincount(found.columns["network"])[1:]) == [1, 3]
    assert sorted(np.bincount(np.r_[found.columns["start_node"], found.columns["end_node"]])[1:]) == [
        1
    ] * 5 + [3]
    assert (table["mean_intensity"] > 200).all()
    for label, line in enumerate(found.lines, 1):
        assert KDTree(line).query(np.argwhere(found.labels == label))[0].max() < 1.2
    assert np.array_equal(segment_filaments(image, **found.settings), found.labels)


def test_min_length_drops_side_branches_and_joins_what_is_left():
    image = drawn((100, 100), [stroke((50, 10), (50, 90)), stroke((50, 50), (32, 50))])
    assert counts(image) == (3, 1, 0)
    assert segment_filaments(image, min_length=25).max() == 1


def test_chunks_are_refused_with_the_reason():
    dask = pytest.importorskip("dask.array")
    with pytest.raises(ValueError, match="may span the whole image"):
        segment_chunked(dask.zeros((64, 64)), mode="filaments")


def test_the_command_writes_lengths_lines_and_a_report(run):
    Path("in").mkdir()
    curves = [stroke((20, 10), (20, 90)), ring((65, 50), 22)]
    write_labels("in/a.tif", drawn((100, 100), curves), spacing=0.5)
    run("segment in -o out --mode filaments --table t.csv --outlines lines.geojson --report r.html")
    with Path("out/images.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert [float(row[name]) for name in ("ends", "junctions", "loops")] == [2, 0, 1]
    assert float(row["total_physical_length"]) == pytest.approx((80 + 44 * np.pi) / 2, rel=0.03)
    for feature in json.loads(next(Path("out").glob("*.geojson")).read_text())["features"]:
        line = shapely.geometry.shape(feature["geometry"])
        assert line.length == pytest.approx(feature["properties"]["measurements"]["length"], abs=0.1)
    assert "branches" in Path("r.html").read_text(encoding="utf-8")
    assert "sato" in run("compare in/a.tif --mode filaments").out


def test_a_roi_set_has_a_line_for_each_branch(tmp_path):
    found = segment_filaments(drawn((100, 100), SHAPES["fork"][0]), full_output=True)
    write_outlines(tmp_path / "lines.zip", found)
    for roi, line in zip(roifile.roiread(tmp_path / "lines.zip"), found.lines, strict=True):
        assert roi.roitype == roifile.ROI_TYPE.POLYLINE
        assert np.allclose(roi.coordinates(), line[:, ::-1], atol=0.01)
