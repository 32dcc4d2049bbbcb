"""One image in chunks: from a lazy file to an OME-Zarr store, and the outputs that go with it.

Importing this loads Dask.
"""

import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np

from floodmorse.chunked.layout import Layout, check_chunk_count, usual_side
from floodmorse.chunked.objects.plans import WindowPlan, make_plan
from floodmorse.chunked.objects.rounds import label_objects
from floodmorse.chunked.objects.scratch import Scratch
from floodmorse.chunked.rounds import label_cut
from floodmorse.chunked.tasks import Runner, as_dask, bound_task, for_each_chunk
from floodmorse.complexes.image import AxisOrder
from floodmorse.files.memory import check_fits
from floodmorse.files.reading.lazy_image import LazyImage
from floodmorse.files.writing.label_stores import LabelStore
from floodmorse.files.writing.records import fingerprint
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.chunk_outputs import write_extras
from floodmorse.pipeline.job import Job, Listener, Summary, Targets
from floodmorse.pipeline.runners import open_runner
from floodmorse.pipeline.sources import Source, are_patches, extremes
from floodmorse.runtime.checks import noting_warnings
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.outputs import Outputs, check_outputs, identity, owning


def run_chunked(job: Job, path: Path, listener: Listener) -> Summary:
    """Segment one image chunk by chunk."""
    start, mode, extras = time.perf_counter(), job.mode, job.extras
    store = LabelStore(Path(job.output or "").absolute())
    measure = bool(extras.measured or extras.plot or job.measuring.asked)
    with Source(path, job.reading, mode) as source, ExitStack() as stack:
        countings = job.measuring.prepare(source)
        inputs = list(dict.fromkeys([*source.paths, *job.extra_inputs]))
        _check_outputs(store, extras, inputs)
        for target in filter(None, (Path(job.output or ""), extras.nuclei_labels)):
            stack.enter_context(owning(target))
        source.warn_if_stacked()
        source.image.check_block()
        side = job.chunks or usual_side(mode, len(source.shape))
        check_chunk_count(str(path), source.shape, [side] * len(source.shape))
        run = stack.enter_context(open_runner(job.scheduler, mode.workers, listener))
        frame = _with_boolean_seeds(source.lazy_frame(), side, run)
        prints = [fingerprint(one, store.path.parent) for one in inputs]
        plan = job.record(source, [], inputs=prints, chunk=side)
        if mode.is_plain_cut:
            found = label_cut(mode, frame, side, run, AxisOrder(""), full=measure)
            store.begin(plan)
        else:  # each window's objects wait in the unfinished store, for a run that has to finish it
            windows = _plan_windows(source, mode, frame, side, run)
            store.begin(plan)
            layout = Layout.regular(source.shape, [side] * len(source.shape))
            found = label_objects(windows, layout, Scratch(store.scratch), run, full=True)

        facts = {"time": source.times[0], "regions": found.count, "chosen": found.chosen}
        frames: list[dict[str, Any]] = [facts | {"warnings": found.warnings} if found.warnings else facts]
        resumed = _fill(store, found.labels, source, run, "labels")
        nuclei = None
        if found.nuclei is not None and (extras.nuclei_labels or measure):
            nuclei = LabelStore((extras.nuclei_labels or store.scratch / "nuclei.zarr").absolute())
            nuclei.begin(plan)
            _fill(nuclei, found.nuclei, source, run, "nuclei")
        spots = {}
        for name, one in countings.items():
            windows = _plan_windows(source, one.mode, one.frame_in(frame), side, run)
            with noting_warnings(quietly=True):
                spots[name] = label_objects(windows, Layout(found.labels.chunks), Scratch(), run, full=True)
            frames[0].setdefault("spots", []).append(one.facts(spots[name].count, spots[name].chosen))
        with Outputs() as outputs:
            stored = store.array(), nuclei and nuclei.array()
            counted = {name: (frame.counted[countings[name].channel], one) for name, one in spots.items()}
            table = write_extras(outputs, job, source, found, *stored, counted, run) if measure else {}
            stores = [nuclei, store] if nuclei else [store]
            outputs.last_step = partial(_finish, stores, source, job.record(source, frames, inputs=prints))
    return Summary(
        path,
        frames,
        shape=source.shape,
        spacing=source.spacing,
        seconds=time.perf_counter() - start,
        table=table,
        chunks=found.labels.npartitions,
        resumed_chunks=resumed,
    )


def _check_outputs(store: LabelStore, extras: Targets, inputs: list[Path]) -> None:
    store.check(inputs)
    if extras.nuclei_labels:
        if identity(extras.nuclei_labels) == identity(store.path):
            raise UsageError(f"{extras.nuclei_labels} is named for two outputs. Give each its own name.")
        LabelStore(extras.nuclei_labels.absolute()).check(inputs)
    files = [path for path in extras.paths if path != extras.nuclei_labels]
    for path in files:
        if store.holds(path):
            raise UsageError(f"{path} lies inside {store.path}, which is replaced. Choose a name outside it.")
    check_outputs(files, inputs)


def _with_boolean_seeds(frame: Frame, side: int, run: Runner) -> Frame:
    """Make seeds boolean if they are a black and white mask."""
    if isinstance(stored := frame.inputs.get("markers"), LazyImage) and stored.dtype != bool:
        seeds = as_dask("markers", stored, side)
        tasks = [bound_task(extremes, one) for one in seeds.to_delayed(optimize_graph=False).ravel()]
        if are_patches(stored.path, np.concatenate(run("markers", tasks))):
            return replace(frame, inputs={**frame.inputs, "markers": seeds > 0})
    return frame


def _plan_windows(source: Source, mode: Mode, frame: Frame, side: int, run: Runner) -> WindowPlan:
    """Lay out the windows, and refuse them if one does not fit in memory."""
    plan = make_plan(mode, frame, [side] * len(source.shape), run)
    remedy = (
        f"That is one chunk with its halo of {plan.halo[-1]} pixels. Lower {argument('chunks')}, or bin the "
        "image, so that its objects are fewer pixels wide."
    )
    work = mode.memory(len(source.shape), sequence=False)
    check_fits(source.path, plan.largest, source.image.dtype.itemsize, work, remedy=remedy)
    return plan


def _fill(store: LabelStore, labels: da.Array, source: Source, run: Runner, purpose: str) -> int:
    """Write the chunks that are missing, and then the coarser levels. Return how many were there before."""
    store.allocate(
        source.shape, tuple(map(int, labels.chunksize)), labels.dtype, source.spacing or _bare_steps(source)
    )
    done = store.written()
    tasks = for_each_chunk(labels, store.write, skip=done)
    run(purpose, tasks)
    for parts in store.reductions():
        run("pyramid", [bound_task(store.reduce, part=part) for part in parts if part.name not in done])
    return labels.npartitions - len(tasks)


def _bare_steps(source: Source) -> list[float]:
    return [source.image.series.bare_steps.get(axis, 1.0) for axis in source.lazy().axes]


def _finish(stores: list[LabelStore], source: Source, record: dict[str, Any]) -> None:
    origin = [source.image.series.origin.get(axis, 0.0) for axis in source.lazy().axes]
    for store in stores:
        store.finish(record, source.spacing, origin=origin, bare_steps=_bare_steps(source))
