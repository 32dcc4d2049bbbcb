"""Numba's cache on disk, made to notice edits in other files and to load quickly."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


@cache
def _compiled_sources() -> str:
    """Return a digest of the files that kernels take code and constants from."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"\n@helper" in text)).hexdigest()


class KernelCache(FunctionCache):
    """The compiled forms of one kernel."""

    def _index_key(self, signature: Any, codegen: Any) -> tuple[Any, ...]:
        """Numba looks only at the kernel's own file, so after an upgrade it would run the old helpers."""
        return (*super()._index_key(signature, codegen), _compiled_sources())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load machine code without importing all that Numba can compile, which takes a third of a second."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
