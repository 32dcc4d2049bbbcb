"""Count the kernels that are compiled, so that a front end can show that a first run is getting on."""

from typing import Any

from numba.core import event


class CompileCount(event.Listener):
    """Counts our kernels as Numba starts on them. Those that it loads from its cache do not count."""

    def __init__(self) -> None:
        self.count = 0

    def listening(self) -> Any:
        """Return the context in which to count."""
        return event.install_listener("numba:compile", self)

    def on_start(self, started: event.Event) -> None:
        """Count a kernel."""
        self.count += started.data["dispatcher"].py_func.__module__.startswith("floodmorse.")

    def on_end(self, _ended: event.Event) -> None:
        """Do nothing. Numba requires this method."""
