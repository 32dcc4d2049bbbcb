"""Images that lie in several files, and the columns that their names give."""

import csv
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tifffile

import floodmorse as fm
from floodmorse.pipeline import learning
from tests.files.forms import noise

PATTERN = "screen_{well}_s{site}_w{channel}.tif"


def save(pattern, **fields):
    """Write a plane for each combination of fields. Return them by those."""
    planes = {}
    for seed, values in enumerate(product(*fields.values())):
        path = Path("in", pattern.format(**dict(zip(fields, values, strict=True))))
        path.parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, planes.setdefault(values, noise((12, 13), seed=seed)))
    return planes


def rows(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def plate(run):
    return save(PATTERN, well=["A01", "=B2"], site=["01", "02"], channel="12")


def test_a_plate_in_one_command(run, plate):
    line = f"segment in -o out --pattern {PATTERN} --channel 1 --measure 2 --regions 3 --skip-existing"
    assert not run(f"{line} --table t.csv --report r.html").err
    labels = tifffile.imread("out/screen_A01_s02_labels.tif")
    assert np.array_equal(labels, fm.segment(plate["A01", "02", "1"], n_regions=3))
    table, means = rows("t.csv"), fm.measure(labels, plate["A01", "02", "2"])["mean_intensity"]
    assert list(table[0])[:4] == ["file", "well", "site", "label"] and table[0]["well"] == "'=B2"
    assert [float(row["mean_intensity_2"]) for row in table[-3:]] == pytest.approx(means)
    last = rows("out/images.csv")[-1]
    assert (last["well"], last["site"]) == ("A01", "02")
    assert float(last["median_mean_intensity_2"]) == pytest.approx(np.median(means))
    assert 'data-well="A1"' in Path("r.html").read_text()

    tifffile.imwrite(
        "in/screen_A01_s01_w2.tif", noise((12, 13), np.uint8).astype(np.uint16), compression="zlib"
    )
    assert "1 image segmented into out, 3 already done" in run(f"{line} --table t.csv").out
    run(f"measure in out --pattern {PATTERN} -o again.csv")
    for name in ("file", "well", "label", "mean_intensity_2"):
        assert [row[name] for row in rows("again.csv")] == [row[name] for row in rows("t.csv")]


@pytest.mark.parametrize(
    "pattern", ["{well}/t{time}/z{z}_{channel}.tif", "{channel}/{well} [{z}]-{time}.tif"]
)
def test_slices_times_and_folders(run, pattern):
    planes = save(pattern, well=["A01"], time=[9, 10], channel=["DAPI", "GFP"], z=[1, 2, 3])
    volumes = [[planes["A01", time, "GFP", z] for z in (1, 2, 3)] for time in (9, 10)]
    table = fm.segment_files("in", "l.npy", pattern=pattern, channel="gfp")
    assert np.array_equal(np.load("l.npy"), list(map(fm.segment, volumes))) and set(table["well"]) == {"A01"}
    run(f"segment in --pattern '{pattern}' --channel GFP --time 1 -o l.ome.zarr --table t.csv")
    assert (
        np.array_equal(fm.read_image("l.ome.zarr"), fm.segment(volumes[1]))
        and rows("t.csv")[0]["well"] == "A01"
    )
    Path("in", lost := pattern.format(well="A01", time=10, z=2, channel="DAPI")).unlink()
    assert f"there is no in/{lost}" in run(f"segment in --pattern '{pattern}' --channel GFP -o out/", 1).err


def test_a_field_that_lacks_a_file_fails_alone(run, plate):
    Path("in/screen_A01_s01_w2.tif").unlink()
    said = run(f"segment in -o out --pattern {PATTERN} --channel 1 --regions 2", 1)
    assert "there is no in/screen_A01_s01_w2.tif" in said.err and "3 images segmented" in said.out
    assert [(row["well"], row["site"]) for row in rows("out/images.csv") if row["error"]] == [("A01", "01")]


def test_nothing_is_guessed(refused, plate):
    save(PATTERN, well=["B03"], site=["01"], channel="1")
    said = refused("segment in/screen_A01_s01_w1.tif --channel 2 -o l.tif")
    assert "--pattern 'screen_{well}_s{part1}_w{channel}.tif'" in said
    assert "matches no image, such as screen_" in refused("segment in -o out --pattern {well}.png")
    assert "cannot have a field called size" in refused("segment in -o out --pattern {size}.tif", 2)
    one = "'in/*A01_s01*' -o l.tif --pattern"
    assert "channels are called 1, 2" in refused(f"segment {one} {PATTERN} --channel 0")
    assert "the same place" in refused("segment in -o l.tif --channel 1 --pattern screen_{}_w{channel}.tif")


@pytest.mark.parametrize("named", ["{well}_{site}", "{name}"])
def test_each_image_has_its_own_mask_and_seeds(run, plate, named):
    masks = {}
    for count, (well, site) in enumerate([("A01", "01"), ("A01", "02"), ("=B2", "01")], 2):
        name = named.format(well=well, site=site, name=f"screen_{well}_s{site}")
        np.save(f"{name}.npy", masks.setdefault((well, site), np.indices((12, 13))[0] < 2 * count))
        Path(f"{name}.csv").write_text("x,y\n" + "".join(f"{2 * x},1\n" for x in range(count)))
    line = f"segment in -o out --pattern {PATTERN} --channel 1 --mask {named}.npy --markers {named}.csv"
    assert "1 failed" in run(line, 1).out
    for count, ((well, site), mask) in enumerate(masks.items(), 2):
        labels = tifffile.imread(f"out/screen_{well}_s{site}_labels.tif")
        assert labels.max() == count and np.array_equal(labels > 0, mask)


def test_learning_takes_a_pattern(run, plate, monkeypatch):
    Path("truth").mkdir()
    fm.write_labels("truth/screen_A01_s02_labels.tif", 2 * (noise((12, 13)) % 3))
    seen = []
    model = fm.Model.load(Path(__file__).parents[1] / "learning/stored/0.4.0.model")
    monkeypatch.setattr(
        learning, "teach", lambda loaders, *_: seen.extend(load() for load in loaders) or model
    )
    run(f"learn in truth --pattern {PATTERN} -o a.model")
    assert [one.channels for one in seen] == [("1", "2")]
    assert np.array_equal(seen[0].frame.inputs["image"], plate["A01", "02", "1"])
