"""The commands persistence, compare and plot."""

import csv
import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage as ndi

import floodmorse as fm
from tests.oracles import peers
from tests.oracles.cases import sample


@pytest.fixture(autouse=True)
def _images(tmp_path):
    tifffile.imwrite(tmp_path / "plane.tif", sample("nuclei.tif")[:128, :128].astype(np.uint8))
    tifffile.imwrite(tmp_path / "truth.tif", sample("nuclei_labels.tif")[:128, :128])
    tifffile.imwrite(tmp_path / "tiny.tif", sample("cell.png")[:5, :6])
    tifffile.imwrite(
        tmp_path / "volume.tif", sample("nuclei_3d.tif")[20:36, :24, :24], metadata={"axes": "ZYX"}
    )


def read_bars(path):
    with Path(path).open() as file:
        return sorted(
            (int(r["dimension"]), (float(r["birth"]), float(r["death"]))) for r in csv.DictReader(file)
        )


@pytest.mark.parametrize("name", ["plane.tif", "volume.tif"])
def test_persistence_writes_gudhis_bars_and_a_diagram(run, name):
    bars = peers.image_bars(tifffile.imread(name))
    assert f"{len(bars):,} bars" in run(f"persistence {name} -o bars.csv --plot diagram.png").out
    assert read_bars("bars.csv") == bars and iio.imread("diagram.png").std() > 0
    run(f"persistence {name} -o bars.csv --persistence 9 --scheme minimal")
    assert read_bars("bars.csv") == [bar for bar in bars if bar[1][1] - bar[1][0] > 9]


@pytest.mark.parametrize("options", ["", "--persistence 0.05", "--persistence 0.05 --complex freudenthal"])
def test_compare_gives_scikit_image_the_same_minima(run, options):
    np.save("smooth.npy", ndi.gaussian_filter(np.random.default_rng(0).normal(size=(64, 64)), 2))
    report = json.loads(run(f"compare smooth.npy --json {options}").out)
    assert report["floodmorse"]["regions"] == report["scikit-image"]["regions"] > 5
    assert report["agreement"] > (0.8 if options else 0.9999)
    assert report["scikit-image"]["markers"] == ("h_minima" if options else "local_minima")


def test_compare_scores_both_and_draws_them(run):
    line = "compare plane.tif --truth truth.tif --relief distance --smooth 1 --persistence 1"
    report = json.loads(run(f"{line} --json").out)
    assert min(report[side]["scores"]["f1"] for side in ("floodmorse", "scikit-image")) > 0.3
    text = run(f"{line} --plot side.png").out
    assert f"{report['floodmorse']['scores']['f1']:.3f}" in text and "compile" in text
    assert iio.imread("side.png").shape[1] > 2 * iio.imread("side.png").shape[0]


