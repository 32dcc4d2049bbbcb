"""Numba's cache on disk, made to notice edits in other files, and never to stop the work."""

import hashlib
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
#: An import from the package: the dotted name, and any names that are taken from it.
_IMPORT = re.compile(r"^(?:from|import) floodmorse\.([\w.]+)(?: import (\([^)]*|.*))?", re.MULTILINE)


def compile_with_cache(function: Callable[..., Any], options: Mapping[str, Any]) -> Any:
    """Return ``numba.njit(function)``, cached on disk if any folder for that can be written."""
    # Numba watches only the kernel's own file, though it builds in helpers and constants from others. But it
    # names a cache file after its function, so a new digest in that name leads it to a new file.
    function.__qualname__ += f"_{sources_digest(function.__module__, _PACKAGE)}"
    try:
        kernel = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
    if kernel is not function:  # as it is while Numba is switched off
        kernel.compile = partial(_compile_anyway, kernel, kernel.compile, options)
    return kernel


def _compile_anyway(kernel: Any, cached: Callable[..., Any], options: Mapping[str, Any], types: Any) -> Any:
    """Load or compile a kernel for some types, and go on without the cache if that is damaged or full."""
    try:
        return cached(types)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # unpickling raises anything
        for path in Path(kernel.stats.cache_path).glob(f"*.{kernel.py_func.__qualname__}-*"):
            with suppress(OSError):
                path.unlink()
    if types not in kernel.overloads:
        (twin := numba.njit(**options)(kernel.py_func)).compile(types)
        kernel.add_overload(twin.overloads[types])
    return kernel.overloads[types].entry_point


@cache
def sources_digest(module: str, package: Path) -> str:
    """Return a digest of a module and of all that it imports from the package, directly or through others."""
    reached, waiting = set(), [module.partition(".")[2]]
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += _scan(name, package)[1]
    return hashlib.sha256(b"".join(_scan(name, package)[0] for name in sorted(reached))).hexdigest()[:12]


@cache
def _scan(name: str, package: Path) -> tuple[bytes, list[str]]:
    """Return a digest of a module, or nothing if the name is none, and the names that it imports."""
    path = package.joinpath(*name.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imported = []
    for origin, names in _IMPORT.findall(source.decode()):
        is_folder = package.joinpath(*origin.split(".")).is_dir()
        imported += [origin, *(f"{origin}.{one}" for one in re.findall(r"\w+", names) if is_folder)]
    return hashlib.sha256(source).digest(), imported
