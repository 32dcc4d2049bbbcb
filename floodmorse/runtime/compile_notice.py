"""Tell a waiting user, once, that kernels are being compiled, and count them."""

import sys
from collections.abc import Callable

_ONCE = "Compiling for this machine, which may take a minute. Each kind of job does this only the first time."
_EVERY_TIME = (
    "Compiling for this machine, which may take a minute. There is no folder to keep the result in, so every "
    "run does this. Set NUMBA_CACHE_DIR to a folder that you can write to."
)


def _say_if_watched(text: str) -> None:
    """Print in a terminal or a notebook. A library keeps out of the pipes and logs of a program."""
    if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(f"floodmorse: {text}", file=sys.stderr, flush=True)


class CompileNotice:
    """Counts our kernels that are not in Numba's cache, and speaks when it starts on the first."""

    def __init__(self) -> None:
        self.say: Callable[[str], None] = _say_if_watched  #: a front end may put its own in
        self.count = 0

    def __call__(self, _module: str, is_kept: bool) -> None:
        """Count a kernel, and speak if it is the first."""
        self.count += 1
        if self.count == 1:
            self.say(_ONCE if is_kept else _EVERY_TIME)


#: The one notice of a process.
NOTICE = CompileNotice()

#: Before a kernel is compiled, each is told its module, and whether the result can be kept on disk.
LISTENERS: list[Callable[[str, bool], None]] = [NOTICE]
