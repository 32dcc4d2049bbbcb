"""The outputs of one image: where they go, and how each frame adds to them."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.files.outlines.writer import OutlineWriter, check_outlines
from floodmorse.files.writing.figures import check_figure, write_figure
from floodmorse.files.writing.labels import LABEL_SUFFIXES, LabelWriter
from floodmorse.files.writing.outputs import Outputs, check_suffix
from floodmorse.files.writing.records import write_record
from floodmorse.files.writing.tables import stack_tables, write_table
from floodmorse.pipeline.outcomes import Outcome
from floodmorse.pipeline.overview import ImageResult, describe_frame
from floodmorse.pipeline.report.page import write_report
from floodmorse.pipeline.report.previews import Preview
from floodmorse.pipeline.sources import Source
from floodmorse.runtime.errors import Message, UsageError, argument


@dataclass(frozen=True)
class Targets:
    """Where each output goes, or None."""

    labels: Path | None = None
    nuclei_labels: Path | None = None
    table: Path | None = None
    critical: Path | None = None
    plot: Path | None = None
    outlines: Path | None = None
    report: Path | None = None
    preview: Path | None = None  #: this image's part of a batch's report
    record: Path | None = None  #: written last, so that it vouches for the others

    def __post_init__(self) -> None:
        for path, suffixes, what in (
            (self.labels, LABEL_SUFFIXES, "labels"),
            (self.nuclei_labels, (*LABEL_SUFFIXES, ".zarr"), "the labels of nuclei"),
            (self.table, (".csv",), "a table"),
            (self.critical, (".csv", *LABEL_SUFFIXES), "critical cells"),
            (self.report, (".html", ".htm"), "a report"),
        ):
            if path is not None:
                check_suffix(path, suffixes, what)
        check_figure(self.plot)
        check_outlines(self.outlines)

    @property
    def measured(self) -> bool:
        """Whether any of the outputs holds measurements of the regions."""
        return bool(self.table or self.outlines or self.report or self.preview)

    @property
    def paths(self) -> list[Path]:
        """The outputs that there are."""
        return [path for path in vars(self).values() if path is not None]


class Results:
    """Gathers what each frame gives, and writes it.

    With `measure`, the regions are measured even if no table is written, and `properties` are more columns.
    With `cells`, the figure shows the critical cells.
    """

    def __init__(
        self,
        source: Source,
        targets: Targets,
        stack: ExitStack,
        *,
        measure: bool,
        properties: tuple[str, ...],
        cells: bool,
    ) -> None:
        if targets.plot and "T" in source.axes:
            raise UsageError(
                f"{argument('plot')} draws one time point, but {source.path} has {len(source.times)}. "
                f"Add {argument('time', 0)}."
            )
        self.source, self.targets, self._measure, self._cells = source, targets, measure, cells
        self._properties = properties
        #: What the record says of each frame.
        self.frames: list[dict[str, Any]] = []
        self.over_segmented = False
        self._figure: Any = None
        self._regions: list[dict[str, np.ndarray]] = []
        self._critical: list[dict[str, np.ndarray]] = []
        self._images: dict[Path, LabelWriter] = {}
        for path, narrowest in (
            (targets.labels, np.uint16),
            (targets.nuclei_labels, np.uint16),
            (targets.critical, np.uint8),
        ):
            if path and path.suffix.lower() != ".csv":
                self._images[path] = stack.enter_context(LabelWriter(path, source.axes, narrowest=narrowest))
                self._images[path].check_room(len(source.times), source.shape)
        self._timed = "T" in source.image.axes
        self._outlines = stack.enter_context(OutlineWriter(targets.outlines)) if targets.outlines else None
        self._preview = (
            Preview(source.times, timed=self._timed) if targets.report or targets.preview else None
        )

    def add(self, moment: int, outcome: Outcome) -> None:
        """Take the next frame."""
        targets = self.targets
        self.frames.append(describe_frame(moment, outcome))
        self.over_segmented |= "over_segmented" in self.frames[-1]
        if targets.labels:
            self._images[targets.labels].add(outcome.labels)
        if targets.nuclei_labels and outcome.nuclei is not None:
            self._images[targets.nuclei_labels].add(outcome.nuclei)
        if self._measure:
            self._regions.append(self.source.timed(moment, outcome.table(self._properties)))
        if self._outlines:
            time = moment if self._timed else None
            self._outlines.add(outcome.labels, nuclei=outcome.nuclei, table=self._regions[-1], time=time)
        if self._preview:
            self._preview.add(moment, outcome.frame, outcome.labels, outcome.nuclei, self._regions[-1])
        if targets.critical in self._images:
            self._images[targets.critical].add(outcome.flooding.sequence.critical_image())
        elif targets.critical:
            self._critical.append(self.source.timed(moment, outcome.flooding.sequence.critical_cells()))
        if targets.plot:
            self._figure = outcome.figure(self.source.path.name, cells=self._cells)

    def table(self) -> dict[str, np.ndarray]:
        """Return the regions of all the frames, if they were measured."""
        return stack_tables(self._regions)

    def write(self, record: dict[str, Any], provenance: dict[str, Any], warnings: list[Message]) -> None:
        """Write all the outputs or none. `provenance` goes only into the record's own file."""
        source, targets = self.source, self.targets
        with Outputs() as outputs:
            for path, writer in self._images.items():
                with outputs.open(path) as file:
                    writer.write(
                        file, spacing=source.spacing, interval=source.image.series.interval, record=record
                    )
            for target, tables in ((targets.table, self._regions), (targets.critical, self._critical)):
                if target and tables:
                    with outputs.open(target) as file:
                        write_table(file, stack_tables(tables))
            if targets.plot:
                write_figure(outputs, targets.plot, self._figure)
            if targets.outlines and self._outlines:
                with outputs.open(targets.outlines) as file:
                    self._outlines.write(file)
            if self._preview:
                self._write_preview(outputs, self._preview.as_record(warnings), record["settings"])
            if targets.record:
                with outputs.open(targets.record) as file:
                    write_record(file, record | provenance)
                targets.record.unlink(missing_ok=True)  # the old one must never vouch for new files

    def _write_preview(self, outputs: Outputs, preview: dict[str, Any], settings: dict[str, Any]) -> None:
        """Keep the preview for a batch's report, or make a report of it alone."""
        path, targets = self.source.path, self.targets
        if targets.preview:
            with outputs.open(targets.preview) as file:
                write_record(file, preview)
        if targets.report:
            with outputs.open(targets.report) as file:
                write_report(file, settings, [ImageResult(path, path.stem, self.frames)], lambda _: preview)
