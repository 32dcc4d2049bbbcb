import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

import floodmorse
from floodmorse import Stack, flood, read_image, segment
from floodmorse.imaging.reliefs import make_relief
from floodmorse.modes.base import Mode
from tests.files import forms
from tests.files.forms import CALIBRATED, PLAIN, SPACING, noise

IMAGES = Path(__file__).parents[2] / "images"


def table(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def record(name):
    with tifffile.TiffFile(name) as file:
        return json.loads(file.imagej_metadata["Info"])


@pytest.fixture
def plane(tmp_path):
    forms.plain_tiff(tmp_path / "a.tif", noise((20, 30)))
    return noise((20, 30))


@pytest.mark.parametrize("name", CALIBRATED)
def test_every_form_of_a_volume_gives_segment_s_labels(run, tmp_path, name):
    data = noise((5, 20, 37))
    CALIBRATED[name](tmp_path / name, data)
    run(f"segment {name} -o labels.tif")
    labels = read_image("labels.tif")
    assert (labels.axes, tuple(labels.spacing.values())) == ("ZYX", SPACING)
    np.testing.assert_array_equal(labels.data, segment(data, spacing=SPACING))
    assert not np.array_equal(labels.data, segment(data))


@pytest.mark.parametrize("name", PLAIN)
def test_every_form_of_a_plane_gives_segment_s_labels(run, tmp_path, name):
    data = noise((20, 37), np.uint8)
    PLAIN[name](tmp_path / name, data)
    assert "Note" not in run(f"segment {name} -o labels.npy").err
    np.testing.assert_array_equal(np.load("labels.npy"), segment(data), strict=True)


@pytest.mark.parametrize(
    ("flags", "arguments"),
    [
        ("--persistence 60", {"persistence": 60}),
        ("--persistence auto", {"persistence": "auto"}),
        ("--regions 7 --lines", {"n_regions": 7, "lines": True}),
        ("--min-size 20 --workers 1", {"min_size": 20}),
        ("--complex freudenthal --scheme minmax", {"complex": "freudenthal", "scheme": "minmax"}),
        ("--spacing 3,1", {"spacing": (3, 1)}),
    ],
)
def test_flags_are_segment_s_arguments(run, plane, flags, arguments):
    expected = segment(plane, **arguments)
    assert f"{expected.max()} region" in run(f"segment a.tif -o b.png --table b.csv {flags}").out
    np.testing.assert_array_equal(read_image("b.png").data, expected)
    assert [int(row["size"]) for row in table("b.csv")] == np.bincount(expected.ravel())[1:].tolist()


@pytest.mark.filterwarnings("ignore:The image has no clear foreground")  # it is noise
@pytest.mark.parametrize("kind", ["inverted", "gradient", "distance"])
def test_relief_and_mask(run, plane, kind):
    mask = np.tri(20, 30, 10, bool)
    forms.picture(Path("mask.png"), mask)
    run(f"segment a.tif -o b.npy --relief {kind} --smooth 1 --mask mask.png")
    relief, inside = make_relief(plane, kind, smooth=1, mask=mask)
    np.testing.assert_array_equal(np.load("b.npy"), segment(relief, mask=inside))


def test_markers_as_points_or_as_any_label_image(run, plane):
    markers = np.zeros(plane.shape, np.uint8)
    markers[3, 4], markers[15, 20] = 1, 2
    Path("seeds.CSV").write_text("x,y\n4,3\n20,15\n")
    forms.plain_tiff(Path("seeds.tif"), markers)
    forms.picture(Path("painted.png"), markers, palette=[[0, 0, 0], [255, 0, 0], [0, 76, 0]])
    for name in ("seeds.CSV", "seeds.tif", "painted.png"):
        assert "2 regions" in run(f"segment a.tif -o b.npy --markers {name} --table b.csv").out
        np.testing.assert_array_equal(np.load("b.npy"), segment(plane, markers=markers))


def test_a_black_and_white_seed_image_gives_a_region_for_each_spot(run, plane):
    spots = np.zeros(plane.shape, bool)
    spots[3, 4:6] = spots[15, 20] = True
    forms.plain_tiff(Path("maxima.tif"), spots * np.uint8(255))
    assert "2 regions" in run("segment a.tif -o b.npy --markers maxima.tif").out
    np.testing.assert_array_equal(np.load("b.npy"), segment(plane, markers=spots))


def test_critical_cells_and_the_figure(run, plane):
    sequence = flood(Stack.from_image(plane))
    shutil.copy("a.tif", "$_{[red]a$.tif")
    out = run("segment '$_{[red]a$.tif' --critical c.csv --plot p.PNG --regions 5").out
    assert out.startswith("$_{[red]a$.tif: 20 x 30")
    assert tuple(np.bincount([int(row["dimension"]) for row in table("c.csv")])) == sequence.morse_vector
    with PIL.Image.open("p.PNG") as figure:
        assert len(np.unique(figure)) > 20
    run("segment a.tif --critical c.tif")
    np.testing.assert_array_equal(tifffile.imread("c.tif"), sequence.critical_image(), strict=True)


@pytest.mark.parametrize(("mode", "flags"), [("nuclei", "--split 0.7"), ("membranes", "--boundaries dark")])
def test_a_mode_prints_and_records_settings_that_repeat_it(run, mode, flags):
    name = "nuclei.tif" if mode == "nuclei" else "membranes.png"
    image = floodmorse.read_image(IMAGES / name).data[:128, :128]
    image = image if mode == "nuclei" else ~image
    forms.plain_tiff(Path("a.tif"), image)
    out = run(f"segment a.tif -o b.tif --mode {mode} {flags} --table b.csv").out
    arguments = {"split": 0.7} if mode == "nuclei" else {"boundaries": "dark"}
    expected = getattr(floodmorse, f"segment_{mode}")(image, **arguments, full_output=True)
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected.labels)
    assert len(table("b.csv")) == expected.labels.max() > 1
    assert record("b.tif")["frames"][0]["chosen"]["diameter"] == expected.settings["diameter"]
    run(f"segment a.tif -o c.tif --mode {mode} {out.splitlines()[1].removeprefix('  settings:')}")
    np.testing.assert_array_equal(tifffile.imread("c.tif"), expected.labels)


