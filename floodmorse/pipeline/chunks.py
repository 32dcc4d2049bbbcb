"""One image in chunks: from a lazy file to an OME-Zarr store, and the outputs that go with it.

Importing this loads Dask.
"""

import time
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da

from floodmorse.basins.cuts import Cut
from floodmorse.chunked.labels import LazyLabels
from floodmorse.chunked.layout import Layout
from floodmorse.chunked.objects.plans import make_plan
from floodmorse.chunked.objects.rounds import label_objects
from floodmorse.chunked.objects.shelf import Shelf
from floodmorse.chunked.points import PointImage
from floodmorse.chunked.rounds import label_chunks
from floodmorse.chunked.tasks import Runner, as_dask, bound_task, filtered, for_each_chunk
from floodmorse.files.memory import check_fits
from floodmorse.files.writing.label_stores import LabelStore
from floodmorse.files.writing.outputs import Outputs, check_outputs, identity
from floodmorse.files.writing.records import fingerprint
from floodmorse.microscopy.locality import LOCAL_MODES
from floodmorse.microscopy.reliefs import local_relief, relative_spacing, relief_reach
from floodmorse.pipeline.chunk_outputs import write_extras
from floodmorse.pipeline.job import Job, Summary, usual_side, warn_if_stacked
from floodmorse.pipeline.listener import Listener
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.results import Targets
from floodmorse.pipeline.runners import open_runner
from floodmorse.pipeline.seeds import Seeds, is_black_and_white
from floodmorse.pipeline.sources import Source
from floodmorse.runtime.errors import UsageError, argument


def run_chunked(
    job: Job,
    path: Path,
    output: Path,
    extras: Targets,
    side: int | None,
    scheduler: str | None,
    listener: Listener,
) -> Summary:
    """Segment one image chunk by chunk."""
    start, store, is_basins = time.perf_counter(), LabelStore(output.absolute()), job.recipe.mode is BASINS
    measure = bool(extras.measured or extras.plot or job.measuring.asked)
    with job.open(path) as source, open_runner(scheduler, job.recipe.workers, listener) as run:
        job.measuring.prepare(source)
        seeds = Seeds(source, job.recipe.markers)
        inputs = list(dict.fromkeys([*source.inputs, *job.extra_inputs]))
        _check_outputs(store, extras, inputs)
        warn_if_stacked(source)
        source.lazy()  # which refuses several time points
        side = side or usual_side(job.recipe, len(source.shape))
        markers = _markers(seeds, side, run)
        prints = [fingerprint(one, output.absolute().parent) for one in inputs]
        plan = job.record(source, [], inputs=prints, chunk=side)
        if is_basins:
            found = _basins(source, job.recipe.settings, markers, side, run, measure)
            store.begin(plan)
        else:
            found = _objects(source, job, markers, side, run, store, plan)

        frame = {"time": source.times[0], "regions": found.count, "chosen": found.chosen}
        frames = [frame | {"warnings": found.warnings} if found.warnings else frame]
        resumed = _fill(store, found.labels, source, run, "labels")
        nuclei = None
        if found.nuclei is not None and (extras.nuclei_labels or measure):
            nuclei = LabelStore((extras.nuclei_labels or store.scratch / "nuclei.zarr").absolute())
            nuclei.begin(plan)
            _fill(nuclei, found.nuclei, source, run, "nuclei")
        with Outputs() as outputs:
            stored = store.array(), nuclei and nuclei.array()
            table = write_extras(outputs, extras, job, source, found, *stored, run) if measure else {}
            for one in [nuclei, store] if nuclei else [store]:
                _finish(one, source, job.record(source, frames, inputs=prints))
    return Summary(
        path,
        source.shape,
        source.spacing,
        frames,
        time.perf_counter() - start,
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


def _markers(seeds: Seeds, side: int, run: Runner) -> Any:
    """Return the seeds as a lazy array, or None. A mask that Fiji has saved becomes boolean."""
    source = seeds.source
    if seeds.points:
        return PointImage(source.shape, *seeds.points.at(source.times[0]))
    if not seeds.image:
        return None
    stored = source.lazy(other=seeds.image)
    if stored.dtype == "uint8":
        blocks = as_dask("markers", stored, side).to_delayed(optimize_graph=False).ravel()
        if all(run("markers", [bound_task(is_black_and_white, block) for block in blocks])):
            return as_dask("markers", stored, side) > 0
    return stored


def _basins(
    source: Source, settings: dict[str, Any], markers: Any, side: int, run: Runner, measure: bool
) -> LazyLabels:
    relief = as_dask("image", source.lazy(), side)
    mask = as_dask("mask", source.lazy(other=source.mask), side) if source.mask else None
    kind, smooth = settings["relief"], settings["smooth"]
    if smooth or kind != "intensity":
        steps = relative_spacing(source.spacing, relief.ndim)
        make = partial(local_relief, kind=kind, smooth=smooth, steps=steps)
        relief = filtered(relief, make, relief_reach(kind, smooth, steps))
    cut = Cut.of(settings["persistence"], settings["n_regions"], settings["min_size"])
    seeds = None if markers is None else as_dask("markers", markers, side)
    return label_chunks(
        relief, mask, cut, settings["complex"], source.spacing, run, markers=seeds, with_persistence=measure
    )


def _objects(
    source: Source, job: Job, markers: Any, side: int, run: Runner, store: LabelStore, record: dict[str, Any]
) -> LazyLabels:
    """Run a mode. Each window's objects wait in the unfinished store, for a run that has to finish it."""
    recipe, named = job.recipe, source.lazy_inputs()
    if recipe.in_colour and len(named["image"].shape) == len(source.shape):
        raise UsageError(
            f"{argument('objects', 'stained')} needs colours, but one channel of {source.path} is read. "
            f"For a grey image, use {argument('objects', 'dark')}."
        )
    if markers is not None:
        named["markers"] = markers
    settings = {name: value for name, value in recipe.settings.items() if name not in ("markers", "nuclei")}
    settings["spacing"], sides = source.spacing, [side] * len(source.shape)
    plan = make_plan(LOCAL_MODES[recipe.mode.name], named, source.shape, settings, sides, run)
    remedy = (
        f"That is one chunk with its halo of {plan.halo[-1]} pixels. Lower {argument('chunks')}, or bin the "
        "image, so that its objects are fewer pixels wide."
    )
    check_fits(source.path, plan.largest, source.image.dtype.itemsize, recipe.mode.work_bytes, remedy=remedy)
    store.begin(record)
    return label_objects(plan, Layout.regular(source.shape, sides), Shelf(store.scratch), run, full=True)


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


def _finish(store: LabelStore, source: Source, record: dict[str, Any]) -> None:
    origin = [source.image.series.origin.get(axis, 0.0) for axis in source.lazy().axes]
    store.finish(record, source.spacing, origin=origin, bare_steps=_bare_steps(source))
