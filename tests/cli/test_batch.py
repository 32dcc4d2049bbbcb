import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from floodmorse import segment
from tests.files import forms
from tests.files.forms import noise


def make(*names):
    """Write a different plane under each name, and return the labels that each should get."""
    expected = {}
    for name in names:
        data = noise((12, 13), seed=list(name.encode()))
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        (forms.picture if name.lower().endswith(".png") else forms.plain_tiff)(Path(name), data)
        expected[name] = segment(data)
    return expected


def results(folder="out"):
    """Return the labels of each input, by the records."""
    found = {}
    for path in Path(folder).glob("*_labels.json"):
        source = json.loads(path.read_text())["inputs"][0]["path"].removeprefix("../")
        found[source] = tifffile.imread(path.with_suffix(".tif"))
    return found


def rows(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("inputs", ["in", "'in/*'", "in/a2.tif 'in/a10 é.TIF' in/[b].PNG in/../in/a2.tif"])
def test_a_folder_a_pattern_or_a_list(run, inputs):
    expected = make("in/a2.tif", "in/a10 é.TIF", "in/[b].PNG")
    Path("in/notes.txt").touch()
    Path("in/._a2.tif").touch()
    result = run(f"segment {inputs} -o out")
    np.testing.assert_equal(results(), expected)
    assert {path.name for path in Path("out").glob("*.tif")} == {
        "a2_labels.tif",
        "a10 é_labels.tif",
        "[b]_labels.tif",
    }
    assert result.out.index("a2.tif") < result.out.index("a10")
    assert "\x1b" not in result.out + result.err


def test_a_progress_bar_on_a_terminal(run, monkeypatch):
    make("in/a.tif", "in/[red]b.tif")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    result = run("segment in -o out")
    assert "2/2" in result.err and "[red]b.tif" in result.out


def test_inputs_with_one_name_do_not_collide(run):
    expected = make("x/a.tif", "x/a.png", "y/A.tif", "x_a.tif")
    run("segment x y x_a.tif -o out")
    np.testing.assert_equal(results(), expected)


def test_a_later_batch_does_not_take_an_earlier_one_s_names(run):
    expected = make("x/a.tif", "y/a.tif")
    run("segment x -o out")
    run("segment y -o out")
    np.testing.assert_equal(results(), expected)
    assert "2 already done" in run("segment y x -o out --skip-existing").out


def test_results_beside_their_images_are_not_inputs_and_replace_nobody_s_labels(run):
    make("in/a.tif", "in/a_labels.tif")
    drawn = Path("in/a_labels.tif").read_bytes()
    run("segment in/a.tif -o in --critical cells.tif")
    assert Path("in/a_labels.tif").read_bytes() == drawn
    assert "1 image segmented into in, 1 already done" in run("segment in -o in --skip-existing").out


def test_one_bad_file_does_not_stop_the_rest(run):
    expected = make("=a.tif", "c.tif")
    Path("b.tif").write_bytes(Path("c.tif").read_bytes()[:300])
    result = run("segment =a.tif b.tif gone.tif c.tif -o out --table out/all.csv", code=1)
    np.testing.assert_equal(results(), expected)
    assert [line.split()[0] for line in result.err.splitlines()] == ["Error:", "Error:"]
    assert "b.tif is damaged" in result.err and "2 failed" in result.out
    files = [row["file"] for row in rows("out/all.csv")]
    assert files == ["'=a.tif"] * expected["=a.tif"].max() + ["c.tif"] * expected["c.tif"].max()


def test_a_notice_names_its_image(run):
    make("a.tif", "b.tif")
    lines = run("segment a.tif b.tif -o out --regions 1000").err.splitlines()
    assert [line.split(": The image has only")[0] for line in lines] == ["Note: a.tif", "Note: b.tif"]


def test_resuming_keeps_finished_results_and_their_rows(run):
    make("in/a.tif", "in/b.tif", "in/c.tif")
    run("segment in -o out --table all.csv --critical cells.csv")
    whole, kept = rows("all.csv"), Path("out/a_labels.tif").stat().st_ino
    Path("out/b_cells.csv").unlink()
    Path("out/c_labels.json").unlink()
    out = run("segment in -o out --table all.csv --critical cells.csv --skip-existing").out
    assert "2 images segmented into out, 1 already done" in out
    assert (rows("all.csv"), Path("out/a_labels.tif").stat().st_ino) == (whole, kept)
    assert len(list(Path("out").glob("*.tif"))) == 3


def test_resuming_never_mixes_settings_or_keeps_a_stale_result(run):
    make("in/a.tif")
    run("segment in -o out --table all.csv")
    assert "other settings" in run("segment in -o out --regions 2 --skip-existing").err
    run("segment in -o out --regions 2 --skip-existing --table all.csv")
    assert len(rows("all.csv")) == 2
    forms.plain_tiff(Path("in/a.tif"), noise((5, 6)))
    assert "other inputs" in run("segment in -o out --regions 2 --skip-existing").err
    assert results()["in/a.tif"].shape == (5, 6)


def test_a_project_can_move_between_runs(run):
    make("old/in/a.tif")
    run("segment old/in -o old/out")
    shutil.move("old", "new")
    assert "1 already done" in run("segment new/in -o new/out --skip-existing").out


def test_a_batch_with_nothing_to_do_says_why(refused):
    make("a.tif")
    Path("empty").mkdir()
    assert "empty has no images" in refused("segment empty -o out")
    assert "No image matches *.czi" in refused("segment '*.czi' -o out")
    assert "a.tif is a file" in refused("segment a.tif -o a.tif/", 2)
    assert "no file or folder mask.tif" in refused("segment a.tif -o out --mask mask.tif")