@pytest.mark.parametrize(("crop", "window"), [("3:9,:20,4:", np.s_[3:9, :20, 4:]), ("5:6,:,:", np.s_[5])])
def test_a_crop_is_worked_on_as_if_it_were_the_file(run, crop, window):
    volume = tifffile.imread("volume.tif")
    for name, data in {"part": volume, "mask": volume > 12, "seen": volume // 40}.items():
        axes = "ZYX"[-data[window].ndim :]
        tifffile.imwrite(f"{name}.tif", data[window].astype(np.uint8), metadata={"axes": axes})
        tifffile.imwrite(f"whole_{name}.tif", data.astype(np.uint8), metadata={"axes": "ZYX"})
    line = "compare {0}part.tif --mask {0}mask.tif --truth {0}seen.tif --persistence 5 --json"
    cut, cropped = (
        json.loads(run(one).out) for one in (line.format(""), f"{line.format('whole_')} --crop {crop}")
    )
    assert cut["floodmorse"]["scores"] == cropped["floodmorse"]["scores"]
    assert cropped["floodmorse"]["regions"] > 1


def test_compare_runs_the_usual_recipe_beside_the_nuclei_mode(run):
    line = "compare plane.tif --mode nuclei --diameter 24"
    untuned = json.loads(run(f"{line} --json").out)["scikit-image"]
    assert untuned["settings"] == {
        "sigma": 1.4,
        "threshold": "threshold_otsu",
        "min_distance": 7,
        "speck": 36,
    }
    report = json.loads(run(f"{line} --truth truth.tif --json").out)
    ours, theirs = report["floodmorse"], report["scikit-image"]
    expected = fm.segment_nuclei(tifffile.imread("plane.tif"), diameter=24)
    assert ours["scores"] == fm.compare(expected, tifffile.imread("truth.tif")).as_dict()
    assert theirs["scores"]["f1"] > 0.6 and (untuned["settings_tried"], theirs["settings_tried"]) == (1, 14)
    text = run(f"{line} --truth truth.tif --plot side.png").out
    assert f"min_distance={theirs['settings']['min_distance']}" in text and "--diameter 24" in text


@pytest.mark.parametrize("mode", ["nuclei", "membranes"])
@pytest.mark.parametrize("image", [np.zeros((9, 9)), np.full((9, 9), np.nan), np.eye(2, dtype=bool)])
def test_compare_takes_a_mode_to_images_with_next_to_nothing(run, mode, image):
    np.save("odd.npy", image)
    assert json.loads(run(f"compare odd.npy --json --mode {mode}").out)["scikit-image"]["regions"] <= 2


@pytest.mark.parametrize("image", [np.ones((9, 9), bool), np.eye(9, dtype=bool), np.arange(81).reshape(9, 9)])
def test_compare_on_images_with_next_to_nothing(run, image):
    np.save("odd.npy", image)
    assert json.loads(run("compare odd.npy --json --persistence 500").out)["floodmorse"]["regions"] == 1


@pytest.mark.parametrize(
    "line",
    [
        "plane.tif --labels truth.tif",
        "volume.tif --kind critical --smooth 1",
        "plane.tif --kind ridges --smooth 2 --persistence auto --level 40",
        "volume.tif --kind valleys --persistence 30",
        "tiny.tif --kind gradient",
        "plane.tif --kind gradient --crop 10:42,60:100 --smooth 1",
        "volume.tif --kind gradient --crop 8:9,:,:",
        "plane.tif --mode nuclei",
        "plane.tif --mode nuclei --kind gradient --crop 0:64,0:64",
        "plane.tif --mode membranes --boundaries dark --kind critical",
        "plane.tif --mode nuclei --kind thresholds",
        "plane.tif --markers truth.tif --crop :64,:64",
        "plane.tif --kind diagram",
        "plane.tif --kind thresholds",
    ],
)
def test_each_kind_of_plot_draws_in_colour(run, line):
    run(f"plot {line} -o figure.png")
    assert np.ptp(iio.imread("figure.png")[..., :3], axis=2).max() > 100


def test_a_gif_is_the_flood(run):
    run("plot tiny.tif -o flood.gif")
    assert len(iio.imread("flood.gif", index=None)) == len(np.unique(tifffile.imread("tiny.tif")))


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("persistence plane.tif -o bars.txt", 1, ".csv"),
        ("persistence missing.tif -o bars.csv", 1, "missing.tif"),
        ("persistence plane.tif -o bars.csv --persistence -1", 1, "--persistence"),
        ("compare plane.tif --truth tiny.tif", 1, "tiny.tif"),
        ("compare plane.tif --plot plane.tif", 1, "is an input"),
        ("plot plane.tif -o a.png --kind gradient", 1, "as in --crop 48:80,48:80"),
        ("plot volume.tif -o a.png --kind gradient --crop 4:8,0:9,2:24", 2, "as in --crop 5:6,0:9,2:24"),
        ("plot plane.tif -o a.png --crop 0:10", 2, "--crop must be Y0:Y1,X0:X1"),
        ("plot plane.tif -o a.png --crop 0:10,-5:9", 2, "--crop must be"),
        ("plot plane.tif -o a.png --crop 0:10,9:9", 2, "9:9 along X"),
        ("plot plane.tif -o a.png --crop 100:200,0:9", 2, "the image is 128 x 128"),
        ("plot plane.tif -o a.png --crop 0:1,0:9,0:9", 2, "the image is a plane"),
        ("plot plane.tif -o a.png --mode nuclei --smooth 2", 2, "--smooth does not apply to --mode nuclei"),
        ("compare plane.tif --min-size 9", 2, "nothing like --min-size"),
        ("plot plane.tif -o a.png --kind flood", 1, ".gif"),
        ("plot volume.tif -o a.gif", 2, "--project max"),
        ("plot plane.tif -o a.png --level 3", 2, "--level"),
        ("plot plane.tif -o a.png --kind pie", 1, "'ridges'"),
    ],
)
def test_refusals(refused, line, code, words):
    assert words in refused(line, code)
