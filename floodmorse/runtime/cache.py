"""Numba's cache on disk, made to notice edits in other files and to load quickly.

Correct results rest only on Numba's public ``cache=True``. Its private names serve only to load faster, and
wherever one is missing or has changed, Numba loads in its own way.
"""

import hashlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]


def compile_with_cache(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Return ``numba.njit(function)``, cached on disk if any folder for that can be written."""
    # Numba watches only the kernel's own file, so after an upgrade it would run the old helpers. But it
    # names a cache file after its function, so a new digest in that name leads it to a new file.
    function.__qualname__ += f"_{helpers_digest(_PACKAGE)}"
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    with suppress(AttributeError):
        _load_quickly(compiled._cache)
    return compiled


@cache
def helpers_digest(package: Path) -> str:
    """Return a digest of the files, at any depth, that kernels take code and constants from."""
    digest = hashlib.sha256()
    for folder, subfolders, names in os.walk(package):
        subfolders[:] = sorted(name for name in subfolders if name != "__pycache__")
        for name in sorted(names):
            source = Path(folder, name).read_bytes() if name.endswith(".py") else b""
            if b"\n@helper" in source:
                digest.update(source)
    return digest.hexdigest()[:12]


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
