"""Modes, seeds, tables, outlines and figures in chunks, against what the same command gives in memory."""

import csv
import json
import re
from pathlib import Path

import imageio.v3 as iio
import ngff_zarr
import numpy as np
import pytest
import roifile
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage as ndi

import floodmorse as fm
from floodmorse.chunked import layout, measuring
from floodmorse.chunked.objects import rounds
from floodmorse.files import memory
from floodmorse.plots import overviews
from tests.modes.scenes import balls, by_label, mosaic, photograph
from tests.oracles.cases import sample

IN_CHUNKS = "-o out.ome.zarr --chunks 70"


@pytest.fixture(autouse=True)
def _small_groups(monkeypatch):
    monkeypatch.setitem(layout._GROUP_SIDE, 2, 100)
    monkeypatch.setitem(layout._GROUP_SIDE, 3, 30)


@pytest.fixture
def cells(tmp_path):
    names, to_centre, _ = mosaic(20, (5, 36))
    light = [to_centre < 5, by_label(names, [1, 0.6]) * (to_centre < 9)]
    pixels = np.stack([photograph(one, seed=seed) * 1000 + 500 for seed, one in enumerate(light)])
    options = {"imagej": True, "resolution": (2, 2), "metadata": {"axes": "CYX", "unit": "um"}}
    tifffile.imwrite(tmp_path / "in.tif", pixels.astype(np.uint16), **options)


def stored(path="out.ome.zarr"):
    return zarr.open_array(f"{path}/0", mode="r")[:]


def columns(path):
    header, *rows = csv.reader(Path(path).read_text().splitlines())
    return dict(
        zip(header, np.array([[float(cell or "nan") for cell in row] for row in rows]).T, strict=True)
    )


def assert_same_table(path, expected):
    table, wanted = columns(path), columns(expected)
    assert list(table) == list(wanted)
    for name in table:
        assert_allclose(table[name], wanted[name], rtol=1e-9, atol=1e-9, err_msg=name)


def outlines(path):
    if path.endswith(".zip"):
        return sorted(
            (roi.name, roi.z_position, [ring.tolist() for ring in roi.coordinates(multi=True)])
            for roi in roifile.roiread(path)
        )
    features = json.loads(Path(path).read_text())["features"]
    return sorted(
        (one["properties"]["name"], one["properties"]["measurements"]["size"], json.dumps(part))
        for one in features
        for part in (one["geometry"], one.get("nucleusGeometry"))
    )


@pytest.mark.usefixtures("cells")
def test_cells_with_their_nuclei_table_and_outlines(run):
    more = "--measure all --properties solidity,bbox,centroid_weighted"
    line = f"segment in.tif --mode cells --nuclei 0 --channel 1 --reach 8 {more}"
    whole = run(f"{line} -o whole.npy --nuclei-labels nuclei.npy --table whole.csv")
    result = run(f"{line} {IN_CHUNKS} --nuclei-labels n.ome.zarr --table t.csv --outlines o.geojson")
    assert re.search("objects: [2-9] chunks", result.err)
    assert result.out.splitlines()[1] == whole.out.splitlines()[1]  # the estimates
    labels, nuclei = stored(), stored("n.ome.zarr")
    for own, name in ((labels, "whole.npy"), (nuclei, "nuclei.npy")):
        assert fm.compare(own, np.load(name)).at(0.9).f1 >= 0.995

    channels = tifffile.imread("in.tif")
    table, properties = columns("t.csv"), ["solidity", "bbox", "centroid_weighted"]
    named = {"": channels[1], "0": channels[0], "1": channels[1]}
    expected = fm.measure(labels, named, spacing=(0.5, 0.5), properties=properties, nuclei=nuclei)
    assert list(table) == list(columns("whole.csv"))
    for name, column in expected.items():
        assert_allclose(table[name], column, rtol=1e-9, err_msg=name)
    found = fm.segment_cells(None, markers=nuclei, full_output=True)
    fm.write_outlines("whole.geojson", type(found)(**vars(found) | {"labels": labels}), table=expected)
    assert outlines("o.geojson") == outlines("whole.geojson")
    assert not list(Path().glob("*.partial"))


@pytest.mark.usefixtures("cells")
@pytest.mark.usefixtures("run")
def test_the_table_of_nuclei_has_their_persistence():
    options = {"mode": "nuclei", "channel": 0, "table": "t.csv"}
    table = fm.segment_files("in.tif", "out.ome.zarr", chunks=64, **options)
    whole = fm.segment_files("in.tif", None, **options)
    assert list(table) == list(whole) and len(table["label"]) == 180
    for name in whole:
        assert_allclose(table[name], whole[name], rtol=1e-3, err_msg=name)


