"""Tell a waiting user, once, that kernels are being compiled."""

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
    """Speaks when Numba starts on the first of our kernels that is not in its cache."""

    def __init__(self) -> None:
        self.say: Callable[[str], None] = _say_if_watched  #: a front end may put its own in
        self._has_spoken = False

    def on_start(self, started: event.Event) -> None:
        """Speak, if this is the first."""
        kernel = started.data["dispatcher"]
        if not self._has_spoken and (kernel.py_func.__module__ or "").startswith("floodmorse."):
            self._has_spoken = True
            self.say(_ONCE if kernel.stats.cache_path else _EVERY_TIME)

    def on_end(self, _ended: event.Event) -> None:
        """Do nothing. Numba requires this method."""


#: The one listener of a process. `compiled` registers it, before any kernel exists.
NOTICE = CompileNotice()
