"""Results are never mixed, lost or left stale in silence."""

import csv
import errno
import itertools
import os
import zipfile
from collections import Counter
from pathlib import Path

import filelock
import numpy as np
import pytest
import tifffile
import zarr

import floodmorse as fm
from floodmorse.runtime import outputs
from tests.files.forms import noise
from tests.oracles.cases import discs

NAMES = ("a", "b", "c")


class Killed(BaseException):
    pass


@pytest.fixture
def plate(run):
    Path("in").mkdir()
    for seed, name in enumerate(NAMES):
        tifffile.imwrite(f"in/{name}.tif", noise((16, 16), np.uint8, seed))


def rows(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def sizes_of(name):
    try:
        labels = tifffile.imread(f"out/{name}_labels.tif")
        return Counter(labels[labels > 0].tolist()) if labels.shape == (16, 16) else None
    except Exception:
        return None


def kill_after(monkeypatch, count):
    """From that rename on, nothing more happens on the disk, so there is no tidying up either."""
    steps, is_dead = itertools.count(), []

    def dying(real, counts):
        def step(*arguments, **options):
            if is_dead or (counts and len(set(arguments)) > 1 and next(steps) == count):
                is_dead.append(True)
                raise Killed
            return real(*arguments, **options)

        return step

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, dying(getattr(os, name), name == "replace"))
    held, real = [], filelock.FileLock
    monkeypatch.setattr(filelock, "FileLock", lambda *a, **k: held.append(real(*a, **k)) or held[-1])
    return held


def check_agreement(said):
    """Each table and ROI set shows the labels beside it, or the run has said that it does not."""
    counts = {row["name"]: row for row in rows("out/images.csv")}
    table = rows("out/all.csv") if Path("out/all.csv").exists() else []
    for name in (path.name.removesuffix("_labels.json") for path in Path("out").glob("*_labels.json")):
        if f"{name}_labels.tif has changed" in said or not Path(f"out/{name}_labels.json").stat().st_size:
            continue
        sizes = sizes_of(name)
        assert counts[name]["regions"] == str(len(sizes))
        listed = {int(row["label"]): int(row["size"]) for row in table if row["file"] == f"in/{name}.tif"}
        assert listed in ({}, sizes) or "all.csv has the earlier regions" in said
        if (path := Path(f"out/{name}_rois.zip")).exists() and path.stat().st_size:
            assert len(zipfile.ZipFile(path).namelist()) == len(sizes) or "lost its record" in said