@pytest.mark.parametrize("choice", ["--persistence auto", "", "--markers seeds.csv", "--markers maxima.tif"])
def test_basins_of_a_volume_have_the_table_and_the_outlines_of_the_whole(run, choice):
    volume = ndi.gaussian_filter(sample("nuclei_3d.tif")[20:30, :80, :75] + 1e9, 3)
    volume[4, 30:50, 69:72] = np.nan
    np.save("in.npy", volume)
    Path("seeds.csv").write_text("z,y,x,label\n2,5,5,9\n3,6,6,4\n5,75,72,-2\n")
    maxima = np.zeros(volume.shape, np.uint8)
    maxima[5, 60:78, 10] = maxima[2, 9, 60:74] = 255
    tifffile.imwrite("maxima.tif", maxima, imagej=True, metadata={"axes": "ZYX"})
    line = f"segment in.npy --spacing 2,1,1 {choice}"
    whole = run(f"{line} -o whole.npy --table whole.csv --outlines whole.zip")
    result = run(f"{line} {IN_CHUNKS} --table t.csv --outlines o.zip")
    assert result.out.splitlines()[1:-1] == whole.out.splitlines()[1:-1]
    assert_array_equal(stored(), np.load("whole.npy"))
    assert_same_table("t.csv", "whole.csv")
    assert outlines("o.zip") == outlines("whole.zip")


def test_a_region_too_large_for_memory_keeps_its_row(run, monkeypatch):
    monkeypatch.setattr(measuring, "LARGEST_BOX", 5000)
    np.save("in.npy", np.abs(np.arange(120) - 100.5) * -np.ones((100, 1)))
    result = run(f"segment in.npy {IN_CHUNKS} --table t.csv --properties area --outlines o.zip")
    assert "such as label 1" in result.err and "have no outlines" in result.err
    table = columns("t.csv")
    assert_array_equal([table["size"], table["area"]], [[10100, 1900], [np.nan, 1900]])
    assert [roi[0] for roi in outlines("o.zip")] == ["2"]


@pytest.mark.parametrize("kind", ["svs", "ome.tif"])
def test_a_slide_is_read_by_tiles_and_drawn(run, monkeypatch, kind):
    light = np.zeros((1100, 1300))
    light[200:424, 850:1130] = balls(16, (8, 10)) > 0
    slide = (235 * np.exp(-photograph(light, 0.01)[..., None] * [1, 1.2, 0.5])).astype(np.uint8)
    with tifffile.TiffWriter(f"slide.{kind}") as file:
        svs = {"description": "Aperio Image Library\n1300x1100|MPP = 0.5", "metadata": None}
        first, second = (svs, svs) if kind == "svs" else ({"subifds": 1}, {"subfiletype": 1})
        file.write(slide, tile=(240, 240), compression="jpeg", **first)
        file.write(slide[::4, ::4], tile=(240, 240), compression="jpeg", **second)
    drawn, draw = [], overviews.overview_figure
    monkeypatch.setattr(overviews, "overview_figure", lambda *views: drawn.append(views) or draw(*views))
    monkeypatch.setattr(tifffile.TiffPage, "asarray", None)  # which would decode all of it
    monkeypatch.setattr("floodmorse.chunked.objects.plans.SAMPLED_PIXELS", {2: 0})
    monkeypatch.setitem(layout.USUAL_SIDE, 2, 700)
    monkeypatch.setitem(layout.USUAL_CORE, 2, 600)

    line = f"segment slide.{kind} --mode nuclei --objects stained -o out.ome.zarr --chunks 400"
    assert "80 regions" in run(f"{line} --table t.csv --plot p.png").out
    labels = stored()
    assert fm.compare(labels, ndi.label(light)[0]).at(0.75).f1 == 1
    grey = slide @ [0.2126, 0.7152, 0.0722]
    assert_allclose(columns("t.csv")["mean_intensity"], ndi.mean(grey, labels, range(1, 81)), atol=2)

    ((whole, details, *_),) = drawn
    assert_allclose(whole.image, slide.reshape(550, 2, 650, 2, 3).mean(axis=(1, 3)), atol=25)
    assert details and iio.imread("p.png").std() > 10
    for detail in details:
        (y, x), (height, width) = detail.corner, detail.shape
        assert detail.labels.any() and np.array_equal(detail.labels, labels[y : y + height, x : x + width])