def test_the_record_has_its_versions_and_settings(run, plane):
    run("segment a.tif -o b.tif --persistence inf")
    saved = record("b.tif")
    assert (saved["format_version"], saved["floodmorse_version"]) == (1, floodmorse.__version__)
    assert (saved["settings"]["persistence"], saved["frames"][0]["regions"]) == ("inf", 1)


def test_a_time_series_is_done_frame_by_frame(run, refused):
    data, mask = noise((3, 2, 12, 13)), noise((3, 12, 13), seed=1) > 30
    forms.imagej(Path("a.tif"), data, "TCYX", {"Labels": ["DAPI", "GFP"] * 3, "finterval": 5})
    np.save("mask.npy", mask)
    assert "0 (DAPI), 1 (GFP). Pick one, as in --channel 0" in refused("segment a.tif -o b.tif")
    assert "--time 0" in refused("segment a.tif --channel 1 --plot p.png", 2)
    expected = [segment(data[time, 1], mask=mask[time], spacing=SPACING[1:]) for time in range(3)]
    run("segment a.tif -o b.tif --channel gfp --mask mask.npy --table b.csv")
    assert read_image("b.tif").axes == "TYX"
    assert json.loads(run("info b.tif --json").out)["series"][0]["interval"] == 5
    np.testing.assert_array_equal(read_image("b.tif").data, expected)
    assert np.bincount([int(row["time"]) for row in table("b.csv")]).tolist() == [
        one.max() for one in expected
    ]
    run("segment a.tif -o b.tif --channel 1 --mask mask.npy --time 2")
    np.testing.assert_array_equal(read_image("b.tif").data, expected[2])


def test_bare_pages_ask_for_axes_and_a_stack_can_be_flattened(run, refused):
    data, mask = noise((5, 12, 13)), noise((5, 12, 13), seed=1) > 150
    forms.plain_tiff(Path("a.tif"), data)
    np.save("mask.npy", mask)
    assert "--axes ZYX for depth, --axes TYX for time" in refused("segment a.tif -o b.npy")
    run("segment a.tif -o b.npy --axes ZYX --project max --mask mask.npy --spacing 9,1,1")
    np.testing.assert_array_equal(np.load("b.npy"), segment(data.max(axis=0), mask=mask.any(axis=0)))


def test_a_hint_only_when_the_result_is_plainly_over_segmented(run):
    for name in ("nuclei.tif", "cell.png"):
        shutil.copy(IMAGES / name, name)
        assert run(f"segment {name} -o b.tif").err.startswith("Hint: ")
    assert not run("segment nuclei.tif -o b.tif --relief inverted --smooth 3 --persistence 5").err
    assert not run("segment nuclei.tif -o b.tif --regions 20000").err


