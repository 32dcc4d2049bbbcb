"""One image in chunks: from a lazy file to an OME-Zarr store."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from floodmorse.basins.cuts import Cut
from floodmorse.files.errors import require
from floodmorse.files.writing.label_stores import LabelStore
from floodmorse.files.writing.records import fingerprint
from floodmorse.microscopy.reliefs import local_relief, relative_spacing, relief_reach
from floodmorse.pipeline.job import Job, Summary, needs_whole_image, warn_if_stacked
from floodmorse.pipeline.listener import Listener
from floodmorse.pipeline.progress import Advance, progress
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.results import Targets
from floodmorse.pipeline.sources import Source
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.threads import count_workers

if TYPE_CHECKING:
    import dask.array as da

    from floodmorse.chunked.tasks import Runner

_SMALLEST_SIDE = 32
_CONNECT_SECONDS = 10


def check_chunkable(recipe: Recipe, asked: Targets) -> None:
    """Refuse, by name, each output and each setting that needs the whole image."""
    if refused := needs_whole_image(recipe, asked):
        raise UsageError(f"{' and '.join(refused)} cannot run in chunks. Leave that out, or work on a crop.")


def run_chunked(
    job: Job, path: Path, output: Path, side: int | None, scheduler: str | None, listener: Listener
) -> Summary:
    """Segment one image chunk by chunk."""
    if side is not None:
        side = whole_number("chunks", side, least=_SMALLEST_SIDE, hint="It is a chunk's side in pixels.")
    if scheduler and job.recipe.workers is not None:
        raise UsageError(
            f"{argument('workers')} sets local threads, so it cannot go with {argument('scheduler')}."
        )
    require("dask.array", '"dask[array]"', path)
    from floodmorse.chunked.tasks import USUAL_SIDE, for_each_chunk

    start, store = time.perf_counter(), LabelStore(output.absolute())
    with job.open(path) as source, _runner(scheduler, job.recipe.workers, listener) as run:
        store.check(source.inputs)
        warn_if_stacked(source)
        labels, count = _basins(source, job.recipe.settings, side or USUAL_SIDE[len(source.shape)], run)
        frames = [{"time": source.times[0], "regions": count, "chosen": {}}]
        inputs = [fingerprint(one, output.absolute().parent) for one in source.inputs]
        record = job.record(source, frames, inputs=inputs)
        done = store.begin(record, source.shape, tuple(map(int, labels.chunksize)), labels.dtype)
        run("labels", for_each_chunk(labels, store.write, skip=done))
        series, axes = source.image.series, source.lazy().axes
        store.finish(
            record,
            labels.ndim,
            source.spacing,
            origin=[series.origin.get(axis, 0.0) for axis in axes],
            bare_steps=[series.bare_steps.get(axis, 1.0) for axis in axes],
        )
    seconds = time.perf_counter() - start
    return Summary(
        path,
        source.shape,
        source.spacing,
        frames,
        seconds,
        chunks=labels.npartitions,
        resumed_chunks=len(done),
    )


def _basins(source: Source, settings: dict[str, Any], side: int, run: "Runner") -> tuple["da.Array", int]:
    """Return the lazy labels of plain basins, and their number."""
    from floodmorse.chunked.rounds import label_chunks
    from floodmorse.chunked.tasks import as_dask, filtered

    relief = as_dask("image", source.lazy(), side)
    mask = as_dask("mask", source.lazy(other=source.mask), side) if source.mask else None
    kind, smooth = settings["relief"], settings["smooth"]
    if smooth or kind != "intensity":
        steps = relative_spacing(source.spacing, relief.ndim)
        make = partial(local_relief, kind=kind, smooth=smooth, steps=steps)
        relief = filtered(relief, make, relief_reach(kind, smooth, steps))
    cut = Cut.of(settings["persistence"], settings["n_regions"], settings["min_size"])
    return label_chunks(relief, mask, cut, settings["complex"], source.spacing, run)


@contextmanager
def _runner(scheduler: str | None, workers: int | None, listener: Listener) -> Iterator["Runner"]:
    """Yield a function that computes tasks and shows their progress, on a cluster or on local threads."""

    def run(
        compute: Callable[[list[Any], Advance], Sequence[Any]], purpose: str, tasks: list[Any]
    ) -> Sequence[Any]:
        listener.round_begins(purpose, len(tasks))
        with progress(purpose, len(tasks)) as advance:
            return compute(tasks, advance)

    if scheduler is None:
        yield partial(run, partial(_on_threads, count_workers(workers)))
        return
    distributed = require("distributed", "distributed", Path(scheduler))
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise UsageError(
            f"No Dask scheduler answers at {scheduler}. Start one with: dask scheduler"
        ) from None
    with client:
        yield partial(run, partial(_on_cluster, client))


def _on_threads(workers: int, tasks: list[Any], advance: Advance) -> Sequence[Any]:
    import dask
    from dask.callbacks import Callback

    keys = {task.key for task in tasks}

    def finished(key: Any, *_: Any) -> None:
        if key in keys:
            advance()

    with Callback(posttask=finished):
        return dask.compute(*tasks, scheduler="threads", num_workers=workers)


def _on_cluster(client: Any, tasks: list[Any], advance: Advance) -> Sequence[Any]:
    from distributed import as_completed

    futures = client.compute(tasks)
    for future in as_completed(futures):
        if future.status == "error":
            future.result()
        advance()
    return client.gather(futures)
