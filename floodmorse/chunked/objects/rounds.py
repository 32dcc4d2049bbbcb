"""The rounds over a mode's windows, from objects to labels."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from floodmorse.chunked.labels import LazyLabels
from floodmorse.chunked.layout import Boxes, Layout
from floodmorse.chunked.objects import painting
from floodmorse.chunked.objects.consensus import (
    OVERLAP,
    Consensus,
    agree_on_labels,
    agree_on_overlaps,
    find_overlaps,
)
from floodmorse.chunked.objects.painting import Painter
from floodmorse.chunked.objects.plans import Plan
from floodmorse.chunked.objects.shelf import Shelf
from floodmorse.chunked.objects.sightings import SIGHTING, Report, earlier_report, sight
from floodmorse.chunked.tasks import Runner, array_of, bound_task
from floodmorse.complexes.arrays import warn_of_nan
from floodmorse.runtime.checks import warn
from floodmorse.runtime.compiled import index_type
from floodmorse.runtime.errors import Message

_COMMON = 0.25  # a doubt is passed on if the windows that have it hold this share of the objects


def label_objects(plan: Plan, layout: Layout, shelf: Shelf, run: Runner, *, full: bool) -> LazyLabels:
    """Find the objects, and number them as the mode would. With `full`, they bring persistence and nuclei."""
    reports = _reports(plan, shelf, run, full)
    sightings = np.concatenate([np.empty(0, SIGHTING), *(report.sightings for report in reports)])
    is_seeded = "markers" in plan.arrays.names
    consensus = (
        agree_on_labels(sightings) if is_seeded else agree_on_overlaps(sightings, _overlaps(reports, run))
    )

    # By object, from 1: its leading sighting, its first pixel and size, and whether it passes the filters.
    objects = consensus.objects + 1
    leaders = np.zeros(objects.max(initial=0) + 1, SIGHTING)
    leaders[objects[consensus.leads]] = sightings[consensus.leads]
    first, sizes = _extents(plan.cores, reports, consensus, len(leaders), run)
    kept = (sizes >= max(plan.controls.min_size, 1)) & (sizes <= (plan.controls.max_size or np.inf))
    kept[objects[sightings["on_border"]]] = False
    rows = np.flatnonzero(kept)
    rows = rows if is_seeded else rows[np.argsort(first[rows])]
    names = leaders["label"][rows] if is_seeded else np.arange(1, len(rows) + 1)
    labels = np.zeros(len(leaders), index_type(int(np.abs(names).max(initial=0))))
    labels[rows] = names

    if nans := sum(report.nans for report in reports):
        warn_of_nan(nans)
    warnings = (*_doubts(plan, reports), *_too_large(plan, first[rows[leaders["is_cut"][rows]]]))
    for warning in warnings:
        warn(warning)

    painter = Painter(reports, consensus.ranks, labels[objects])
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
        for part in ([False, True] if full and "reach" in plan.chosen else [False])
    ]
    chosen = {name: value for name, value in plan.chosen.items() if name != "spacing"}
    persistence = leaders["persistence"][rows] if full else None
    return LazyLabels(images[0], len(rows), chosen, persistence, (*images, None)[1], warnings)


def _reports(plan: Plan, shelf: Shelf, run: Runner, full: bool) -> list[Report]:
    """Run the mode on each window that an earlier run has not done."""
    threads = plan.threads(run.workers)
    finder = replace(plan.finder, settings=plan.finder.settings | {"workers": threads})
    earlier = [earlier_report(window, shelf) for window in plan.windows]
    options = {"finder": finder, "clear_border": plan.controls.clear_border, "shelf": shelf, "full": full}
    tasks = [
        plan.arrays.task(window.box, sight, window=window, **options)
        for window, report in zip(plan.windows, earlier, strict=True)
        if report is None
    ]
    new = iter(run("objects", tasks, threads))
    return [report or next(new) for report in earlier]


def _overlaps(reports: list[Report], run: Runner) -> np.ndarray:
    firsts = np.cumsum([0, *(len(report.sightings) for report in reports)]).tolist()
    boxes, tasks = Boxes([report.window.box for report in reports]), []
    for number, report in enumerate(reports):
        near = [other for other in boxes.meeting(report.window.box) if other != number]
        neighbours = [(reports[other]._replace(inner=b""), firsts[other]) for other in near]
        if neighbours:
            tasks.append(bound_task(find_overlaps, own=report, first=firsts[number], neighbours=neighbours))
    return np.concatenate([np.empty(0, OVERLAP), *run("seams", tasks)])


def _extents(
    cores: Layout, reports: list[Report], consensus: Consensus, count: int, run: Runner
) -> tuple[np.ndarray, np.ndarray]:
    """By object, from 1: its first pixel and its size, as it will be drawn."""
    objects = (consensus.objects + 1).astype(index_type(count))
    painter = Painter(reports, consensus.ranks, objects)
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


def _doubts(plan: Plan, reports: Sequence[Report]) -> list[Message]:
    """Return the warnings about the samples, and those that are common among the windows."""
    weights = Counter[Message]()
    for report in reports:
        weights.update(dict.fromkeys(report.warnings, len(report.sightings)))
    least = _COMMON * sum(len(report.sightings) for report in reports)
    common = [doubt for doubt, weight in weights.items() if weight >= least]
    if not (reports or plan.warnings):
        return [Message("No nuclei were found: nothing in the image stands above the noise.")]
    return list(dict.fromkeys([*plan.warnings, *common]))


def _too_large(plan: Plan, first_pixels: np.ndarray) -> list[Message]:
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
