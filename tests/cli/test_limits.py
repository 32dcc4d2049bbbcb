"""Real processes that are killed, or run out of disk or memory."""

import errno
import os
import struct
import subprocess
import sys
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile

from floodmorse import segment
from tests.files import forms
from tests.files.forms import noise

pytest.importorskip("resource")

BATCH = "segment in -o out --table all.csv"


def spawn(prelude, *lines):
    """Run command lines in a new process, after some Python that sets its conditions."""
    script = f"import os, resource, signal, sys\nfrom floodmorse.cli.main import main\n{prelude}\n"
    script += "sys.exit(max([main(line.split()) for line in sys.argv[1:]]))"
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(
        [sys.executable, "-c", script, *lines], capture_output=True, text=True, env=environment
    )


@pytest.fixture
def batch(run):
    """Write three images, of which the second is the largest. Return a check of the finished batch."""
    Path("in").mkdir()
    images = {"a": noise((12, 13)), "b": noise((160, 160)), "c": noise((13, 12))}
    for name, data in images.items():
        forms.plain_tiff(Path("in", f"{name}.tif"), data)
    run(BATCH.replace("out", "reference").replace("all", "reference"))

    def finish(whole):
        assert sorted(path.name[0] for path in Path("out").glob("*_labels.tif")) == whole
        for name in whole:
            np.testing.assert_array_equal(tifffile.imread(f"out/{name}_labels.tif"), segment(images[name]))
        assert f"{len(whole)} already done" in run(f"{BATCH} --skip-existing").out
        assert Path("all.csv").read_bytes() == Path("reference.csv").read_bytes()
        assert {path.name for path in Path("out").rglob("*")} == {
            p.name for p in Path("reference").rglob("*")
        }
        assert Path("out/b_labels.tif").read_bytes() == Path("reference/b_labels.tif").read_bytes()

    return finish


def test_a_batch_killed_in_mid_write_is_finished_by_a_second_run(batch):
    killer = """
import tifffile
write = tifffile.TiffWriter.write
def write_half(self, *arguments, **options):
    write(self, *arguments, **options)
    if options["shape"] == (160, 160):
        self.filehandle.flush()
        os.ftruncate(self.filehandle.fileno(), 5000)
        os.kill(os.getpid(), signal.SIGKILL)
tifffile.TiffWriter.write = write_half
"""
    assert spawn(killer, BATCH).returncode == -9
    assert [path.stat().st_size for path in Path("out").glob(".*.part")] == [5000]
    batch(["a"])


def test_a_batch_whose_writes_the_system_cuts_short_is_finished_by_a_second_run(batch):
    limit = "resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))"
    # The first run compiles while the cache can still be written.
    done = spawn(f"main('segment in -o first --table first.csv'.split())\n{limit}", BATCH)
    assert done.returncode == 1
    assert "Error: in/b.tif: Cannot write out/b_labels.tif" in done.stderr and "Traceback" not in done.stderr
    assert not list(Path("out").rglob("*.part"))
    batch(["a", "c"])


def test_a_disk_that_fills_and_stays_full(batch, run, monkeypatch):
    room = iter(range(3))  # for the labels, the rows and the record of one image

    def fsync(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert "Cannot write out/c_labels.tif: No space left" in run(BATCH, code=1).err
    assert not Path("all.csv").exists()
    batch(["a"])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_headers_that_claim_a_terabyte_are_refused_under_a_gigabyte_cap(run):
    side = 10**6
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "|u1", "fortran_order": False, "shape": (side, side)}
        )
    with tifffile.TiffFile(forms.plain_tiff(Path("a.tif"), noise((4, 4), np.uint8)), mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength"):
            file.pages.first.tags[tag].overwrite(side)
    png = bytearray(forms.picture(Path("a.png"), noise((4, 4), np.uint8)).read_bytes())
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    Path("a.png").write_bytes(png)
    pytest.importorskip("zarr").create_array("a.zarr", shape=(side, side), chunks=(999, 999), dtype="u1")

    names = ["a.npy", "a.tif", "a.png", "a.zarr"]
    cap = "resource.setrlimit(resource.RLIMIT_AS, (10**9, 10**9))"
    done = spawn(cap, *(f"segment {name} -o b.tif" for name in names))
    assert done.returncode == 1 and not Path("b.tif").exists()
    for name, line in zip(names, done.stderr.splitlines(), strict=True):
        assert line.startswith(f"Error: {name} is too large")
        assert all(fact in line for fact in ("take 1 TB", "1 GB of memory", "--chunks"))
    assert "1 TB" in run("info a.zarr").out


def test_a_time_series_too_long_for_the_disk_is_refused(refused):
    zarr = pytest.importorskip("zarr")
    zarr.create_array(
        "a.zarr", shape=(10**6, 9999, 9999), chunks=(1, 999, 999), dtype="u1", dimension_names=list("tyx")
    )
    assert "--time 0" in refused("segment a.zarr -o b.tif")
