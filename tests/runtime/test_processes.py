"""The same labels from threads, forks and read-only installs, and a way out of a long command."""

import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import floodmorse as fm
from floodmorse.runtime.compile_notice import CompileNotice

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def python(script, **options):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=600, **options
    )


def test_many_threads_at_once_get_the_labels_of_one():
    image = np.random.default_rng(0).integers(9, size=(400, 400), dtype=np.uint8)
    tree = fm.hierarchy(image)
    jobs = [
        lambda workers: fm.segment(image, persistence=2, workers=workers),
        lambda workers: fm.flood(fm.Stack.from_image(image), workers=workers).basins(),
        lambda workers: fm.watershed(image, 50),
        lambda workers: tree.cut(n_regions=20, min_size=5),
    ]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda job: job(2), jobs * 4))
    for labels, alone in zip(together, [job(1) for job in jobs] * 4, strict=True):
        np.testing.assert_array_equal(labels, alone)


@posix
def test_a_forked_child_gets_the_labels_of_its_parent():
    done = python("""
import multiprocessing, numpy as np, floodmorse as fm
def labels():
    image = np.random.default_rng(0).integers(9, size=(400, 400), dtype=np.uint8)
    return fm.segment(image, persistence=2, workers=2)
before = labels()
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(np.array_equal(pool.apply(labels), before))
""")
    assert done.stdout == "True\n", done.stderr


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(fm.__file__).parent, tmp_path / "floodmorse", ignore=ignored)


@posix
def test_an_install_with_no_place_for_the_cache_still_runs_a_kernel(tmp_path, copy):
    for package in list(copy.rglob("__init__.py")):
        package.with_name("__pycache__").touch()  # unlike a permission, a file in the way also stops root
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), os.devnull)
    script = "import floodmorse as fm; print(fm.__file__, fm.compare([1, 1, 2, 2], [5, 5, 5, 6]).agreement)"
    done = python(script, cwd=tmp_path, env=os.environ | nowhere)
    assert done.stdout == f"{copy / '__init__.py'} 0.75\n", done.stderr
    assert not list(tmp_path.rglob("*.nbi"))
    assert "Compiling" not in done.stderr  # a library says nothing into a pipe


def test_only_a_first_run_of_the_command_says_that_it_compiles(tmp_path):
    np.save(tmp_path / "labels.npy", 2 * np.eye(9, dtype=np.int32))
    line = [sys.executable, "-m", "floodmorse", "score", "labels.npy", "labels.npy"]
    variables = os.environ | {
        "NUMBA_CACHE_DIR": str(tmp_path),
        "PYTHONPATH": str(Path(fm.__file__).parents[1]),
    }
    first, second = (
        subprocess.run(line, cwd=tmp_path, env=variables, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert first.stderr.startswith("Note: Compiling") and first.stderr.count("\n") == 1
    assert second.stderr == "" and first.stdout == second.stdout


@pytest.mark.parametrize(("cached", "words"), [(True, "only the first time"), (False, "Set NUMBA_CACHE_DIR")])
def test_a_terminal_is_told_once_of_compiling(monkeypatch, capsys, cached, words):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    notice, said = CompileNotice(), []
    for _ in range(2):
        notice("floodmorse.runtime.tables", cached)
        said.append(capsys.readouterr().err)
    assert words in said[0] and said[1] == ""


def test_only_our_own_kernels_are_counted():
    done = python("""
import numba
from floodmorse.runtime import compiled, compiler
from floodmorse.runtime.compile_notice import NOTICE
numba.njit(lambda: 0)()
print(NOTICE.count)
numba.njit(compiled.has_bit)(1, 0)
print(NOTICE.count)
""")
    assert done.stdout.split() == ["0", "1"], done.stderr


@pytest.mark.parametrize("words", ["--help", "segment --help", "segment", "info images/nuclei.tif"])
def test_help_and_info_need_no_numba(words):
    script = (
        f"from floodmorse.cli.main import main, sys; main({words.split()}); print('numba' in sys.modules)"
    )
    assert python(script, cwd=Path(__file__).parents[2]).stdout.endswith("False\n")


def test_the_programs_help_loads_no_command():
    script = "from floodmorse.cli.main import main, sys; main(['--help']); print('numpy' in sys.modules)"
    assert python(script).stdout.endswith("False\n")


@posix
def test_ctrl_c_ends_a_command_inside_a_loop_that_never_returns(tmp_path):
    np.save(tmp_path / "in.npy", np.eye(9))
    script = """
import signal, numba, numpy as np, floodmorse.basins.forest
from floodmorse.cli.main import main

@numba.njit(nogil=True)
def spin(state):
    while state[0] < 2:
        state[0] = np.cos(state[0])

def descend(*_):
    spin(np.full(1, 2.0))
    print("spinning", flush=True)
    spin(np.zeros(1))

signal.signal(signal.SIGINT, signal.default_int_handler)
floodmorse.basins.forest.descend = descend
raise SystemExit(main("segment in.npy -o out.tif".split()))
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "spinning\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.3)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "") and process.returncode == 130
        finally:
            process.kill()
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]
