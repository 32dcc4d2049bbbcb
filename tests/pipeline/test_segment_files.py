import csv
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import tifffile

import floodmorse as fm
from tests.files import forms
from tests.files.forms import noise
from tests.oracles.cases import sample


@pytest.fixture(autouse=True)
def _images(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    nuclei = sample("nuclei.tif")
    forms.plain_tiff(Path("in/a.tif"), nuclei[:128, :128])
    forms.imagej(Path("in/=é.tif"), np.stack([nuclei[128:256, :128], nuclei[:128, 128:256]]), "TYX", {})
    forms.plain_tiff(Path("mask.tif"), np.tri(128, k=60, dtype=np.uint8))


def take(*names):
    """Return the bytes of all the files at or under these names, and remove them."""
    files = [file for name in names for file in (Path(name), *Path(name).rglob("*")) if file.is_file()]
    found = {str(file): file.read_bytes() for file in files}
    for file in files:
        file.unlink()
    return found


@pytest.mark.filterwarnings("ignore::UserWarning")  # a mode may doubt its result
@pytest.mark.parametrize(
    ("flags", "options"),
    [
        (
            "--mode nuclei --diameter 20 --clear-border",
            {"mode": "nuclei", "diameter": 20, "clear_border": True},
        ),
        ("--mode membranes --channel 0 --spacing 2", {"mode": "membranes", "channel": 0, "spacing": 2}),
        (
            "--regions 9 --smooth 2 --mask mask.tif --critical c.csv --spacing 1,2",
            {
                "n_regions": 9,
                "smooth": 2,
                "mask": "mask.tif",
                "critical": "c.csv",
                "spacing": {"X": 2, "Y": 1},
            },
        ),
        ("--markers mask.tif --lines", {"markers": Path("mask.tif"), "lines": True}),
    ],
)
@pytest.mark.parametrize(("inputs", "output"), [("in", "out"), ("in/=é.tif", "out.tif")])
def test_python_writes_the_same_bytes_as_the_command(run, inputs, output, flags, options):
    run(f"segment {inputs} -o {output} --table t.csv {flags}")
    expected = take(output, "t.csv", "c.csv")
    table = fm.segment_files(inputs, output, table="t.csv", **options)
    with Path("t.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert take(output, "t.csv", "c.csv") == expected and len(expected) >= 2

    assert list(table) == list(rows[0])
    for name in table.keys() - {"file"}:
        np.testing.assert_array_equal(table[name], [float(row[name] or "nan") for row in rows])
    assert table["label"].dtype.kind == table["size"].dtype.kind == "i"


def test_the_table_is_returned_whether_or_not_anything_is_written():
    table = fm.segment_files(Path("in/a.tif"), None, n_regions=4)
    assert table["size"].sum() == 128**2 and table["label"].tolist() == [1, 2, 3, 4]
    assert sorted(path.name for path in Path().iterdir()) == ["in", "mask.tif"]


def test_python_and_the_command_resume_each_other_s_batches(run):
    whole = fm.segment_files(Path("in").glob("*.tif"), "out", regions=3, channel=0)
    assert sorted(whole["file"]) == ["in/=é.tif"] * 6 + ["in/a.tif"] * 3
    assert "2 already done" in run("segment in -o out --regions 3 --channel 0 --skip-existing").out
    kept = Path("out/a_labels.tif").stat().st_ino
    resumed = fm.segment_files("in/*.tif", "out", n_regions=3, channel=0, skip_existing=True)
    assert Path("out/a_labels.tif").stat().st_ino == kept
    assert sorted(resumed["size"]) == sorted(whole["size"])


def test_a_bad_file_is_a_warning_unless_there_is_no_other():
    Path("in/broken.tif").write_bytes(Path("in/a.tif").read_bytes()[:300])
    with pytest.warns(UserWarning, match="left out. in/broken.tif is damaged"):
        assert set(fm.segment_files("in", "out", n_regions=2)["file"]) == {"in/a.tif", "in/=é.tif"}
    with pytest.raises(ValueError, match=r"broken\.tif is damaged"):
        fm.segment_files(["in/broken.tif"], "out")


def test_a_warning_in_a_batch_names_its_image():
    np.save("holes.npy", [[1, np.nan, 0]])
    with pytest.warns(UserWarning, match=r"^holes\.npy: The image has 1 NaN"):
        fm.segment_files(["in/a.tif", "holes.npy"], "out")


def test_chunks():
    assert fm.segment_files("in/a.tif", "out.ome.zarr", chunks=64, persistence=9) == {}
    expected = fm.segment(tifffile.imread("in/a.tif"), persistence=9)
    np.testing.assert_array_equal(fm.read_image("out.ome.zarr").data, expected)


def test_a_folder_that_is_read_as_one_stack_says_so(run):
    Path("pile").mkdir()
    for number in range(3):
        forms.plain_tiff(Path(f"pile/field{number}.tif"), noise((9, 9), seed=number))
    note = run("segment pile -o out.tif").err
    assert "3 images in pile are read as one stack" in note and "-o results/" in note
    assert fm.read_image("out.tif").axes == "ZYX"
    with pytest.warns(UserWarning, match="output='results/'"):
        fm.segment_files("pile", "out.tif")
    assert "one stack" not in run("segment pile -o out.tif --axes ZYX").err + run("segment pile -o out").err


@pytest.mark.parametrize(
    ("inputs", "options", "name", "cause"),
    [
        ("in", {"mode": "nuclei", "n_regions": 3}, "n_regions", "^n_regions does not apply to mode='nuclei'"),
        ("in", {"mode": "nuclei", "diametre": 3}, "diametre", "Those of mode='nuclei' are diameter, "),
        ("in", {"mode": "nuclei", "full_output": False}, "full_output", "no setting"),
        ("in", {"mode": "nuclei", "split": 2}, "split", "from 0 to 1"),
        ("in", {"mode": "nuclei", "clear_border": 3}, "clear_border", "True or False"),
        ("in", {"markers": np.ones((128, 128))}, "markers", "name of a file"),
        ("in", {"spacing": (1, -1)}, "spacing", "positive"),
        (np.ones((9, 9)), {}, "inputs", "name of a file"),
        ([], {}, "inputs", "is empty"),
    ],
)
def test_a_bad_argument_is_named_before_anything_is_written(inputs, options, name, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        fm.segment_files(inputs, "out", **options)
    assert raised.value.argument == name and not Path("out").exists()


@pytest.mark.parametrize(
    ("inputs", "output", "what"), [("in", "out", "images"), ("in/=é.tif", None, "frames")]
)
def test_progress_shows_in_a_terminal_and_not_in_a_pipe(monkeypatch, capsys, inputs, output, what):
    fm.segment_files(inputs, output)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    fm.segment_files(inputs, output, progress=False)
    assert capsys.readouterr() == ("", "")
    fm.segment_files(inputs, output)
    shown = capsys.readouterr().err
    assert "2/2" in shown and [word for word in ("images", "frames") if word in shown] == [what]


def test_progress_shows_in_a_notebook(monkeypatch):
    shown = []

    def show(picture, **_):
        shown.append(picture["text/html"])
        return SimpleNamespace(update=show)

    ipython = SimpleNamespace(
        get_ipython=lambda: SimpleNamespace(kernel="running"), display=SimpleNamespace(display=show)
    )
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    shutil.copy("in/a.tif", "in/b.tif")
    fm.segment_files("in", "out")
    assert 'value="0" max="3"' in shown[0] and 'value="3" max="3"' in shown[-1]