def test_a_warning_is_one_line(run):
    np.save("a.npy", [[1, np.nan, 0]])
    (line,) = run("segment a.npy -o b.npy").err.splitlines()
    assert line.startswith("Note: The image has 1 NaN")


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        ("--persistence -1", 1, "--persistence must be zero or a positive number"),
        ("--persistence deep", 2, "--persistence must be a depth such as 0.5, or auto"),
        ("--persistence 1 --regions 2", 1, "--persistence and --regions each decide"),
        ("--regions 2 --markers a.tif", 1, "--regions and --markers each decide"),
        ("--min-size 2 --markers a.tif", 1, "--min-size would remove seeds, so it cannot go with --markers"),
        ("--regions 0", 1, "--regions must be"),
        ("--regions many", 2, "--regions"),
        ("--smooth 1e9", 1, "--smooth is 1e+09 pixels"),
        ("--workers 0", 1, "--workers must be"),
        ("--scheme best", 1, "Unknown --scheme 'best'. Choose one of: 'maximal'"),
        ("--mode organs", 1, "Unknown --mode"),
        ("--mode nuclei --persistence 0", 2, "--persistence does not apply to --mode nuclei"),
        ("--mode nuclei --boundaries dark", 2, "--boundaries does not apply to --mode nuclei"),
        ("--mode membranes --critical c.csv", 2, "--critical does not apply"),
        ("--mode nuclei --diameter -4", 1, "--diameter must be"),
        ("--diameter 9", 2, "use --mode nuclei or --mode membranes"),
        ("--spacing 1,0", 2, "--spacing must be"),
        ("--spacing 1,2,3", 2, "needs 2: Y,X"),
        ("--channel 1", 1, "--channel 1 is not in a.tif, which has only 0"),
        ("--time -1", 1, "--time -1 is not in a.tif"),
        ("--mask small.npy", 1, "small.npy is 4 x 5 (YX), but a.tif is 20 x 30"),
        ("--mask gone.tif", 1, "no file or folder gone.tif"),
        ("--table nowhere/t.csv", 1, "no folder nowhere"),
        ("--table t.xlsx", 1, "End the name with one of: .csv"),
        ("--critical b.tif", 1, "b.tif is named for two outputs"),
        ("--critical a.tif", 1, "a.tif is an input"),
        ("--skip-existing", 2, "Give -o a folder"),
        ("small.npy", 2, "2 images, so -o must name a folder"),
        ("--persistance 3", 2, "--persistence"),
    ],
)
def test_bad_options_are_refused_by_name(refused, plane, flags, code, cause):
    np.save("small.npy", np.ones((4, 5)))
    assert cause in refused(f"segment a.tif -o b.tif {flags}", code)


def test_outputs_are_checked_before_the_work(refused, plane, monkeypatch):
    monkeypatch.delattr(Mode, "segment")
    forms.slices(Path("stack"), noise((2, 6, 7)))
    Path("folder.tif").mkdir()
    assert "is an input" in refused("segment stack -o 'stack/Slice 9.TIF'")
    assert "one plane" in refused("segment stack -o b.png")
    assert "is a folder" in refused("segment a.tif -o folder.tif")
    assert ".tif, .tiff, .png, .npy" in refused("segment a.tif -o b.jpg")
    assert "Add -o labels.tif" in refused("segment a.tif", 2)
    assert "too long" in refused(f"segment a.tif -o {'n' * 300}.tif")


def test_a_late_failure_leaves_no_output(refused):
    np.save("a.npy", np.indices((400, 400)).sum(axis=0).astype(np.uint8) % 2)
    assert "80,000" in refused("segment a.npy -o b.png --table b.csv")


def test_info(run):
    forms.imagej(Path("[b]é.tif"), noise((3, 2, 6, 7)), "ZCYX", {"Labels": ["DAPI", "\x1b[2J"] * 3})
    text = run("info [b]é.tif").out
    for fact in (
        "[b]é.tif: TIFF",
        "ZCYX",
        "3 x 2 x 6 x 7",
        "uint16",
        "Z 2 um, Y 0.5 um",
        "0 (DAPI), 1 (\\x1b[2J)",
    ):
        assert fact in text
    facts = json.loads(run("info [b]é.tif --json").out)
    assert (facts["format_version"], facts["series"][0]["shape"]) == (1, [3, 2, 6, 7])
    assert facts["series"][0]["spacing"] == {"Z": 2, "Y": 0.5, "X": 0.25}


def test_a_file_named_like_a_setting_keeps_its_name(run, plane):
    colours = np.stack([plane, plane // 2, plane], axis=-1).astype(np.uint8)
    forms.picture(Path("clear_border.png"), colours)
    assert run("segment clear_border.png -o b.tif --regions 2").err.startswith(
        "Note: clear_border.png is in colour"
    )


@pytest.mark.parametrize(
    "command", ["", "segment", "compare", "score", "persistence", "plot", "info", "view"]
)
def test_help_shows_no_python_types(run, command):
    text = run(f"{command} --help").out
    assert text.startswith(f"Usage: floodmorse {command}") and "-h, --help" in text
    assert not set("<>{}") & set(text.replace("{well}_s{site}_{channel}", ""))


def test_help_and_version(run):
    assert "segment" in run("").out
    assert "--persistence" in run("segment --help").out
    done = subprocess.run([sys.executable, "-m", "floodmorse", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"floodmorse {floodmorse.__version__}\n")
