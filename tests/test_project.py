"""The layers of the package, its public names, and the code in its manual."""

import ast
import doctest
import re
import shutil
import subprocess
import sys

import pytest

import floodmorse
from tests.oracles.cases import ROOT

LAYERS = [
    {"runtime"},
    {"complexes"},
    {"morse"},
    {"basins"},
    {"microscopy"},
    {"analysis"},
    {"chunked"},
    {"files", "plots"},
    {"pipeline"},
    {"cli", "napari"},
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_only_to_earlier_layers():
    height = {name: i for i, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "floodmorse").glob("*/**/*.py"):
        own = path.relative_to(ROOT / "floodmorse").parts[0]
        for name in (name for name in imports(path) if name.split(".")[0] == "floodmorse"):
            layer = [*name.split("."), ""][1]  # anything but a layer is the package's own front door
            assert layer == own or height.get(layer, height["files"]) < height[own], f"{path} imports {name}"


def test_importing_the_package_loads_no_heavy_library():
    code = "import sys, floodmorse.cli.main; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert not {"matplotlib", "skimage", "scipy.ndimage", "scipy.sparse", "dask", "napari"} & set(
        loaded.stdout.split()
    )


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in floodmorse.__all__ if not re.search(rf"`{name}\b", reference)] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "name",
    [
        "README.md",
        "docs/guide.md",
        "docs/theory.md",
        "docs/scikit-image.md",
        "docs/large-images.md",
        "docs/accuracy.md",
    ],
)
def test_the_python_in_the_manual_runs(name, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "images", tmp_path / "images")
    monkeypatch.chdir(tmp_path)
    blocks, names = (
        re.findall(r"```(python|pycon)\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.S),
        {},
    )
    assert blocks
    for kind, code in blocks:
        if kind == "python":
            exec(code, names)
        else:
            test = doctest.DocTestParser().get_doctest(code, names, name, name, 0)
            assert not doctest.DocTestRunner().run(test, clear_globs=False).failed
            names |= test.globs