@pytest.mark.parametrize(
    ("shape", "spacing", "factors"),
    [
        ((40, 2101), (1, 1), [(1, 1), (2, 2), (4, 4)]),
        ((7, 20, 1030), (3, 1, 1), [(1, 1, 1), (1, 2, 2), (1, 4, 4), (2, 8, 8)]),
    ],
)
def test_the_labels_are_a_pyramid_that_an_independent_reader_validates(run, shape, spacing, factors):
    np.save("in.npy", ndi.gaussian_filter(np.random.default_rng(0).random(shape), 4))
    run(f"segment in.npy -o out.ome.zarr --chunks 300 --spacing {','.join(map(str, spacing))}")
    fm.write_labels("again.ome.zarr", stored(), spacing=spacing)
    for path in ("out.ome.zarr", "again.ome.zarr"):
        levels = ngff_zarr.from_ngff_zarr(path, validate=True).images
        for level, own in zip(levels, factors, strict=True):
            assert_array_equal(level.data, stored()[tuple(slice(None, None, factor) for factor in own)])
            assert_array_equal(list(level.scale.values()), np.multiply(spacing, own))


@pytest.mark.usefixtures("cells")
@pytest.mark.parametrize(("second", "again"), [("", 2), ("--split 0.6", 3)])
def test_a_second_run_segments_only_the_windows_that_are_missing(run, second, again):
    line, detect, seen = (
        f"segment in.tif --channel 0 --mode nuclei {IN_CHUNKS} --workers 1",
        rounds.detect,
        [],
    )
    line += " --diameter 10"

    def fail_on_the_second(*arguments, **options):
        seen.append(options["window"])
        if len(seen) == 2:
            raise OSError(28, "No space left on device")
        return detect(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounds, "detect", fail_on_the_second)
        assert "objects: 3 chunks" in run(f"{line} --table t.csv", 1).err
    assert not Path("out.ome.zarr").exists() and not Path("t.csv").exists()
    assert f"objects: {again} chunks" in run(f"{line} {second} --table t.csv").err
    assert stored().max() == len(columns("t.csv")["label"]) == 180


@pytest.mark.usefixtures("cells")
@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")
def test_a_scheduler_runs_a_mode_and_its_table(run, tmp_path):
    from distributed import LocalCluster

    line = f"segment in.tif --channel 0 --mode nuclei {IN_CHUNKS} --properties area"
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, **options, local_directory=tmp_path) as cluster:
        run(f"{line} --table t.csv --scheduler {cluster.scheduler_address}")
        assert {"survey", "detect", "add_up"} <= set(cluster.scheduler.task_prefixes)
    run(f"{line} --table local.csv")
    assert_same_table("t.csv", "local.csv")


@pytest.mark.usefixtures("cells")
def test_the_advice_for_an_image_that_does_not_fit_can_be_followed(run, refused, monkeypatch):
    monkeypatch.setitem(layout.USUAL_CORE, 2, 200)
    monkeypatch.setattr(memory, "memory_limit", lambda: 2.5e6)
    line = "segment in.tif --channel 0 --mode nuclei --table t.csv"
    advice = refused(f"{line} -o labels.tif").partition("piece by piece with ")[2]
    assert advice == "--chunks 200 and -o labels.ome.zarr.\n"
    assert "180 regions" in run(f"{line} --chunks 200 -o labels.ome.zarr").out
    assert "Lower --chunks" in run(f"{line} --chunks 900 -o other.ome.zarr", 1).err
    assert not list(Path().glob("other*"))


@pytest.mark.usefixtures("cells")
@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--channel 0 --mode nuclei --objects stained -o a.zarr", 2, "--objects dark"),
        ("--mode cells --nuclei 0 -o a.zarr --nuclei-labels n.tif", 2, "both -o and --nuclei-labels"),
        ("--mode cells --nuclei 0 -o a.tif --nuclei-labels n.zarr", 2, "both -o and --nuclei-labels"),
        ("--mode cells --nuclei 0 -o a.zarr --nuclei-labels a.zarr", 2, "two outputs"),
        ("--channel 0 -o a.zarr --table a.zarr/t.csv", 2, "lies inside"),
        ("--channel 0 -o a.zarr --table nowhere/t.csv", 1, "no folder"),
        ("--channel 0 -o a.zarr --plot in.tif", 1, "is an input"),
        ("--channel 0 --mode nuclei -o a.zarr --min-size 9 --max-size 3", 1, "Swap them"),
    ],
)
def test_refusals_come_before_any_work(refused, options, code, words):
    assert words in refused(f"segment in.tif {options}", code)
