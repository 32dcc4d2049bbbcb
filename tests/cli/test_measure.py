"""The columns that --measure and --properties add, the command measure, and a batch's table of images."""

import csv
from pathlib import Path

import numpy as np
import pytest
import tifffile

import floodmorse as fm

LABELS = np.zeros((40, 60), np.uint16)
LABELS[5:15, 5:15], LABELS[20:40, 30:50] = 1, 2
BASINS = "--channel 0 --relief inverted --mask mask.tif"


def write(path, pixels, names, axes="CYX"):
    metadata = {"axes": axes, "Channel": {"Name": names}, "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5}
    tifffile.imwrite(
        path, np.asarray(pixels, np.uint16), ome=True, metadata=metadata, photometric="minisblack"
    )


def read(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    return {name: [row[place] for row in rows] for place, name in enumerate(header)}


@pytest.fixture(autouse=True)
def files(run):
    Path("in").mkdir()
    write("in/a.tif", [LABELS, 10 * LABELS, 100 * LABELS], ["dna", "=gfp, µ", "actin"])
    tifffile.imwrite("mask.tif", LABELS)


def test_channels_and_properties_follow_the_usual_columns(run):
    run(f"segment in/a.tif {BASINS} --table plain.csv")
    run(
        f"segment in/a.tif {BASINS} --table t.csv --measure '=GFP, µ' "
        "--measure 2,dna --properties area,extent"
    )
    plain, table = read("plain.csv"), read("t.csv")
    assert list(table.items())[: len(plain) - 1] == list(plain.items())[:-1]
    assert table["mean_intensity_=gfp, µ"] == ["10.0", "20.0"]
    assert table["total_intensity_actin"] == ["10000.0", "80000.0"]
    assert table["physical_area"] == ["25.0", "100.0"] and table["touches_border"] == ["0", "1"]


def test_channels_with_no_name_or_the_same_name_stay_apart(run):
    write("same.tif", [LABELS, 2 * LABELS], ["a", "a"])
    np.save("bare.npy", [LABELS, 2 * LABELS])
    run("measure same.tif mask.tif -o same.csv")
    run("measure bare.npy mask.tif -o bare.csv --axes CYX")
    assert read("same.csv")["max_intensity_a_1"] == read("bare.csv")["max_intensity_1"] == ["2.0", "4.0"]


def test_measure_gives_the_table_of_segment(run):
    more = "--measure all --properties solidity"
    run(f"segment in/a.tif {BASINS} -o labels.tif --table made.csv {more}")
    assert "2 regions" in run(f"measure in/a.tif labels.tif -o again.csv --channel 0 {more}").out
    made = read("made.csv")
    del made["persistence"]
    assert list(read("again.csv").items()) == list(made.items())


def test_measure_takes_times_nuclei_and_a_black_and_white_mask(run):
    write("film.tif", [[LABELS, LABELS], [LABELS, 3 * LABELS]], ["dna", "gfp"], "TCYX")
    tifffile.imwrite("white.tif", np.uint8(255) * (LABELS > 0))
    np.save("nuclei.npy", LABELS == 2)
    run("measure film.tif white.tif -o t.csv --nuclei-labels nuclei.npy")
    table = read("t.csv")
    assert table["time"] == ["0", "0", "1", "1"] and "mean_intensity" not in table
    assert table["nucleus_mean_intensity_gfp"] == ["", "2.0", "", "6.0"]


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        (
            "segment in/a.tif --channel 0 --table t.csv --measure red",
            1,
            "--measure red is not in in/a.tif, which has 0 (dna)",
        ),
        ("segment in -o out/ --table t.csv --properties round", 1, "'solidity'"),
        ("segment in/a.tif --channel 0 -o l.tif --measure all", 2, "Add --table"),
        ("segment in/a.tif --channel 0 -o l.ome.zarr --properties area", 2, "Add --table"),
        ("segment volume.tif --table t.csv --properties perimeter", 1, "only in a plane"),
        ("measure in/a.tif volume.tif -o t.csv", 1, "3 x 40 x 60"),
        ("measure in/a.tif mask.tif -o mask.tif", 1, ".csv"),
    ],
)
def test_refusals(refused, line, code, words):
    tifffile.imwrite("volume.tif", np.stack([LABELS] * 3), imagej=True, metadata={"axes": "ZYX"})
    assert words in refused(line, code)


def test_a_batch_is_done_again_for_other_columns(run):
    line = f"segment in -o out/ {BASINS} --table t.csv --skip-existing"
    run(line)
    assert "other columns" in run(f"{line} --measure 1").err
    assert "1 already done" in run(f"{line} --measure 1").out
    assert Path("t.csv").read_bytes().startswith(b"\xef\xbb\xbf")  # or Excel garbles the channel's name
    with pytest.warns(UserWarning, match="t.csv has the earlier regions"):
        table = fm.segment_files(
            "in", "out/", channel=0, relief="inverted", mask="mask.tif", measure=2, properties=["extent"]
        )
    assert table["mean_intensity_actin"][table["touches_border"]].tolist() == [200]


def test_a_batch_has_a_row_for_each_image_and_time(run):
    discs = np.hypot(*(np.indices((64, 64)) % 32 - 16)) < 8
    write("in/b.tif", [[100 * discs] * 2, [0 * discs] * 2], ["dna", "gfp"], "TCYX")
    Path("in/c.tif").write_text("no image")
    line = "segment in/b.tif in/c.tif -o out/ --channel 0 --mode nuclei --table t.csv --skip-existing"
    assert "out/images.csv" in run(line, 1).out
    table, sizes = read("out/images.csv"), np.array(read("t.csv")["size"], int)
    assert (table["name"], table["time"], table["regions"]) == (
        ["b", "b", "c"],
        ["0", "1", ""],
        ["4", "0", ""],
    )
    assert table["median_size"] == [str(np.median(sizes)), "", ""]
    assert float(table["physical_median_size"][0]) == np.median(sizes) / 4
    assert table["coverage"] == [str(sizes.sum() / 64**2), "0.0", ""]
    assert not table["error"][0] and "c.tif" in table["error"][2]
    assert "1 already done" in run(line, 1).out
    assert read("out/images.csv") == table


def test_the_table_of_images_has_warnings_and_replaces_no_other_file(run):
    np.save("=noise.npy", np.random.default_rng(0).random((64, 64)))
    Path("out").mkdir()
    Path("out/images.csv").write_text("well,dose\n")
    run("segment =noise.npy -o out/ --table out/images_1.csv")
    assert Path("out/images.csv").read_text() == "well,dose\n" and "label" in read("out/images_1.csv")
    table = read("out/images_2.csv")
    assert table["file"] == ["'=noise.npy"] and "noise" in table["warnings"][0]


def test_a_batch_is_measured_as_one_volume_only_on_request(run):
    Path("wells").mkdir()
    for well in (1, 2):
        np.save(f"wells/{well}.npy", np.eye(4) * well)
    run("segment wells -o found --regions 1")
    assert "2 regions" in run("measure wells found -o t.csv").out
    assert "1 region" in run("measure wells found -o t.csv --axes ZYX").out
