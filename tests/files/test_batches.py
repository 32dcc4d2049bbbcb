"""Which files a batch takes, and whose results are whose."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import floodmorse
from floodmorse import segment
from floodmorse.files.batches.data_sets import DataSet
from tests.files import forms
from tests.files.forms import SPACING, noise

VOLUMES = {name: noise((2, 12, 13), seed=seed) for seed, name in enumerate(["left", "right"])}
OPTIONS = "--smooth 1 --persistence 20"  # those of the batch that was released


def plane(name, seed=0, modified=None):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    forms.plain_tiff(Path(name), noise((12, 13), np.uint8, seed))
    if modified:
        os.utime(name, (modified, modified))


def labels_in(folder):
    return {
        path.name.removesuffix("_labels.tif"): path.read_bytes() for path in Path(folder).glob("*_labels.tif")
    }


@pytest.fixture
def released(run, monkeypatch):
    """The batch that release 0.1.0 made of in/a.tif. Return its labels."""
    stored = Path(__file__).parents[1] / "released" / "0.1.0"
    shutil.copytree(stored / "in", "in")
    shutil.copytree(stored / "basins", "results")
    modified = json.loads(Path("results/a_labels.json").read_text())["inputs"][0]["modified"]
    os.utime("in/a.tif", (modified, modified))  # Git keeps no times
    monkeypatch.setattr(floodmorse, "__version__", "0.1.0")
    return labels_in("results")


@pytest.fixture
def current(run):
    """The same kind of batch from this version."""
    plane("in/a.tif", 1)
    run(f"segment in -o results {OPTIONS} --table results/all.csv")
    return labels_in("results")


@pytest.fixture(params=["released", "current"])
def earlier(request):
    return request.getfixturevalue(request.param)


def test_an_earlier_batch_resumes_with_its_table(run, earlier):
    table = Path("results/all.csv").read_text().splitlines()
    result = run(f"segment in -o results {OPTIONS} --table results/all.csv --skip-existing")
    assert ("1 already done" in result.out, result.err) == (True, "")
    assert Path("results/all.csv").read_text().replace("\\", "/").splitlines() == [
        row.replace("\\", "/") for row in table
    ]
    assert labels_in("results") == earlier


def test_another_version_s_batch_is_redone_under_the_same_names(run, earlier, monkeypatch):
    monkeypatch.setattr(floodmorse, "__version__", "99.0")
    assert (
        run(f"segment in -o results {OPTIONS} --table results/all.csv --skip-existing").err.count(
            "another version"
        )
        == 1
    )
    assert labels_in("results").keys() == earlier.keys()
    assert not Path("results/replaced").exists()


@pytest.mark.parametrize("moved", ["in", "results"])
def test_results_stay_their_image_s_when_either_has_moved(run, earlier, moved):
    Path("archive").mkdir()
    places = {"in": "in", "results": "results"} | {moved: shutil.move(moved, "archive/old")}
    plane("day2/a.tif", 3)
    assert "are named a_tif" in run(f"segment day2 -o {places['results']} {OPTIONS}").err
    again = run(f"segment {places['in']} day2 -o {places['results']} {OPTIONS} --skip-existing")
    assert "2 already done" in again.out
    assert labels_in(places["results"]).items() > earlier.items()


def test_an_image_that_has_moved_is_followed_so_its_old_place_is_free(run, earlier):
    shutil.move("in", "archive")
    run(f"segment archive -o results {OPTIONS} --skip-existing")
    plane("in/a.tif", 3)
    run(f"segment in -o results {OPTIONS}")
    assert labels_in("results").items() > earlier.items()


def test_another_image_in_the_same_place_costs_no_result(run, earlier):
    shutil.move("in", "archive")
    for number in (1, 2):
        before = labels_in("results")["a"]
        plane("in/a.tif", 2 + number)
        assert "a copy is kept" in run(f"segment in -o results {OPTIONS}").err
        assert labels_in(f"results/replaced/{number}") == {"a": before}
        assert Path(f"results/replaced/{number}/a_labels.json").exists()


def test_labels_that_someone_has_corrected_are_never_replaced(run, earlier):
    shape = tifffile.imread("results/a_labels.tif").shape
    corrected = forms.imagej(Path("results/a_labels.tif"), 2 + noise(shape) % 3).read_bytes()
    for options in ("--regions 2", "--regions 4 --skip-existing"):
        assert "has been corrected" in run(f"segment in -o results {options} --table all.csv").err
        assert labels_in("results") == {"a": corrected} and Path("all.csv").read_text().count("\n") == 4
    assert "already done" in run("segment in -o results --regions 4 --skip-existing --table all.csv").out
    assert "It is never replaced" in run("segment in -o results --mode membranes", 1).err
    assert labels_in("results") == {"a": corrected}


@pytest.mark.parametrize("other", ["--channel 1", "--time 1", "--mode membranes"])
def test_the_results_of_another_channel_time_or_mode_are_kept(run, other):
    forms.imagej(Path("a.tif"), noise((2, 2, 12, 13)), "TCYX")
    line = "segment a.tif -o results --channel 0 --time 0"
    run(line)
    run(f"{line} --min-size 2")
    tuned = labels_in("results")
    assert not Path("results/replaced").exists()
    assert f"another {other.split()[0]}, so a copy is kept" in run(f"{line} {other}").err
    assert labels_in("results/replaced/1") == tuned != labels_in("results")


@pytest.mark.parametrize(("digest", "time"), [(True, 1e9 + 0.25), (False, 1e9)])
def test_an_image_of_the_same_name_size_and_time_is_still_another(run, digest, time):
    plane("in/a.tif", 1, time)
    plane("day2/a.tif", 2, time)
    run("segment in -o results")
    if not digest:
        record = json.loads(Path("results/a_labels.json").read_text())
        del record["inputs"][0]["digest"]
        Path("results/a_labels.json").write_text(json.dumps(record))
    shutil.rmtree("in")
    assert "1 image segmented" in run("segment day2 -o results --skip-existing").out
    assert labels_in("results").keys() == {"a", "a_tif"}


def test_copies_of_an_image_each_get_results(run):
    plane("x/a.tif")
    run("segment x -o results")
    shutil.copytree("x", "y")
    run("segment y -o results")
    assert labels_in("results").keys() == {"a", "a_tif"}


def test_labels_with_no_record_beside_them_go_only_to_an_image_of_their_name(run):
    plane("a.tif", 1)
    forms.picture(Path("a.png"), noise((12, 13)))
    run("segment a.tif -o a_labels.tif")
    before = labels_in(".")
    run("segment a.png -o .")
    assert labels_in(".").items() > before.items()


def test_a_digest_samples_all_of_a_large_file(tmp_path):
    content, digests = bytearray(20 << 20), set()
    for changed in (0, 2 << 20, 19 << 20):
        content[changed : changed + (1 << 19)] = b"\1" * (1 << 19)
        (tmp_path / "a").write_bytes(content)
        digests.add(DataSet(tmp_path / "a", tmp_path).digest)
    assert len(digests) == 3


@pytest.mark.parametrize("xml_in", [None, "left_z0.ome.tif", "all.companion.ome"])
def test_each_position_of_a_set_is_done_once(run, xml_in):
    forms.ome_set(Path("set"), VOLUMES, xml_in=xml_in)
    assert "2 images segmented" in run("segment set -o all").out
    for name, volume in VOLUMES.items():
        np.testing.assert_array_equal(
            tifffile.imread(f"all/{name}_z0_labels.tif"), segment(volume, spacing=SPACING)
        )
    assert "1 already done" in run("segment set/right_z1.ome.tif -o all --skip-existing").out
    run("segment set -o one --series right")
    assert labels_in("one").keys() == {"right_z0"}


def test_the_files_of_one_set_are_one_image_outside_a_batch_too(run):
    forms.ome_set(Path("set"), {"left": VOLUMES["left"]})
    for inputs in ("set", "'set/*.tif'"):
        assert "as one stack" not in run(f"segment {inputs} -o labels.npy").err
        np.testing.assert_array_equal(np.load("labels.npy"), segment(VOLUMES["left"], spacing=SPACING))


def test_another_series_of_a_file_is_another_image(run):
    for name, volume in VOLUMES.items():
        forms.hdf5(Path("a.h5"), volume[0], name)
    run("segment a.h5 -o results --series 0")
    first = labels_in("results")
    run("segment a.h5 -o results --series right")
    run("segment a.h5 -o results --series 1")
    assert labels_in("results").keys() == {"a", "a_series1"} and labels_in("results")["a"] == first["a"]


@pytest.mark.parametrize("changed", ["set/left_z1.ome.tif", "set/all.companion.ome", "mask/left_z1.ome.tif"])
def test_resuming_sees_a_change_in_any_file_of_a_set(run, changed):
    for folder in ("set", "mask"):
        forms.ome_set(Path(folder), {"left": VOLUMES["left"]}, xml_in="all.companion.ome")
    line = "segment set/left_z0.ome.tif --mask mask/left_z0.ome.tif -o results --skip-existing"
    run(line)
    assert "1 already done" in run(line).out
    os.utime(changed, (1e9, 1e9))  # older, as a file from a backup is
    assert "other inputs" in run(line).err
    assert len(labels_in("results")) == 1


@pytest.mark.parametrize(
    "line",
    [
        "segment set/left_z0.ome.tif --series 0 -o set/right_z1.ome.tif",
        "segment set --series 1 -o set/left_z0.ome.tif",
        "segment set/all.companion.ome --series 1 --plot set/right_z0.ome.tif",
        "segment a.tif --series 0 --mask set/left_z0.ome.tif -o set/right_z0.ome.tif",
        "plot set/right_z1.ome.tif --series 1 -o set/left_z1.ome.tif",
    ],
)
def test_no_output_replaces_any_file_of_a_set(refused, line):
    forms.ome_set(Path("set"), VOLUMES, xml_in="all.companion.ome")
    forms.imagej(Path("a.tif"), VOLUMES["left"])
    assert "is an input" in refused(line)


@pytest.mark.parametrize("inputs", ["in", "'in/**/*'"])
def test_no_run_s_labels_or_figures_are_inputs(run, inputs):
    plane("in/a.tif")
    run("segment in -o in --regions 2 --critical cells.npy")
    for ending in ("png", "tif", "jpg"):
        run(f"segment in/a.tif --regions 2 --plot in/figure.{ending}")
    for ending in ("png", "ome.tif", "ome.zarr"):
        run(f"segment in/a.tif --regions 2 -o in/regions.{ending}")
    assert "8 in all" in run(f"segment {inputs} -o second --regions 2").err
    assert labels_in("second").keys() == {"a"}


def test_results_are_inputs_only_when_nothing_else_is_named(run, refused, earlier):
    assert "only the results" in refused("segment results -o second")
    plane("in/b.tif")
    run("segment in/b.tif results/a_labels.tif -o second")
    assert labels_in("second").keys() == {"b"}
    run("segment results/a_labels.tif -o second")
    assert labels_in("second").keys() == {"b", "a_labels"}


@pytest.mark.parametrize("inputs", ["in", "'in/*'"])
def test_an_image_under_any_name_is_done_or_mentioned(run, inputs):
    for name in ("a.svs", "b.dat", "c"):
        plane(f"in/{name}")
    forms.ngff(Path("in/store"), noise((12, 13)), "0.5")
    forms.hdf5(Path("in/project.ilp"), noise((12, 13)))
    Path("in/d.oib").write_bytes(b"\xd0\xcf\x11\xe0")
    Path("in/notes.txt").write_text("stained on Monday")
    notices = run(f"segment {inputs} -o results --regions 2").err
    assert labels_in("results").keys() == {"a", "b", "c", "store"}
    assert "d.oib" in notices and "project.ilp" in notices and "notes" not in notices


@pytest.mark.parametrize(
    "pattern",
    ["plate [1]/*/*.tif", "*/day [2]/*", "plate [1]/day [2]/a [3]*", "plate [1]/day [2]/[ab] *.tif"],
)
def test_brackets_in_a_pattern_may_be_part_of_a_name(run, pattern):
    plane("plate [1]/day [2]/a [3].tif")
    plane("plate 1/day 2/other.tif")
    run(f"segment '{pattern}' -o results")
    assert labels_in("results").keys() == {"a [3]"}
