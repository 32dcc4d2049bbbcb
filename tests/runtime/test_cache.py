"""Cached kernels follow their helpers, and survive changes to Numba's private names."""

import shutil
import subprocess
import sys

import pytest

from floodmorse.runtime.cache import helpers_digest
from tests.oracles.cases import ROOT

HEADER = "from floodmorse.runtime.compiled import helper, kernel\n"

#: What a later Numba might do. Its public behaviour stays the same in each case.
CHANGES = {
    "none": "",
    "a name to import is gone": """
import numba.core.runtime
numba.njit(lambda: 0)()  # Numba's own modules have now imported the name
del numba.core.runtime.rtsys
""",
    "a kernel hides its cache": """
class Opaque:
    def __init__(self, kernel):
        self.run, self.stats = kernel, kernel.stats
    def __call__(self):
        return self.run()

njit = numba.njit
njit(lambda: 0)()  # Numba has now decorated its own functions
numba.njit = lambda **options: lambda function: Opaque(njit(**options)(function))
""",
    "the loader takes other arguments": """
from numba.core.caching import Cache
old = Cache._load_overload
def load_overload(self, signature, context):
    context.refresh()
    return self._load_overload((signature, context))
Cache._load_overload = lambda self, request: old(self, *request)
Cache.load_overload = load_overload
""",
}

SCRIPT = """
import sys, numba
{change}
from floodmorse.outer import outer
from floodmorse.steady import steady
print(steady(), len(steady.stats.cache_hits), "numba.np.linalg" in sys.modules)
print(outer(), len(outer.stats.cache_hits))
"""


def write_package(folder):
    """Write a package of the runtime and two kernels, of which one has a helper two folders down."""
    root = folder / "floodmorse"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "floodmorse" / "runtime", root / "runtime", ignore=ignored)
    (root / "__init__.py").touch()
    (root / "a" / "b").mkdir(parents=True)
    (root / "steady.py").write_text(f"{HEADER}@kernel\ndef steady():\n    return 7\n")
    (root / "outer.py").write_text(
        f"{HEADER}from floodmorse.a.b.inner import inner\n@kernel\ndef outer():\n    return inner()\n"
    )
    return root


def write_helper(package, value):
    (package / "a" / "b" / "inner.py").write_text(f"{HEADER}@helper\ndef inner():\n    return {value}\n")


def run_kernels(package, change):
    command = [sys.executable, "-c", SCRIPT.format(change=CHANGES[change])]
    done = subprocess.run(command, cwd=package.parent, capture_output=True, text=True, timeout=600)
    assert not done.returncode, done.stderr
    return done.stdout.splitlines()


@pytest.fixture
def package(tmp_path):
    return write_package(tmp_path)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """The package after its first run."""
    package = write_package(tmp_path_factory.mktemp("compiled"))
    write_helper(package, 1)
    assert run_kernels(package, "none") == ["7 0 True", "1 0"]
    return package


@pytest.mark.parametrize("change", CHANGES)
def test_a_kernel_is_cached_until_its_helper_changes_whatever_numba_keeps_private(compiled, tmp_path, change):
    package = shutil.copytree(compiled, tmp_path / "floodmorse")  # with the times that the cache goes by
    write_helper(package, 22)
    imports_everything = change != "none"
    assert run_kernels(package, change) == [f"7 1 {imports_everything}", "22 0"]
    assert len(list(package.rglob("*.nbi"))) == 3, "the changed kernel was not stored"


@pytest.mark.parametrize("line", ["from floodmorse.outer import outer", "from floodmorse.a.b import inner"])
def test_the_digest_follows_the_helpers_that_a_module_can_reach_and_no_others(package, tmp_path, line):
    def digest(step):  # in a copy, since a process reads each file once
        return helpers_digest("floodmorse.top", shutil.copytree(package, tmp_path / step))

    (package / "top.py").write_text(line)
    write_helper(package, 1)
    before = digest("first")
    (package / "a" / "unrelated.py").write_text(f"{HEADER}@helper\ndef other():\n    return 1\n")
    assert digest("unrelated") == before
    write_helper(package, 2)
    assert digest("changed") != before
