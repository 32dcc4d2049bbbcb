"""The commands persistence, compare and plot."""

import csv
import json
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from scipy import ndimage as ndi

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
        ("plot plane.tif -o a.png --kind gradient", 1, "too many"),
        ("plot plane.tif -o a.png --kind flood", 1, ".gif"),
        ("plot volume.tif -o a.gif", 2, "--project max"),
        ("plot plane.tif -o a.png --level 3", 2, "--level"),
        ("plot plane.tif -o a.png --kind pie", 1, "'ridges'"),
    ],
)
def test_refusals(refused, line, code, words):
    assert words in refused(line, code)
