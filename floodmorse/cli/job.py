"""One image, from its file to its outputs."""

import time
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import floodmorse
from floodmorse.cli.messages import CommandError, counted
from floodmorse.cli.recipe import Outcome, Recipe
from floodmorse.cli.sources import Frame, Reading, Source
from floodmorse.files.memory import in_pixels
from floodmorse.files.reading.opening import image_suffix
from floodmorse.files.seed_tables.points import read_points
from floodmorse.files.writing.figures import check_figure, write_figure
from floodmorse.files.writing.labels import LABEL_SUFFIXES, LabelWriter
from floodmorse.files.writing.outputs import Outputs, check_outputs, check_suffix
from floodmorse.files.writing.records import new_record, write_record
from floodmorse.files.writing.tables import stack_tables, write_table

_POINT_SUFFIXES = (".csv", ".tsv", ".txt", ".xls", ".xlsx", ".ods")  # ImageJ has saved text as .xls


@dataclass(frozen=True)
class Targets:
    """Where each output goes, or None."""

    labels: Path | None = None
    table: Path | None = None
    critical: Path | None = None
    plot: Path | None = None
    record: Path | None = None  #: written last, so that it vouches for the others

    def __post_init__(self) -> None:
        for path, suffixes, what in (
            (self.labels, LABEL_SUFFIXES, "labels"),
            (self.table, (".csv",), "a table"),
            (self.critical, (".csv", *LABEL_SUFFIXES), "critical cells"),
        ):
            if path is not None:
                check_suffix(path, suffixes, what)
        check_figure(self.plot)

    @property
    def paths(self) -> list[Path]:
        """The outputs that there are."""
        return [path for path in vars(self).values() if path is not None]


@dataclass(frozen=True)
class Summary:
    """What to tell of a finished job."""

    text: str
    over_segmented: bool


@dataclass(frozen=True)
class Job:
    """What to do with each image."""

    reading: Reading
    recipe: Recipe

    @property
    def settings(self) -> dict[str, Any]:
        """Every option that bears on the labels, named as its flag is."""
        reading = {
            **asdict(self.reading.selection),
            "spacing": self.reading.spacing,
            "mask": self.reading.mask,
        }
        settings = {"mode": self.recipe.mode, **self.recipe.settings, **reading}
        return {name: value.name if isinstance(value, Path) else value for name, value in settings.items()}

    @property
    def extra_inputs(self) -> list[Path]:
        """The mask and the seeds, if there are any."""
        return [path for path in (self.reading.mask, self.recipe.settings.get("markers")) if path]

    def run(self, path: Path, targets: Targets, provenance: dict[str, Any] | None = None) -> Summary:
        """Segment each frame, and write all the outputs or none. `provenance` goes into the record's file."""
        start, recipe = time.perf_counter(), self.recipe
        with ExitStack() as stack:
            source = stack.enter_context(Source(path, self.reading))
            sequence = recipe.mode == "basins" and bool(targets.critical or targets.plot)
            work = recipe.work(len(source.shape), sequence=sequence)
            source.lazy(source.times[0]).check_fits(work)
            seeds = _Seeds(source, recipe.settings.get("markers"))
            check_outputs(targets.paths, [*source.inputs, *self.extra_inputs])
            results = _Results(source, targets, stack)
            for moment in source.times:
                frame = source.read(moment, work=work)
                outcome = recipe.run(frame, seeds.at(moment), table=bool(targets.table), sequence=sequence)
                results.add(moment, frame, outcome)
                del frame, outcome
            image = {"name": path.name, "axes": source.axes, "spacing": source.spacing}
            record = new_record(
                floodmorse.__version__, settings=self.settings, image=image, frames=results.frames
            )
            results.write(record, provenance or {})
        return Summary(_summary(source, results.frames, time.perf_counter() - start), results.over_segmented)


class _Seeds:
    """The markers of each frame, from a label image or a table of points."""

    def __init__(self, source: Source, path: Path | None) -> None:
        self.source = source
        table = path is not None and not image_suffix(path) and path.suffix.lower() in _POINT_SUFFIXES
        self.points = read_points(path, source.view) if path and table else None
        self.image = source.companion(path, labels=True) if path and not table else None

    def at(self, moment: int) -> np.ndarray | None:
        if self.image:
            seeds = self.source.lazy(moment, self.image).read()
            binary = seeds.dtype == np.uint8 and not np.any(seeds % 255)  # as Fiji saves a mask or maxima
            return seeds > 0 if binary else seeds
        return self.points.markers(moment) if self.points else None


