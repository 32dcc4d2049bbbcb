"""Tell a waiting user, once, that kernels are being compiled, and count them."""

import sys
from collections.abc import Callable

from numba.core import event

_ONCE = "Compiling for this machine, which may take a minute. Each kind of job does this only the first time."
_EVERY_TIME = (
    "Compiling for this machine, which may take a minute. There is no folder to keep the result in, so every "
    "run does this. Set NUMBA_CACHE_DIR to a folder that you can write to."
)


def _say_if_watched(text: str) -> None:
    """Print in a terminal or a notebook. A library keeps out of the pipes and logs of a program."""
    if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(f"floodmorse: {text}", file=sys.stderr, flush=True)


class CompileNotice(event.Listener):
    """Counts our kernels that are not in Numba's cache, and speaks when it starts on the first."""

    def __init__(self) -> None:
        self.say: Callable[[str], None] = _say_if_watched  #: a front end may put its own in
        self.count = 0

    def on_start(self, started: event.Event) -> None:
        """Count a kernel, and speak if it is the first."""
        kernel = started.data["dispatcher"]
        if (kernel.py_func.__module__ or "").startswith("floodmorse."):
            self.count += 1
            if self.count == 1:
                self.say(_ONCE if kernel.stats.cache_path else _EVERY_TIME)

    def on_end(self, _ended: event.Event) -> None:
        """Do nothing. Numba requires this method."""


#: The one listener of a process. `compiled` registers it, before any kernel exists.
NOTICE = CompileNotice()
