"""One image, from its file to its outputs."""

import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import floodmorse
from floodmorse.chunked.layout import USUAL_CORE, USUAL_SIDE
from floodmorse.files.writing.outputs import check_outputs
from floodmorse.files.writing.records import new_record
from floodmorse.pipeline.measuring import Measuring
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.results import Results, Targets
from floodmorse.pipeline.seeds import Seeds
from floodmorse.pipeline.settings import Choice
from floodmorse.pipeline.sources import Reading, Source
from floodmorse.runtime.checks import noting_warnings, warn
from floodmorse.runtime.errors import argument


@dataclass(frozen=True)
class Summary:
    """What can be told of a finished image."""

    path: Path
    shape: tuple[int, ...]
    spacing: tuple[float, ...] | None
    frames: list[dict[str, Any]]  #: as in the record
    seconds: float
    over_segmented: bool = False
    table: dict[str, np.ndarray] = field(default_factory=dict)
    chunks: int = 0  #: how many there were, if the image was done in chunks
    resumed_chunks: int = 0  #: how many of those an earlier run had written


@dataclass(frozen=True)
class Job:
    """What to do with each image. With `measure`, its regions are measured even if no table is written."""

    reading: Reading
    recipe: Recipe
    measure: bool = False
    measuring: Measuring = field(default_factory=Measuring)

    @property
    def settings(self) -> dict[str, Any]:
        """Every option that bears on the labels, named as its flag is."""
        reading = self.reading
        settings = (
            self.recipe.record
            | asdict(reading.selection)
            | {"spacing": reading.spacing, "mask": reading.mask}
        )
        return {name: value.name if isinstance(value, Path) else value for name, value in settings.items()}

    @property
    def extra_inputs(self) -> list[Path]:
        """The mask and the seeds, if there are any."""
        return [path for path in (self.reading.mask, self.recipe.markers) if path]

    def open(self, path: Path) -> Source:
        """Open an image as the mode needs it."""
        return Source(
            path, self.reading, colour=self.recipe.in_colour, nuclei=self.recipe.settings.get("nuclei")
        )

    def record(self, source: Source, frames: list[dict[str, Any]], **more: Any) -> dict[str, Any]:
        """Return the record of how an image's labels were made."""
        image = {"name": source.path.name, "axes": source.axes, "spacing": source.spacing}
        return new_record(floodmorse.__version__, settings=self.settings, image=image, frames=frames, **more)

    def run(self, path: Path, targets: Targets, provenance: dict[str, Any] | None = None) -> Summary:
        """Segment each frame, and write all the outputs or none. `provenance` goes into the record's file."""
        start, recipe = time.perf_counter(), self.recipe
        measure = self.measure or targets.measured
        cells = recipe.mode is BASINS and bool(targets.critical or targets.plot)
        with ExitStack() as stack, noting_warnings() as warnings:
            source = stack.enter_context(self.open(path))
            self.measuring.prepare(source)
            work = recipe.work_bytes(len(source.shape), sequence=cells)
            source.lazy(source.times[0]).check_fits(work, _if_too_large(source, recipe, targets))
            seeds = Seeds(source, recipe.markers)
            check_outputs(targets.paths, [*source.inputs, *self.extra_inputs])
            results = Results(
                source, targets, stack, measure=measure, properties=self.measuring.properties, cells=cells
            )
            warn_if_stacked(source)
            with progress("frames", len(source.times)) as advance:
                for moment in source.times:
                    frame = source.read(moment, work=work)
                    results.add(moment, recipe.run(frame, seeds.at(moment), with_hierarchy=measure))
                    del frame  # so that two frames are never in memory together
                    advance()
            results.write(self.record(source, results.frames), provenance or {}, warnings)
        seconds = time.perf_counter() - start
        table = results.table() if self.measure else {}
        return Summary(
            path, source.shape, source.spacing, results.frames, seconds, results.over_segmented, table
        )


def needs_whole_image(recipe: Recipe, targets: Targets) -> list[str]:
    """Return the name of each output and each setting that cannot run in chunks."""
    outputs = ("critical", "report")
    refused = [argument(name) for name in outputs if getattr(targets, name)]
    if not recipe.mode.in_chunks:
        return [*refused, argument("mode", recipe.mode.name)]
    for setting in recipe.mode.settings:
        value = recipe.settings.get(setting.name, setting.default)
        if value != setting.default and not setting.in_chunks(value):
            refused.append(argument(setting.name, value if isinstance(setting, Choice) else None))
    return refused


def usual_side(recipe: Recipe, ndim: int) -> int:
    """Return the side of a chunk that works well."""
    return (USUAL_SIDE if recipe.mode is BASINS else USUAL_CORE)[ndim]


def _if_too_large(source: Source, recipe: Recipe, targets: Targets) -> str:
    """Return advice that can be followed if a frame does not fit in memory."""
    options = [
        argument("chunks", usual_side(recipe, len(source.shape))),
        argument("output", "labels.ome.zarr"),
    ]
    if targets.nuclei_labels:
        options.append(argument("nuclei_labels", "nuclei.ome.zarr"))
    if len(source.times) > 1:
        options.append(argument("time", 0))
    in_chunks = f"piece by piece with {' and '.join(options)}"
    if refused := needs_whole_image(recipe, targets):
        these = " and ".join(refused)
        return f"{these} cannot run in chunks. Work on a crop, or leave that out and go {in_chunks}."
    return f"Work on it {in_chunks}."


def warn_if_stacked(source: Source) -> None:
    """Say that a folder is taken as one image, unless the user has named its axes."""
    if source.image.file.is_folder_of_slices and source.reading.selection.axes is None:
        whole = "time series" if "T" in source.axes else "stack"
        warn(
            f"The {len(source.image.series.members):,} images in {source.path} are read as one {whole}, "
            "and not as a batch. To segment each by itself, name a folder for the results, as in "
            f"{argument('output', 'results/')}."
        )
