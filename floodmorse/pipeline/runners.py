"""Compute Dask's tasks with a bar for their progress, on local threads or on a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
from dask.callbacks import Callback
from dask.delayed import Delayed

from floodmorse.chunked.tasks import Runner
from floodmorse.pipeline.job import Listener
from floodmorse.pipeline.progress import Advance, progress
from floodmorse.runtime.errors import UsageError
from floodmorse.runtime.file_errors import require
from floodmorse.runtime.threads import count_workers

_CONNECT_SECONDS = 10


@contextmanager
def open_runner(scheduler: str | None, workers: int | None, listener: Listener) -> Iterator[Runner]:
    """Yield a runner for the cluster at an address, or else for so many local threads."""
    if scheduler is None:
        yield _Shown(listener, count_workers(workers), None)
        return
    distributed = require("distributed", "distributed", Path(scheduler))
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise UsageError(
            f"No Dask scheduler answers at {scheduler}. Start one with: dask scheduler"
        ) from None
    with client:
        yield _Shown(listener, 1, client)


class _Shown(Runner):
    """Tells a listener of each round, and shows how far it is."""

    def __init__(self, listener: Listener, workers: int, client: Any) -> None:
        self._listener, self.workers, self._client = listener, workers, client

    def __call__(self, purpose: str, tasks: list[Delayed], threads: int = 1) -> Sequence[Any]:
        if not tasks:
            return []
        self._listener.round_begins(purpose, len(tasks))
        with progress(purpose, len(tasks)) as advance:
            if self._client is None:
                return _on_threads(self.workers // threads, tasks, advance)
            return _on_cluster(self._client, tasks, advance)


def _on_threads(workers: int, tasks: list[Delayed], advance: Advance) -> Sequence[Any]:
    keys = {task.key for task in tasks}

    def finished(key: Any, *_: Any) -> None:
        if key in keys:
            advance()

    with Callback(posttask=finished):
        return dask.compute(*tasks, scheduler="threads", num_workers=workers)


def _on_cluster(client: Any, tasks: list[Delayed], advance: Advance) -> Sequence[Any]:
    from distributed import as_completed

    futures = client.compute(tasks)
    for future in as_completed(futures):
        if future.status == "error":
            future.result()
        advance()
    return client.gather(futures)
