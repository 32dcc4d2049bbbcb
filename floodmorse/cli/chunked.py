"""floodmorse segment --chunks: from a lazy file to an OME-Zarr store."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import floodmorse
from floodmorse.basins.cuts import Cut
from floodmorse.cli.job import Job
from floodmorse.cli.messages import CommandError, counted, progress_bar, say
from floodmorse.cli.sources import Source
from floodmorse.files.errors import require
from floodmorse.files.memory import in_pixels
from floodmorse.files.writing.label_stores import LabelStore
from floodmorse.files.writing.records import fingerprint, new_record
from floodmorse.microscopy.reliefs import local_relief, relative_spacing, relief_reach
from floodmorse.runtime.checks import whole_number
from floodmorse.runtime.threads import count_workers

_SMALLEST_SIDE = 32
_CONNECT_SECONDS = 10


def check_chunkable(job: Job, asked: dict[str, Any]) -> None:
    """Refuse, by name, each option that needs the whole image. `asked` are the other flags, given or not."""
    settings = job.recipe.settings
    refused = [name for name, value in asked.items() if value] + [
        name
        for name, given in {
            f"--mode {job.recipe.mode}": job.recipe.mode != "basins",
            "--relief distance": settings.get("relief") == "distance",
            "--persistence auto": settings.get("persistence") == "auto",
            f"--scheme {settings.get('scheme')}": settings.get("scheme", "maximal") != "maximal",
            "--markers": settings.get("markers"),
            "--lines": settings.get("lines"),
        }.items()
        if given
    ]
    if refused:
        raise CommandError(
            f"{' and '.join(refused)} cannot run in chunks. Leave that out, or work on a crop."
        )


def run_chunked(job: Job, path: Path, output: Path, side: int | None, scheduler: str | None) -> None:
    """Segment one image chunk by chunk."""
    if side is not None:
        whole_number("--chunks", side, least=_SMALLEST_SIDE, hint="It is a chunk's side in pixels.")
    if scheduler and job.recipe.workers is not None:
        raise CommandError("--workers sets local threads, so it cannot go with --scheduler.")
    require("dask.array", '"dask[array]"', path)
    from floodmorse.chunked.rounds import label_chunks
    from floodmorse.chunked.tasks import USUAL_SIDE, as_dask, filtered, for_each_chunk

    start, store, settings = time.perf_counter(), LabelStore(output.absolute()), job.recipe.settings
    with Source(path, job.reading) as source, _runner(scheduler, job.recipe.workers) as run:
        store.check(source.inputs)
        side = side or USUAL_SIDE[len(source.shape)]
        relief = as_dask("image", source.lazy(), side)
        mask = as_dask("mask", source.lazy(view=source.mask), side) if source.mask else None
        kind, smooth, steps = (
            settings["relief"],
            settings["smooth"],
            relative_spacing(source.spacing, relief.ndim),
        )
        if smooth or kind != "intensity":
            relief = filtered(
                relief,
                partial(local_relief, kind=kind, smooth=smooth, steps=steps),
                relief_reach(kind, smooth, steps),
            )
        cut = Cut.of(settings["persistence"], settings["regions"], settings["min_size"])
        labels, count = label_chunks(relief, mask, cut, settings["complex"], source.spacing, run)

        image = {"name": path.name, "axes": source.axes, "spacing": source.spacing}
        frames = [{"time": source.times[0], "regions": count, "chosen": {}}]
        inputs = [fingerprint(one, output.absolute().parent) for one in source.inputs]
        record = new_record(
            floodmorse.__version__, settings=job.settings, image=image, frames=frames, inputs=inputs
        )
        done = store.begin(record, source.shape, tuple(map(int, labels.chunksize)), labels.dtype)
        run("labels", for_each_chunk(labels, store.write, skip=done))
        store.finish(record, labels.ndim, source.spacing)
    resumed = f", of which {len(done):,} were written before" if done else ""
    say(
        f"{path}: {in_pixels(source.shape)} in {counted(labels.npartitions, 'chunk')}{resumed}, "
        f"{counted(count, 'region')}, {time.perf_counter() - start:.1f} s\n  wrote {output}"
    )


@contextmanager
def _runner(
    scheduler: str | None, workers: int | None
) -> Iterator[Callable[[str, list[Any]], Sequence[Any]]]:
    """Yield a function that computes tasks and shows their progress, on a cluster or on local threads."""
    if scheduler is None:
        yield partial(_on_threads, count_workers(workers))
        return
    distributed = require("distributed", "distributed", Path(scheduler))
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError):
        raise CommandError(
            f"No Dask scheduler answers at {scheduler}. Start one with: dask scheduler"
        ) from None

    def on_cluster(purpose: str, tasks: list[Any]) -> Sequence[Any]:
        futures = client.compute(tasks)
        with _progress(purpose, len(tasks)) as advance:
            for future in distributed.as_completed(futures):
                if future.status == "error":
                    future.result()
                advance()
        return client.gather(futures)

    with client:
        yield on_cluster


def _on_threads(workers: int, purpose: str, tasks: list[Any]) -> Sequence[Any]:
    import dask
    from dask.callbacks import Callback

    keys = {task.key for task in tasks}
    with (
        _progress(purpose, len(tasks)) as advance,
        Callback(posttask=lambda key, *_: key in keys and advance()),
    ):
        return dask.compute(*tasks, scheduler="threads", num_workers=workers)


@contextmanager
def _progress(purpose: str, total: int) -> Iterator[Callable[[], None]]:
    """Yield what to call as each chunk is done. A terminal shows a bar, and a pipe gets one line."""
    if not sys.stderr.isatty():
        say(f"{purpose}: {counted(total, 'chunk')}", sys.stderr)
        yield lambda: None
        return
    with progress_bar() as progress:
        yield partial(progress.advance, progress.add_task(purpose, total=total))
