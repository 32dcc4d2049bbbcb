"""Run work off the interface's thread."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeAlias

from qtpy.QtCore import QObject, QTimer

from floodmorse.runtime.compile_notice import NOTICE

Job: TypeAlias = tuple[Callable[[], Any], Callable[[Any], None]]


class Background(QObject):
    """Runs one job at a time. Of those that arrive meanwhile only the last is kept, so a slider never lags.

    The thread never touches Qt, and is a daemon: the window can close, and napari can quit, in mid-job.
    """

    def __init__(
        self, parent: QObject, failed: Callable[[Exception], None], working: Callable[[int], None]
    ) -> None:
        """`failed` hears of a job's error. Meanwhile `working` hears how many kernels it has compiled."""
        super().__init__(parent)
        self._failed, self._working, self._compiled_before = failed, working, 0
        self._running: tuple[Future[Any], Callable[[Any], None]] | None = None
        self._waiting: Job | None = None
        self._timer = QTimer(self)
        self._timer.setInterval(10)
        self._timer.timeout.connect(self._advance)

    @property
    def busy(self) -> bool:
        """Whether a result is still to come."""
        return bool(self._running or self._waiting)

    def submit(self, work: Callable[[], Any], done: Callable[[Any], None]) -> None:
        """Call `work` on another thread, and then `done` with its result on this one."""
        self._waiting = work, done
        if not self._timer.isActive():  # starting it again would hold results back while the slider moves
            self._timer.start()
        self._start_next()

    def _start_next(self) -> None:
        if self._waiting and not self._running:
            (work, done), future = self._waiting, Future[Any]()
            self._running, self._waiting = (future, done), None
            self._compiled_before = NOTICE.count
            threading.Thread(target=_fulfil, args=(future, work), name="floodmorse", daemon=True).start()

    def _advance(self) -> None:
        if self._running and self._running[0].done():
            (future, done), self._running = self._running, None
            self._start_next()
            try:
                done(future.result())
            except Exception as error:
                self._failed(error)
        elif self._running:
            self._working(NOTICE.count - self._compiled_before)
        if not self.busy:
            self._timer.stop()


def _fulfil(future: Future[Any], work: Callable[[], Any]) -> None:
    try:
        future.set_result(work())
    except Exception as error:
        future.set_exception(error)
