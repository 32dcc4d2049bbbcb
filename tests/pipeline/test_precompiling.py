"""Compiling a mode in several processes, from a rehearsal that compiles nothing."""

from contextlib import nullcontext
from pathlib import Path

import numba
import numpy as np
import pytest
import tifffile

import floodmorse as fm
from floodmorse.modes import objects
from floodmorse.modes.registry import MODES
from floodmorse.pipeline import precompiling
from floodmorse.runtime import tables
from floodmorse.runtime.compiled import Kernel
from floodmorse.runtime.interpreting import interpreted
from tests.modes.scenes import mosaic, photograph

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NUCLEI = tifffile.imread(Path(__file__).parents[2] / "images" / "nuclei.tif")[:200, :240]
WALLS = photograph(mosaic(30, (5, 5))[2] < 1.5)
DNA = photograph(mosaic(30, (5, 5))[1] < 6)


def test_kernels_give_the_same_labels_as_plain_python():
    image = np.random.default_rng(0).integers(5, size=(12, 13)).astype(np.float32) / 3

    def job():
        return fm.segment(image, persistence=1), fm.watershed(image, 4)

    usual, (labels, calls) = Kernel.__call__, interpreted(job)
    assert len(calls) > 10 and Kernel.__call__ is usual
    np.testing.assert_array_equal(labels, job())


@pytest.mark.parametrize("name", ["nuclei", "membranes", "cells"])
def test_a_rehearsal_foresees_nearly_every_kernel_and_type_of_a_real_run(monkeypatch, name):
    foreseen, real = set(precompiling.rehearse(MODES[name])), set()

    def watched(kernel, *arguments):
        real.add((kernel, tuple(map(numba.typeof, arguments))))
        return kernel.dispatcher(*arguments)

    monkeypatch.setattr(Kernel, "__call__", watched)
    channels = {"nuclei": DNA} if name == "cells" else {}
    getattr(fm, f"segment_{name}")(NUCLEI if name == "nuclei" else WALLS, workers=1, **channels)
    assert len(real - foreseen) < len(real) / 5, [kernel.__name__ for kernel, _ in real - foreseen]
    assert len(foreseen - real) < len(real) / 10, [kernel.__name__ for kernel, _ in foreseen - real]


def test_a_process_compiles_into_the_cache_only_the_files_that_no_other_has_taken(tmp_path, monkeypatch):
    mode, claims = MODES["membranes"], tmp_path / "claims"
    for module in {call.kernel.__module__ for call in precompiling.rehearse(mode)} - {objects.__name__}:
        (claims / module).mkdir(parents=True)
    monkeypatch.setattr(precompiling.tempfile, "TemporaryDirectory", lambda: nullcontext(str(claims)))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    precompiling._compile_side_by_side(mode, 1)
    assert [path.name.rsplit("_", 1)[0] for path in tmp_path.rglob("*.nbc")] == ["objects._renumber"]


@pytest.mark.parametrize(
    ("mode", "workers", "kernel", "expected"),
    [
        ("nuclei", 3, objects._renumber, [3]),
        ("nuclei", 64, objects._renumber, [4]),
        ("nuclei", 1, objects._renumber, []),
        ("nuclei", 3, tables._look_up, []),
        ("basins", 3, objects._renumber, []),
    ],
)
def test_processes_start_once_and_only_for_a_mode_with_several_workers(
    monkeypatch, mode, workers, kernel, expected
):
    started, listener = [], precompiling.Precompiler()

    def refuse(_mode, processes):
        started.append(processes)
        raise BlockingIOError("no more processes")  # which leaves the compiling to the command

    monkeypatch.setattr(precompiling, "_compile_side_by_side", refuse)
    listener.mode = MODES[mode]({}, workers)
    for _ in range(2):
        listener(kernel.__module__, True)
    assert started == expected
