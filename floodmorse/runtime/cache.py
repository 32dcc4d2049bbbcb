"""Numba's cache on disk, made to notice edits in other files and to load quickly.

Correct results rest only on Numba's public ``cache=True``. Its private names serve only to load faster, and
wherever one is missing or has changed, Numba loads in its own way.
"""

import hashlib
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from floodmorse\.([\w.]+) import (.*)", re.MULTILINE)


def compile_with_cache(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Return ``numba.njit(function)``, cached on disk if any folder for that can be written."""
    # Numba watches only the kernel's own file, so after an upgrade it would run the old helpers. But it
    # names a cache file after its function, so a new digest in that name leads it to a new file.
    function.__qualname__ += f"_{helpers_digest(function.__module__, _PACKAGE)}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    with suppress(AttributeError):
        _load_quickly(compiled._cache)
    return compiled


@cache
def helpers_digest(module: str, package: Path) -> str:
    """Return a digest of the files with helpers that a module imports, directly or through others."""
    reached, waiting = set(), [module.partition(".")[2]]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _scan(name, package)[1]
    return hashlib.sha256(b"".join(_scan(name, package)[0] for name in sorted(reached))).hexdigest()[:12]


@cache
def _scan(name: str, package: Path) -> tuple[bytes, list[str]]:
    """Return a digest of a module if it has helpers, and the names of the modules that it imports."""
    source = package.joinpath(*name.split(".")).with_suffix(".py").read_bytes()
    imported = []
    for origin, names in _IMPORT.findall(source.decode()):
        is_folder = package.joinpath(*origin.split(".")).is_dir()
        imported += [f"{origin}.{one.split()[0]}" for one in names.split(",")] if is_folder else [origin]
    return hashlib.sha256(source).digest() if b"\n@helper" in source else b"", imported


def _load_quickly(kernel_cache: Any) -> None:
    """Make a cache skip the import of all that Numba can compile, which takes a third of a second."""
    load_as_usual = kernel_cache.load_overload

    def load(*arguments: Any, **keywords: Any) -> Any:
        with suppress(Exception):  # there is no telling how a changed private name fails
            from numba.core.runtime import rtsys

            signature, context = arguments
            rtsys.initialize(context)
            loaded = kernel_cache._load_overload(signature, context)
            if loaded is not None:
                return loaded
        return load_as_usual(*arguments, **keywords)

    kernel_cache.load_overload = load
