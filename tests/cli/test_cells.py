"""The cells mode from files."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile

import floodmorse as fm
from tests.cli.test_measure import read, write
from tests.modes.test_cells import draw

ACTIN, DNA = (np.rint(1000 * channel + 500) for channel in draw("bodies that touch", 36, (3, 3))[:2])
CELLS = "--mode cells --nuclei dna --channel 1"


@pytest.fixture(autouse=True)
def files(run):
    Path("in").mkdir()
    write("in/a.tif", [DNA, ACTIN], ["dna", "actin"])


def test_the_command_gives_what_the_functions_do(run):
    outputs = "-o cells.tif --nuclei-labels nuclei.tif --table t.csv --measure all --plot view.png"
    flags = run(f"segment in/a.tif {CELLS} {outputs}").out.splitlines()[1].removeprefix("  settings: ")
    found = fm.segment_cells(ACTIN, nuclei=DNA, full_output=True)
    np.testing.assert_array_equal(tifffile.imread("cells.tif"), found.labels)
    np.testing.assert_array_equal(tifffile.imread("nuclei.tif"), found.nuclei)
    table = read("t.csv")
    for name, column in fm.measure(found.labels, {"dna": DNA}, nuclei=found.nuclei).items():
        np.testing.assert_array_equal(np.array(table[name], float), column)
    assert "--stain cytoplasm" in flags
    run(f"segment in/a.tif {CELLS} {flags} -o again.npy")
    np.testing.assert_array_equal(np.load("again.npy"), found.labels)


@pytest.mark.parametrize("channel", ["", "--channel dna"])
def test_with_no_second_channel_the_nuclei_grow(run, channel):
    run(f"segment in/a.tif --mode cells --nuclei 0 --reach 4 -o cells.npy {channel}")
    np.testing.assert_array_equal(np.load("cells.npy"), fm.segment_cells(None, nuclei=DNA, reach=4))


def test_corrected_nuclei_keep_their_numbers(run):
    np.save("nuclei.npy", 7 * fm.segment_nuclei(DNA))
    table = fm.segment_files("in/a.tif", None, mode="cells", channel="actin", markers="nuclei.npy")
    assert table["label"].tolist() == list(range(7, 70, 7)) and table["cytoplasm_size"].all()


def test_a_batch_of_time_series_writes_the_nuclei_and_resumes(run):
    write("in/b.tif", [[DNA, ACTIN], [0 * DNA, 0 * ACTIN]], ["dna", "actin"], "TCYX")
    table = fm.segment_files("in/a.tif", "out/", mode="cells", nuclei="dna", channel=1, nuclei_labels="n.tif")
    assert len(table["nucleus_size"]) == 9
    assert "1 already done" in run(f"segment in -o out/ {CELLS} --nuclei-labels n.tif --skip-existing").out
    assert fm.read_image("out/b_n.tif").data.max(axis=(1, 2)).tolist() == [9, 0]
    assert "No nuclei" in read("out/images.csv")["warnings"][2]


def test_compare_runs_the_recipe_for_cells(run):
    np.save("truth.npy", draw("bodies that touch", 36, (3, 3))[2][:72])
    np.save("top.npy", [DNA[:72], ACTIN[:72]])
    line = "compare top.npy --axes CYX --mode cells --nuclei 0 --channel 1 --truth truth.npy --json"
    report = json.loads(run(line).out)
    assert min(report[side]["scores"]["f1"] for side in ("floodmorse", "scikit-image")) > 0.7


@pytest.mark.parametrize(
    ("options", "code", "words"),
    [
        ("--mode cells --channel 1", 2, "either --nuclei"),
        (
            "--mode cells --channel 1 --nuclei dapi",
            1,
            "--nuclei dapi is not in in/a.tif, which has 0 (dna), 1",
        ),
        ("--mode nuclei --channel 0 --nuclei-labels n.tif", 2, "--mode cells"),
        (f"{CELLS} --nuclei-labels cells.tif", 1, "two outputs"),
        (f"{CELLS} --stain actin", 1, "'membrane'"),
    ],
)
def test_refusals(refused, options, code, words):
    assert words in refused(f"segment in/a.tif -o cells.tif {options}", code)