@pytest.mark.parametrize("seed", range(12))
def test_any_sequence_of_runs_and_accidents(plate, run, monkeypatch, seed):
    rng, corrections = np.random.default_rng(seed), {}
    line = "segment in -o out --regions 3 --table out/all.csv --outlines rois.zip"
    run(line)
    for _ in range(20):
        action, name = rng.choice(["batch", "redo", "resume", "kill", "correct", "damage"]), rng.choice(NAMES)
        labels = Path(f"out/{name}_labels.tif")
        if action == "correct" and Path(f"out/{name}_labels.json").exists():
            tifffile.imwrite(labels, 2 + noise((16, 16), seed=rng.integers(99)) % rng.integers(2, 9))
            corrections[labels] = labels.read_bytes()
        elif action == "damage":
            path = rng.choice([labels, Path(f"out/.tables/{name}.csv"), Path("out/images.csv")])
            if path.exists() and path not in corrections:
                os.truncate(path, rng.choice([0, path.stat().st_size // 2]))
        elif action != "correct":
            if action != "resume":
                extras = rng.choice(["--table out/all.csv", "--outlines rois.zip", ""], 2, replace=False)
                images = f"in/{name}.tif" if action == "redo" else "in"
                line = f"segment {images} -o out --regions {rng.integers(2, 7)} {' '.join(extras)}"
            with monkeypatch.context() as patch:
                locks = kill_after(patch, rng.integers(9)) if action == "kill" else []
                try:
                    said = run(line + " --skip-existing" * (action == "resume")).err
                except Killed:
                    said = None
            for lock in locks:
                lock.release(force=True)
            if said is not None:
                check_agreement(said)
        assert all(path.read_bytes() == content for path, content in corrections.items())
    check_agreement(run("segment in -o out --regions 3 --table out/all.csv --skip-existing").err)
    assert len(rows("out/all.csv")) == sum(len(sizes_of(name)) for name in NAMES)
    assert not list(Path("out").glob("images_*")) and len(rows("out/images.csv")) == 3


def test_redoing_one_image_keeps_the_others_in_every_table(plate, run):
    Path("in/bad.tif").touch()
    outputs = "--table all.csv --report all.html"
    run(f"segment in -o out --regions 3 {outputs}", 1)
    assert not run(f"segment in/b.tif -o out --regions 5 {outputs}").err
    counts = [(row["file"], row["regions"], bool(row["error"])) for row in rows("out/images.csv")]
    assert counts == [
        ("in/a.tif", "3", False),
        ("in/b.tif", "5", False),
        ("in/bad.tif", "", True),
        ("in/c.tif", "3", False),
    ]
    assert Counter(row["file"] for row in rows("all.csv")) == {"in/a.tif": 3, "in/b.tif": 5, "in/c.tif": 3}
    assert "c.tif" in Path("all.html").read_text()
    assert "all.csv has the earlier regions of c" not in run("segment in/a.tif -o out --table a.csv").err
    assert len({row["file"] for row in rows("a.csv")}) == 1


def test_outlines_stay_only_beside_their_own_labels(plate, run):
    run("segment in/a.tif -o out --regions 3 --outlines rois.zip")
    assert not run("segment in/a.tif -o out --regions 3").err and Path("out/a_rois.zip").exists()
    assert "a_rois.zip would not fit the new labels" in run("segment in/a.tif -o out --regions 4").err
    assert not Path("out/a_rois.zip").exists() and Path("out/replaced/1/a_rois.zip").exists()


def test_corrected_cells_and_nuclei_are_measured(run):
    tifffile.imwrite("a.tif", np.float32([discs(4)] * 2), imagej=True, metadata={"axes": "CYX"})
    line = "segment a.tif -o out --mode cells --nuclei 0 --nuclei-labels n.tif --table t.csv --skip-existing"
    run(line)
    cells, nuclei = tifffile.imread("out/a_labels.tif"), tifffile.imread("out/a_n.tif")
    fm.write_labels("out/a_n.tif", nuclei * (nuclei != 2))
    fm.write_labels("out/a_labels.tif", cells * (cells != 3))
    run(line)
    sizes = {row["label"]: row["nucleus_size"] for row in rows("t.csv")}
    assert sizes == {"1": str((nuclei == 1).sum()), "2": "0", "4": str((nuclei == 4).sum())}
    assert not (tifffile.imread("out/a_n.tif") == 2).any()


@pytest.mark.parametrize("name", ["l.tif", "l.ome.zarr"])
def test_an_output_has_one_owner(plate, run, name):
    with outputs.owning(Path(name)):
        assert "Another run is writing" in run(f"segment in/a.tif -o {name}", 1).err
        with pytest.raises(ValueError, match="Another run is writing"):
            fm.write_labels(name, noise((4, 4)))
    run(f"segment in/a.tif -o {name}")
    assert {path.name for path in Path().iterdir()} == {"in", name}


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("labels", ["l.tif", "l.ome.zarr"])
def test_a_table_that_is_opened_during_the_run_keeps_its_labels(plate, run, monkeypatch, labels, links):
    run(f"segment in/a.tif -o {labels} --regions 3 --table t.csv")
    real = os.replace

    def as_on_windows(source, target):
        if Path(target).name == "t.csv" and Path(source) != Path(target):
            raise PermissionError(errno.EACCES, "Access is denied")
        real(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", lambda *_: Path("none").stat())
    assert "close it there" in run(f"segment in/a.tif -o {labels} --regions 5 --table t.csv", 1).err
    assert fm.read_image(labels).data.max() == len(rows("t.csv")) == 3
    assert not list(Path().glob(".*"))


def test_a_table_that_is_open_stops_a_batch_before_any_work(plate, run, refused, monkeypatch):
    run("segment in -o out --regions 3 --table t.csv")
    real = os.replace
    monkeypatch.setattr(os, "replace", lambda a, b: real(a, "/" if Path(b).name == "t.csv" else b))
    assert "Cannot write t.csv" in refused("segment in -o out --regions 5 --table t.csv")


def test_a_disk_may_number_empty_files_alike_and_have_no_locks_or_flush(tmp_path, monkeypatch):
    real = os.stat

    def as_on_exfat(*arguments, **options):
        status = real(*arguments, **options)
        return status if status.st_size else os.stat_result((status[0], 1, *status[2:]))

    def unsupported(*_):
        raise OSError(errno.ENOTSUP, "Operation not supported")

    monkeypatch.setattr(os, "stat", as_on_exfat)
    monkeypatch.setattr(os, "fsync", unsupported)
    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    for name in ("l.tif", "t.csv"):
        (tmp_path / name).touch()
    np.save(tmp_path / "a.npy", noise((8, 8)))
    fm.segment_files(tmp_path / "a.npy", tmp_path / "l.tif", table=tmp_path / "t.csv", n_regions=2)
    assert len(rows(tmp_path / "t.csv")) == 2 and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("output", ["l.tif", "l.ome.zarr"])
@pytest.mark.parametrize(("shape", "axes"), [((10**6,) * 3, "ZYX"), ((10**8, 4, 4), "TYX")])
def test_a_header_beyond_the_limits_is_refused(refused, shape, axes, output):
    zarr.create_array("a.zarr", shape=shape, chunks=(64,) * 3, dtype="u2")
    assert "the limits are 1,000,000 time points" in refused(f"segment a.zarr --axes {axes} -o {output}")


def test_too_many_chunks_are_refused(refused):
    array = zarr.create_array("a.zarr", shape=(10**6,) * 2, chunks=(64,) * 2, dtype="u2")
    assert "976,562,500 chunks, and the limit" in refused("segment a.zarr -o l.ome.zarr --chunks 32")
    array.resize((10**9,) * 2)
    with pytest.raises(ValueError, match="array is too large"):
        fm.segment_chunked(array)