class _Results:
    """Gathers what each frame gives, and writes it."""

    def __init__(self, source: Source, targets: Targets, stack: ExitStack) -> None:
        if targets.plot and "T" in source.axes:
            raise CommandError(
                f"--plot draws one time point, but {source.path} has {len(source.times)}. Add --time 0."
            )
        self.source, self.targets = source, targets
        self.frames: list[dict[str, Any]] = []
        self.over_segmented = False
        self._figure: Any = None
        self._tables: dict[Path, list[dict[str, np.ndarray]]] = {}
        self._images: dict[Path, LabelWriter] = {}
        for path, narrowest in ((targets.labels, np.uint16), (targets.critical, np.uint8)):
            if path and path.suffix.lower() != ".csv":
                self._images[path] = stack.enter_context(LabelWriter(path, source.axes, narrowest=narrowest))
                self._images[path].check_room(len(source.times), source.shape)

    def add(self, moment: int, frame: Frame, outcome: Outcome) -> None:
        targets = self.targets
        self.frames.append({"time": moment, "regions": outcome.count, "chosen": outcome.chosen})
        self.over_segmented |= outcome.over_segmented
        if targets.labels:
            self._images[targets.labels].add(outcome.labels)
        if targets.table:
            self._add_rows(targets.table, moment, outcome.table)
        if targets.critical in self._images:
            self._images[targets.critical].add(outcome.sequence.critical_image())
        elif targets.critical:
            self._add_rows(targets.critical, moment, outcome.sequence.critical_cells())
        if targets.plot:
            from floodmorse.plots.figures import basins_figure

            self._figure = basins_figure(
                frame.image,
                outcome.labels,
                sequence=outcome.sequence,
                persistence=outcome.threshold,
                spacing=frame.spacing,
                title=self.source.path.name,
            )

    def write(self, record: dict[str, Any], provenance: dict[str, Any]) -> None:
        source, targets = self.source, self.targets
        with Outputs() as outputs:
            for path, writer in self._images.items():
                with outputs.open(path) as file:
                    writer.write(
                        file, spacing=source.spacing, interval=source.view.series.interval, record=record
                    )
            for path, tables in self._tables.items():
                with outputs.open(path) as file:
                    write_table(file, stack_tables(tables))
            if targets.plot:
                write_figure(outputs, targets.plot, self._figure)
            if targets.record:
                with outputs.open(targets.record) as file:
                    write_record(file, record | provenance)
                targets.record.unlink(missing_ok=True)  # the old one must never vouch for new files

    def _add_rows(self, path: Path, moment: int, table: dict[str, np.ndarray]) -> None:
        if "T" in self.source.view.axes:
            table = {"time": np.full(len(next(iter(table.values()))), moment), **table}
        self._tables.setdefault(path, []).append(table)


def _summary(source: Source, frames: list[dict[str, Any]], seconds: float) -> str:
    size = in_pixels(source.shape)
    if source.spacing:
        size += f" at {' x '.join(f'{step:.4g}' for step in source.spacing)} um"
    counts = [frame["regions"] for frame in frames]
    found = counted(counts[0], "region")
    if len(frames) > 1:
        size, found = f"{len(frames):,} frames of {size}", f"{counted(sum(counts), 'region')} in all"
    text = f"{source.path}: {size}, {found}, {seconds:.1f} s"
    chosen = []
    for name, value in frames[0]["chosen"].items():
        values = [frame["chosen"][name] for frame in frames if frame["chosen"].get(name) is not None]
        flag = f"--{name.replace('_', '-')}"
        if any(other != value for other in values):
            chosen.append(f"{flag} ({min(values)} to {max(values)})")
        elif value is not None and value is not False:
            chosen.append(flag if value is True else f"{flag} {value}")
    return f"{text}\n  settings: {' '.join(chosen)}" if chosen else text
