"""The rounds over a mode's windows, from objects to labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import dask.array as da
import numpy as np

from floodmorse.chunked.layout import USUAL_CORE, Boxes, Layout
from floodmorse.chunked.objects import painting
from floodmorse.chunked.objects.consensus import (
    OVERLAP,
    Consensus,
    agree_on_labels,
    agree_on_overlaps,
    find_overlaps,
)
from floodmorse.chunked.objects.detections import DETECTION, WindowResult, detect, earlier_result
from floodmorse.chunked.objects.painting import Painter
from floodmorse.chunked.objects.plans import WindowPlan, make_plan
from floodmorse.chunked.objects.scratch import Scratch
from floodmorse.chunked.tasks import LazyLabels, Runner, array_of, bound_task
from floodmorse.complexes.arrays import warn_of_nan
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.runtime.checks import warn
from floodmorse.runtime.compiled import index_type
from floodmorse.runtime.errors import Message

_COMMON = 0.25  # a warning is passed on if the windows that have it hold this share of the objects


def label_windows(mode: Mode, frame: Frame, run: Runner) -> LazyLabels:
    """Return the objects of a lazy frame, in the chunks of its first input if that is a Dask array."""
    first, usual = next(iter(frame.inputs.values())), [USUAL_CORE[len(frame.shape)]] * len(frame.shape)
    chunks = first.chunks[: len(usual)] if isinstance(first, da.Array) else None
    plan = make_plan(
        mode, frame, [min(max(sizes), 2 * usual[0]) for sizes in chunks] if chunks else usual, run
    )
    found = label_objects(plan, plan.cores, Scratch(), run, full=False)
    return replace(found, labels=found.labels.rechunk(chunks or found.labels.chunks))


def label_objects(
    plan: WindowPlan, layout: Layout, scratch: Scratch, run: Runner, *, full: bool
) -> LazyLabels:
    """Find the objects, and number them as the mode would. With `full`, they bring persistence and nuclei."""
    results = _results(plan, scratch, run, full)
    detections = np.concatenate([np.empty(0, DETECTION), *(result.detections for result in results)])
    is_seeded = "markers" in plan.arrays.names
    consensus = (
        agree_on_labels(detections) if is_seeded else agree_on_overlaps(detections, _overlaps(results, run))
    )

    # By object, from 1: its leading detection, its first pixel and size, and whether it passes the filters.
    objects = consensus.objects + 1
    leaders = np.zeros(objects.max(initial=0) + 1, DETECTION)
    leaders[objects[consensus.leads]] = detections[consensus.leads]
    first, sizes = _extents(plan.cores, results, consensus, len(leaders), run)
    kept = (sizes >= max(plan.chosen.get("min_size", 0), 1)) & (
        sizes <= (plan.chosen.get("max_size") or np.inf)
    )
    kept[objects[detections["on_border"]]] = False
    rows = np.flatnonzero(kept)
    rows = rows if is_seeded else rows[np.argsort(first[rows])]
    names = leaders["label"][rows] if is_seeded else np.arange(1, len(rows) + 1)
    labels = np.zeros(len(leaders), index_type(int(np.abs(names).max(initial=0))))
    labels[rows] = names

    if nans := sum(result.nans for result in results):
        warn_of_nan(nans)
    warnings = (*_warnings(plan, results), *_too_large(plan, first[rows[leaders["is_cut"][rows]]]))
    for warning in warnings:
        warn(warning)

    painter = Painter(results, consensus.ranks, labels[objects])
    cores = [(core, painter.layers(core)) for core in layout.cores]
    images = [
        array_of(
            [
                bound_task(painting.paint, box=core, layers=own, dtype=labels.dtype, nuclei=part)
                for core, own in cores
            ],
            layout,
            labels.dtype,
        )
        for part in ([False, True] if full and "nuclei_labels" in plan.mode.outputs else [False])
    ]
    persistence = leaders["persistence"][rows] if full else None
    columns = {
        name: leaders["columns"][rows, at].astype(kind)
        for at, (name, kind) in enumerate(plan.columns.items())
    }
    return LazyLabels(images[0], len(rows), plan.chosen, persistence, (*images, None)[1], warnings, columns)


def _results(plan: WindowPlan, scratch: Scratch, run: Runner, full: bool) -> list[WindowResult]:
    """Run the mode on each window that an earlier run has not done."""
    threads = plan.threads(run.workers)
    mode, border = plan.mode.changed({"workers": threads}), plan.chosen.get("clear_border", False)
    earlier = [earlier_result(window, scratch) for window in plan.windows]
    options = {
        "mode": mode,
        "spacing": plan.spacing,
        "clear_border": border,
        "scratch": scratch,
        "full": full,
    }
    tasks = [
        plan.arrays.task(window.box, detect, window=window, **options)
        for window, result in zip(plan.windows, earlier, strict=True)
        if result is None
    ]
    new = iter(run("objects", tasks, threads))
    return [result or next(new) for result in earlier]


def _overlaps(results: list[WindowResult], run: Runner) -> np.ndarray:
    firsts = np.cumsum([0, *(len(result.detections) for result in results)]).tolist()
    boxes, tasks = Boxes([result.window.box for result in results]), []
    for number, result in enumerate(results):
        near = [other for other in boxes.meeting(result.window.box) if other != number]
        neighbours = [(results[other]._replace(inner=b""), firsts[other]) for other in near]
        if neighbours:
            tasks.append(bound_task(find_overlaps, own=result, first=firsts[number], neighbours=neighbours))
    return np.concatenate([np.empty(0, OVERLAP), *run("seams", tasks)])


def _extents(
    cores: Layout, results: list[WindowResult], consensus: Consensus, count: int, run: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """By object, from 1: its first pixel and its size, as it will be drawn."""
    objects = (consensus.objects + 1).astype(index_type(count))
    painter = Painter(results, consensus.ranks, objects)
    tasks = [
        bound_task(painting.count, box=core, layers=layers, dtype=objects.dtype)
        for core in cores.cores
        if (layers := painter.layers(core))
    ]
    first, sizes = np.full(count, np.iinfo(np.int64).max), np.zeros(count, np.int64)
    for own, starts, pixels in run("sizes", tasks):
        first[own] = np.minimum(first[own], starts)
        sizes[own] += pixels
    return first, sizes


def _warnings(plan: WindowPlan, results: Sequence[WindowResult]) -> list[Message]:
    """Return the warnings about the samples, and those that are common among the windows."""
    weights = Counter[Message]()
    for result in results:
        weights.update(dict.fromkeys(result.warnings, len(result.detections)))
    least = _COMMON * sum(len(result.detections) for result in results)
    common = [warning for warning, weight in weights.items() if weight >= least]
    if not (results or plan.warnings):
        return [Message(f"No {plan.mode.looks_for} were found: nothing in the image stands above the noise.")]
    return list(dict.fromkeys([*plan.warnings, *common]))


def _too_large(plan: WindowPlan, first_pixels: np.ndarray) -> list[Message]:
    """Return a warning about the objects that no window has seen whole."""
    if not first_pixels.size:
        return []
    place = ", ".join(map(str, np.unravel_index(first_pixels[0], plan.arrays.shape)))
    return [
        Message(
            f"{first_pixels.size:,} object(s) reach beyond the halo of {plan.halo[-1]} pixels, such as the "
            f"one that starts at ({place}). Each was put together from several chunks, and may differ from "
            "what the whole image would give. If they matter, use larger chunks."
        )
    ]
