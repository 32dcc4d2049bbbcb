"""No module of the engine reads a name that another module keeps private."""

import ast

import pytest

from tests.oracles.cases import ROOT

FOLDERS = ["runtime", "complexes", "morse", "basins", "chunked"]
NAMED_TUPLE_METHODS = {"_asdict", "_fields", "_replace"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_METHODS


def foreign_private_names(source):
    """Return the private names that a module imports, or uses though none of its classes has them."""
    nodes = list(ast.walk(ast.parse(source)))
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    members = [member for node in nodes if isinstance(node, ast.ClassDef) for member in node.body]

    own = {member.name for member in members if isinstance(member, ast.FunctionDef)}
    own |= {member.target.id for member in members if isinstance(member, ast.AnnAssign)}
    own |= {
        node.attr
        for node in attributes
        if isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self"
    }
    used = {node.attr for node in attributes} - own
    imported = {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return sorted(filter(is_private, used | imported))


@pytest.mark.parametrize("folder", FOLDERS)
def test_no_module_reads_the_private_names_of_another(folder):
    paths = list((ROOT / "floodmorse" / folder).rglob("*.py"))
    assert paths
    found = {path: foreign_private_names(path.read_text(encoding="utf-8")) for path in paths}
    assert {path: names for path, names in found.items() if names} == {}


def test_the_search_tells_foreign_names_from_a_modules_own():
    source = """
from elsewhere import _imported, public

class Box:
    def __init__(self, other):
        self._own = other._read
        other._written = self._method()

    def _method(self):
        return self._inherited, public._replace(), public.__name__

def own_of(box):
    return box._own
"""
    assert foreign_private_names(source) == ["_imported", "_inherited", "_read", "_written"]
