import csv
import json
import math
import shlex
from itertools import pairwise
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree

import floodmorse as fm
from tests.modes.scenes import balls


def glow(shape, sigma, pitch, seed=0):
    """Return Gaussian spots of height 1 on a shaken grid, and their centres."""
    rng, pitch = np.random.default_rng(seed), np.broadcast_to(pitch, len(shape))
    grid = np.indices(shape // pitch).reshape(len(shape), -1).T
    centres, light = (grid + 0.5) * pitch + rng.uniform(-1.5, 1.5, grid.shape), np.zeros(shape)
    sigmas = np.broadcast_to(sigma, len(shape))
    for centre in centres:
        profiles = map(lambda n, c, s: np.exp(-(((np.arange(n) - c) / s) ** 2) / 2), shape, centre, sigmas)
        light += math.prod(np.ix_(*profiles))
    return light, centres


def photons(light, seed=0):
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def peaks(found):
    return np.transpose([column for name, column in found.columns.items() if name.startswith("peak")])


def misses(found, centres):
    """Return how far each spot is from the nearest true one. There must be as many."""
    assert len(peaks(found)) == len(centres) == found.labels.max()
    return KDTree(centres).query(peaks(found))[0]


@pytest.mark.parametrize("objects", ["bright", "dark"])
@pytest.mark.parametrize("width", [2.2, 4, 9, 20])
def test_position_width_height_and_outline(width, objects):
    light, centres = glow((int(30 * width),) * 2, width / 2.355, int(6 * width))
    image = photons(400 + (300 if objects == "bright" else -300) * light)
    found = fm.segment_spots(image, objects=objects, full_output=True)
    assert np.sqrt(np.mean(misses(found, centres) ** 2)) < 0.2
    assert found.settings["diameter"] == pytest.approx(width, rel=0.2)
    assert np.median(found.columns["contrast"]) == pytest.approx(300, rel=0.2)
    assert np.median(fm.measure(found)["size"]) == pytest.approx(np.pi / 4 * width**2, rel=0.4)
    assert found.persistence.min() > 1


def test_a_volume_with_its_spacing():
    light, centres = glow((20, 60, 60), (0.9, 1.6, 1.6), (10, 20, 20))
    image = fm.Image(photons(50 + 80 * light).T, "XYZ", {"X": 1, "Y": 1, "Z": 2.5})
    assert misses(fm.segment_spots(image, full_output=True), centres).max() < 0.6


def test_each_spot_is_judged_against_its_own_ground():
    light, centres = glow((240, 240), 1.5, 24)
    ground = 20 + 900 * ndimage.gaussian_filter(np.indices(light.shape)[1] // 120 * 1.0, 2)
    found = fm.segment_spots(photons(ground + 7 * np.sqrt(ground) * light), full_output=True)
    assert misses(found, centres).max() < 1.5 and ":" in found.settings["threshold"]


def test_touching_spots_are_parted_at_their_saddle():
    light, centres = glow((100, 100), 1.5, 25)
    found = fm.segment_spots(
        photons(50 + 300 * (light + np.roll(light, 5, 1))), diameter=3.5, full_output=True
    )
    assert misses(found, np.r_[centres, centres + np.array([0, 5])]).max() < 0.7


@pytest.mark.parametrize("decoy", ["nuclei", "hot pixels", "scratch", "rim", "padding"])
def test_what_is_no_spot(decoy):
    light, centres = glow((200, 200), 1.5, 50)
    y, x = np.indices(light.shape)
    image = photons(
        50
        + 200 * light
        + {
            "nuclei": 400
            * ndimage.gaussian_filter(1.0 * (np.hypot((y + 25) % 100 - 50, (x - 25) % 100 - 50) < 36), 1),
            "hot pixels": 5000 * ((y % 50 == 3) & ((x + 45) % 50 < 1 + y // 100)),
            "scratch": 500 * np.exp(-((y - x - 25) ** 2) / 6),
            "rim": 500 * np.exp(-((np.hypot(y - 100, x - 100) - 60) ** 2) / 4),
        }.get(decoy, 0)
    )
    margin = 30 * (decoy == "padding")
    assert misses(fm.segment_spots(np.pad(image, margin), full_output=True), centres + margin).max() < 1


@pytest.mark.filterwarnings("ignore:No spots")
@pytest.mark.parametrize(("level", "blur"), [(0, 0), (0.02, 0), (0.3, 0), (100, 0), (100, 1.2)])
def test_an_empty_field_has_almost_none(level, blur):
    assert (
        fm.segment_spots(ndimage.gaussian_filter(1.0 * photons(np.full((1000, 1000), level)), blur)).max()
        <= 3
    )


def test_sensitivity_only_adds_spots_and_the_settings_are_one_rule():
    light, _ = glow((300, 300), 1.5, 20)
    heights = np.geomspace(8, 150, 300)
    image = photons(100 + heights * light)
    kept = [fm.segment_spots(image, sensitivity=at) > 0 for at in (0, 0.3, 0.5, 0.8, 1)]
    assert all((fewer <= more).all() and fewer.sum() < more.sum() for fewer, more in pairwise(kept))
    found = fm.segment_spots(image, full_output=True)
    assert np.array_equal(fm.segment_spots(image, **json.loads(json.dumps(found.settings))), found)
    assert np.array_equal(
        fm.segment_spots(image[:160, :192], **found.settings)[:140, :170] > 0, kept[2][:140, :170]
    )
    assert np.array_equal(fm.segment_spots(3.0 * image - 7) > 0, kept[2])
    assert fm.segment_spots(image / 2, **found.settings).max() < 0.8 * found.labels.max()
    high = fm.segment_spots(image, threshold=80, full_output=True).columns["peak_x"]
    assert abs(high.min() - np.searchsorted(heights, 80)) < 30


@pytest.mark.parametrize("threshold", [0, "1:2:3", "a", "5:-1", np.nan, True])
def test_a_bad_threshold_is_refused(threshold):
    with pytest.raises(ValueError, match="threshold must be a positive height"):
        fm.segment_spots(np.ones((9, 9)), threshold=threshold)


def test_chunks_find_the_same_spots():
    image = photons(50 + 40 * glow((300, 300), 1.3, 15)[0])
    labels = fm.segment_chunked(da.from_array(image, 100), mode="spots").compute()
    assert np.array_equal(labels, fm.segment_spots(image))


def rows(name):
    with Path(name).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def foci(run):
    """A file of nuclei, cells and two channels of spots. Return the spots' centres."""
    nuclei, (light, centres) = balls(30, (3, 3)), glow((162, 162), 1.3, 11)
    bodies = ndimage.binary_dilation(nuclei, iterations=9)
    channels = [20 + 200 * (nuclei > 0), 20 + 99 * bodies, 30 + 200 * light, 30 + 0 * light]
    metadata = {"axes": "CYX", "Channel": {"Name": ["DNA", "actin", "a/b", "none"]}}
    tifffile.imwrite("a.ome.tif", photons(np.array(channels)), metadata=metadata, photometric="minisblack")
    return centres


def test_spots_are_counted_in_each_compartment_in_memory_and_in_chunks(run, foci):
    line = "segment a.ome.tif --mode cells --nuclei DNA --channel actin --spots a/b --spots 3"
    said = run(f"{line} -o l.tif --table t.csv --spots-table s.csv --plot p.png --report r.html").out
    cells, spots, labels = rows("t.csv"), rows("s.csv"), tifffile.imread("l.tif")
    assert (
        len(spots) == len(foci) and len(cells) == 9 and "Spots in channel a/b" in Path("r.html").read_text()
    )
    under = [labels[round(float(one["peak_y"])), round(float(one["peak_x"]))] for one in spots]
    assert np.mean([int(one["parent"]) for one in spots] == np.array(under)) > 0.95
    for cell in cells:
        own = [one["in_nucleus"] for one in spots if one["parent"] == cell["label"]]
        counts = [int(cell[f"{part}n_spots_a/b"]) for part in ("", "nucleus_", "cytoplasm_")]
        assert counts == [len(own), own.count("1"), own.count("0")] and all(counts)
        assert cell["n_spots_none"] == "0"

    rule = next(word for word in shlex.split(said) if word.startswith("a/b/diameter"))
    run(f"{line.replace('a/b', rule)} -o l.ome.zarr --chunks 64 --table t2.csv --spots-table s2.csv")
    for name, column in (("t", "cytoplasm_n_spots_a/b"), ("s", "parent"), ("s", "peak_x"), ("s", "contrast")):
        whole, chunked = ([float(row[column]) for row in rows(f"{name}{end}.csv")] for end in ("", "2"))
        assert chunked == pytest.approx(whole, rel=1e-3)
    run(f"{line} -o out/")
    assert rows("out/images.csv")[0]["n_spots_a/b"] == str(sum(one["parent"] != "0" for one in spots))


def test_the_mode_in_the_commands(run, refused, foci):
    line = "a.ome.tif --channel 2 --mode spots"
    flags = (
        run(f"segment {line} -o l.npy --table t.csv --plot p.png").out.split("settings: ")[1].split("\n")[0]
    )
    run(f"segment {line} {flags} -o again.npy")
    assert np.array_equal(np.load("l.npy"), np.load("again.npy")) and "contrast" in rows("t.csv")[0]
    both = json.loads(run(f"compare {line} --json").out)
    assert both["floodmorse"]["regions"] == both["scikit-image"]["regions"] == len(foci)
    run(f"plot {line} --kind thresholds -o counts.png")
    assert "is no setting" in refused(f"segment {line} --spots 2/colour=red --table t.csv")
    assert "needs a channel" in refused(f"segment {line} --spots-table s.csv", 2)


@pytest.mark.parametrize("segment", [fm.segment_nuclei, fm.segment_spots])
def test_the_least_intensity_is_of_the_mean(segment):
    labels = np.pad(balls(10, (4, 4)), 30)
    image = photons(20 + ndimage.gaussian_filter(np.where(labels % 2, 900.0, 300) * (labels > 0), 1))
    every, bright = segment(image), segment(image, min_intensity=500)
    assert (every.max(), bright.max()) == (16, 8) and fm.measure(bright, image)["mean_intensity"].min() > 500


def test_masks_and_probability_maps(run, refused):
    labels = balls(16, (9, 9))[9:]
    chances = np.float32(ndimage.gaussian_filter(0.9 * (labels > 0), 1))
    np.save("map.npy", chances), np.save("mask.npy", labels > 0)
    np.save("nothing.npy", 0.32 * ndimage.gaussian_filter(np.random.default_rng(0).random((99, 99)), 2) ** 2)
    line = "--relief distance -o l.npy"
    said = run(f"segment map.npy {line} --persistence 1")
    threshold, chosen = said.out.split("--threshold ")[1].split()[0], np.load("l.npy")
    run(f"segment map.npy {line} --persistence 1 --threshold {threshold}")
    assert np.array_equal(np.load("l.npy"), chosen) and not said.err
    assert np.array_equal(fm.make_relief(chances, "distance", threshold=0.7)[1], chances > 0.7)
    assert "may only split noise" in run(f"segment nothing.npy {line}").err
    assert ", 0 regions" in run(f"segment nothing.npy {line} --threshold 0.5").out
    assert not run(f"segment mask.npy {line}").err
    assert ", 72 regions" in run(f"segment mask.npy {line} --persistence 1 --clear-border --table t.csv").out
    assert np.load("l.npy").max() == 72 and {row["touches_border"] for row in rows("t.csv")} == {"0"}
    assert "must be a number" in refused(f"segment map.npy {line} --threshold 1:2")
