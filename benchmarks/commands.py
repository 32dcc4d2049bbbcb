"""Whole commands, each in a new process."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import tifffile
from measuring import heading, row, seconds
from workloads import plane

_NUCLEI = str(Path(__file__).resolve().parents[1] / "images" / "nuclei.tif")


def _python(folder: str, *arguments: str, **variables: str) -> None:
    line, environment = [sys.executable, *arguments], os.environ | variables
    subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)


def command() -> None:
    """The whole command on a 512² image, with its kernels cached."""
    heading("Start to finish, s", "command", "floodmorse", "a scikit-image script", "lead")
    script = (
        "import tifffile; from skimage.segmentation import watershed; "
        "tifffile.imwrite('theirs.tif', watershed(tifffile.imread('in.tif')))"
    )
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "in.tif"), plane(512))
        lines = (
            ["-m", "floodmorse", "segment", "in.tif", "-o", "ours.tif"],
            ["-m", "floodmorse", "--help"],
            ["-c", script],
        )
        ours, helping, theirs = seconds(*(partial(_python, folder, *line) for line in lines))
    row("`segment` on 512² of `plane-u8`", ours, theirs, theirs / ours)
    row("`--help`", helping, theirs, theirs / helping)


def first_run() -> None:
    """Commands on a sample, with an empty cache of kernels and then again. The last is the README's."""
    heading(
        "The first run, s", "`floodmorse segment`", "first run", "second run", "ratio", "kernels compiled"
    )
    for options in ([], ["--mode", "nuclei"], ["--mode", "nuclei", "--plot", "nuclei.png"]):
        with tempfile.TemporaryDirectory() as folder:
            line = ["-m", "floodmorse", "segment", _NUCLEI, "-o", "labels.tif", *options]
            run = partial(_python, folder, *line, NUMBA_CACHE_DIR=folder)
            start = time.perf_counter()
            run()
            first, (second,) = time.perf_counter() - start, seconds(run)
            kernels = len(list(Path(folder).rglob("*.nbc")))
        row(f"`{' '.join(options)}`" if options else "no options", first, second, first / second, kernels)
