"""ImageJ itself opens the labels and measures the ROI sets. `.ci/programs` installs it and runs this."""

import os
import subprocess
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import tifffile

import floodmorse as fm
from tests.oracles.cases import ROOT

JAR = os.environ.get("FLOODMORSE_TEST_IMAGEJ")
pytestmark = pytest.mark.skipif(not JAR, reason="FLOODMORSE_TEST_IMAGEJ does not name ij.jar")
AWKWARD = "mean \N{GREEK SMALL LETTER ALPHA}: a=b"


class Measured(NamedTuple):
    name: str
    area: int
    least: int
    greatest: int
    colour: int
    awkward: str


def cases():
    rng = np.random.default_rng(0)
    wide = np.zeros((4, 70_000), int)
    wide[1:3, 5:9], wide[:2, 33_000:33_010], wide[1:, 69_990:] = 1, 2, 3
    return {
        "sample": (fm.read_image(ROOT / "images" / "nuclei_labels.tif").data, "YX"),
        "noise": (rng.integers(0, 3, (40, 50)), "YX"),  # holes, islands and corner contacts of every kind
        "specks": (rng.integers(0, 256, (40, 50)), "YX"),
        "beyond_16_bits": (rng.integers(0, 4, (9, 9)) * 70_000, "YX"),
        "wide": (wide, "YX"),
        "volume": (rng.integers(0, 5, (3, 8, 9)), "ZYX"),
        "film": (film := rng.integers(0, 5, (3, 8, 9)), "TYX"),
        "film_of_channels": (film, "TYX"),
        "volume_of_channels": (film, "ZYX"),
        "film_of_volumes": (rng.integers(0, 5, (2, 3, 8, 9)), "TZYX"),
    }


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imagej")
    for name, (labels, axes) in cases().items():
        table = {"label": [1], "time": [0], AWKWARD: [0.25]}
        fm.write_labels(folder / f"{name}.tif", labels, axes=axes)
        fm.write_outlines(folder / f"{name}.zip", labels, axes=axes, table=table)
    film = np.uint16(cases()["film"][0])
    for name, axes in (("film_of_channels", "TCYX"), ("volume_of_channels", "ZCYX")):
        tifffile.imwrite(
            folder / f"{name}.tif", np.stack([film] * 2, 1), imagej=True, metadata={"axes": axes}
        )
        stack = folder / f"{name}.tif"
        fm.segment_files(
            stack, None, channel=0, markers=stack, mask=stack, outlines=stack.with_suffix(".zip")
        )
    program = Path(__file__).with_name("Measure.java")
    command = ["java", "-Djava.awt.headless=true", "-cp", JAR, program, *cases()]
    printed = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout
    rois = {name: [] for name in cases()}
    for line in printed.splitlines():
        case, name, *numbers, awkward = line.split("\t")
        rois[case].append(Measured(name, *map(int, numbers), awkward))
    return rois


@pytest.mark.parametrize("case", cases())
def test_each_roi_holds_exactly_the_pixels_of_its_label(measured, case):
    labels, areas = cases()[case][0], Counter()
    for roi in measured[case]:
        assert roi.least == roi.greatest == int(roi.name)
        areas[int(roi.name)] += roi.area
    assert areas == Counter(labels[labels != 0].tolist())


@pytest.mark.parametrize("case", ["sample", "specks", "beyond_16_bits", "volume", "film_of_volumes"])
def test_labels_open_in_distinct_colours(measured, case):
    colours = {roi.name: roi.colour for roi in measured[case]}
    assert len(set(colours.values())) == len(colours)
    assert all(np.ptp(list(colour.to_bytes(3))) > 90 for colour in colours.values())  # none is grey


def test_a_measurement_keeps_its_name(measured):
    assert {roi.name: roi.awkward for roi in measured["noise"]} == {"1": "0.25", "2": "null"}
