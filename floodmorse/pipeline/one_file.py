"""One image in memory, from its file to its outputs."""

import math
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from floodmorse.analysis.region_sums import Regions
from floodmorse.chunked.layout import usual_side
from floodmorse.complexes.arrays import non_zero, whole_labels
from floodmorse.files.memory import check_fits
from floodmorse.files.outlines.writer import OutlineWriter
from floodmorse.files.writing.figures import save_figure
from floodmorse.files.writing.labels import LabelWriter
from floodmorse.files.writing.records import relative, write_record
from floodmorse.files.writing.tables import stack_tables, with_constants, write_table
from floodmorse.files.writing.vtk import write_morse_complex
from floodmorse.modes.base import Relief
from floodmorse.modes.frame import Frame
from floodmorse.modes.segmentation import Segmentation
from floodmorse.morse.sequence import paired_cells
from floodmorse.pipeline.counting import Counting, find_spots, table_of_regions, table_of_spots
from floodmorse.pipeline.crops import Crop, Ranges
from floodmorse.pipeline.estimates import settled, spread_over
from floodmorse.pipeline.job import Job, Summary, Targets
from floodmorse.pipeline.overview import summarise
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.report.page import write_report
from floodmorse.pipeline.report.previews import Preview
from floodmorse.pipeline.sources import Source, read_objects
from floodmorse.pipeline.tracking import Tracker
from floodmorse.runtime.checks import noting_warnings, warn
from floodmorse.runtime.errors import Message, UsageError, argument
from floodmorse.runtime.outputs import Outputs, check_outputs

#: Bytes for each pixel that a persistence diagram needs, as a multiple of those for a flooding sequence.
_DIAGRAM_FACTOR = 3
_NAMED_TIMES = 3
_TRACING_BYTES = 48  # for each pixel of the one plane that is traced at a time
_ROW_BYTES, _OUTLINE_BYTES = 1000, 1400  # for each region


def segment_file(
    job: Job,
    path: Path,
    targets: Targets,
    provenance: dict[str, Any] | None = None,
    corrected: Targets | None = None,
) -> Summary:
    """Segment each frame of a file, and write all the outputs or none.

    `provenance` goes into the record. `corrected` label files take the place of what the mode finds.
    """
    start, mode = time.perf_counter(), job.mode
    with ExitStack() as stack, noting_warnings() as warnings:
        # Open the file, and refuse what cannot be done before any pixel is read.
        source = stack.enter_context(Source(path, job.reading, mode))
        countings = job.measuring.prepare(source, mode.workers)
        work = mode.memory(len(source.shape), sequence=targets.show_cells(mode))
        work += bool(targets.outlines) * math.ceil(_TRACING_BYTES / math.prod(source.shape[:-2]))
        _check_fits(job, source, work)
        check_outputs(targets.paths, [*source.paths, *job.extra_inputs])
        results = ResultWriter(job, source, targets, countings, stack)
        source.warn_if_stacked()
        corrections = [source.companion(one) for one in corrected.paths] if corrected else []

        if len(source.times) > 1:
            mode = settled(mode, (source.read(moment, work=work) for moment in spread_over(source.times, 3)))

        times_of: dict[str, list[int]] = {}  # by warning

        def segmented(moment: int) -> tuple[Frame, Segmentation]:
            frame = source.read(moment, work=work)
            with noting_warnings(quietly=True) as heard:
                found = mode.segment(frame)
            for warning in heard:
                times_of.setdefault(warning.marked, []).append(moment)
            if corrections:
                found = _as_corrected(found, *(read_objects(source, moment, one) for one in corrections))
            return frame, found

        # Read a frame, segment it, and add its labels, rows and pictures to the results. Tracks are known
        # only after the last frame, so then the frames are read a second time.
        with progress("frames", len(source.times)) as advance:
            for moment in source.times:
                if results.tracker:
                    results.tracker.add(segmented(moment)[1])
                else:
                    results.add(moment, *segmented(moment))
                advance()
        if results.tracker:
            results.tracker.link(keep_numbers=bool(corrections))
            for moment, found in zip(source.times, results.tracker.results(), strict=True):
                results.add(moment, source.read(moment), found)
        for warning, times in times_of.items():
            warn(_at(times) + warning if "T" in source.image.axes else warning)
        results.write(provenance or {}, warnings)
    return results.summary(time.perf_counter() - start)


def read_frame(
    job: Job, path: Path, outputs: list[Path | None], labels: Path | None, ranges: Ranges | None
) -> tuple[Frame, np.ndarray | None, Crop | None]:
    """Read one frame, or a crop, and any labels that go with it, to be drawn or compared and not stored."""
    with Source(path, job.reading, job.mode) as source:
        crop = Crop.of(ranges, source.shape) if ranges else None
        companion = source.companion(labels) if labels else None
        check_outputs(outputs, [*source.paths, *job.extra_inputs])
        frame = source.read(
            crop=crop, work=_DIAGRAM_FACTOR * job.mode.memory(len(source.shape), sequence=True)
        )
        return frame, source.pixels(other=companion, crop=crop) if companion else None, crop


def _at(times: list[int]) -> str:
    """Return the words that say which frames a warning is about."""
    others = f" and {len(times) - _NAMED_TIMES:,} more" if len(times) > _NAMED_TIMES else ""
    return f"At time {', '.join(map(str, times[:_NAMED_TIMES]))}{others}: "


def _as_corrected(found: Segmentation, labels: np.ndarray, nuclei: np.ndarray | None = None) -> Segmentation:
    """Return a result with other labels, and no persistence. A cell keeps the nuclei that lie in it."""
    labels, nuclei = whole_labels("labels", labels), found.nuclei if nuclei is None else nuclei
    unknown = np.full(np.count_nonzero(np.unique(labels)), np.nan)
    inner = None if nuclei is None else labels * (nuclei != 0)
    return Segmentation(labels, found.settings, lambda: found.hierarchy, unknown, (), inner)


def _check_fits(job: Job, source: Source, work: int) -> None:
    """Refuse a frame that does not fit in memory, with advice that can be followed."""

    def remedy() -> str:
        options = [
            argument("chunks", usual_side(job.mode, len(source.shape))),
            argument("output", "labels.ome.zarr"),
        ]
        if job.extras.nuclei_labels:
            options.append(argument("nuclei_labels", "nuclei.ome.zarr"))
        if len(source.times) > 1:
            options.append(argument("time", 0))
        in_chunks = f"piece by piece with {' and '.join(options)}"
        if refused := " and ".join(job.not_in_chunks()):
            return f"{refused} cannot run in chunks. Work on a crop, or leave that out and go {in_chunks}."
        return f"Work on it {in_chunks}."

    source.lazy(source.times[0]).check_fits(work, remedy)


class ResultWriter:
    """Gathers what each frame gives, and writes it."""

    def __init__(
        self, job: Job, source: Source, targets: Targets, countings: dict[str, Counting], stack: ExitStack
    ) -> None:
        self.tracker = job.linking and stack.enter_context(Tracker(source, job.linking, targets))
        self._is_vtu = bool(targets.critical and targets.critical.suffix.lower() == ".vtu")
        if "T" in source.axes and (self._is_vtu or (targets.plot and not self.tracker)):
            subject = "A .vtu holds" if self._is_vtu else f"{argument('plot')} draws"
            raise UsageError(
                f"{subject} one time point, but {source.path} has {len(source.times)}. "
                f"Add {argument('time', 0)}."
            )
        self._relief: Relief | None = None  # for a .vtu
        self._job, self._source, self._targets, self._countings = job, source, targets, countings
        self._frames: list[dict[str, Any]] = []  # what the record says of each
        self._remedy = ""
        self._figure: Any = None
        self._regions: list[dict[str, np.ndarray]] = []
        self._spots: list[dict[str, np.ndarray]] = []
        self._critical: list[dict[str, np.ndarray]] = []
        self._images: dict[Path, LabelWriter] = {}
        for path, narrowest in (
            (targets.labels, np.uint16),
            (targets.nuclei_labels, np.uint16),
            (targets.critical, np.uint8),
        ):
            if path and path.suffix.lower() not in (".csv", ".vtu"):
                self._images[path] = stack.enter_context(LabelWriter(path, source.axes, narrowest=narrowest))
                self._images[path].check_room(len(source.times), source.shape)
        self._timed = "T" in source.image.axes
        self._outlines = targets.outlines and stack.enter_context(
            OutlineWriter(targets.outlines, has_channels="C" in source.stored.axes)
        )
        self._preview = Preview(source, job.mode) if targets.report or targets.preview else None

    def add(self, moment: int, frame: Frame, found: Segmentation) -> None:
        """Take the regions of the next frame."""
        job, source, targets = self._job, self._source, self._targets
        self._frames.append(facts := _describe(moment, frame, found))
        if spots := find_spots(frame, self._countings):
            facts["spots"] = [
                self._countings[name].facts(len(one.persistence), one.settings) for name, one in spots.items()
            ]
        answers = job.mode.totals(found)
        if not self.tracker and (remedy := job.mode.remedy_for_noise(frame, found, facts["regions"])):
            self._remedy, facts["over_segmented"] = remedy, True
        for path, labels in ((targets.labels, found.labels), (targets.nuclei_labels, found.nuclei)):
            if path and labels is not None:
                self._images[path].add(labels)
        if job.keep_table or targets.measured or job.measuring.asked or self.tracker:
            each = _ROW_BYTES + _OUTLINE_BYTES * bool(targets.outlines)
            remedy = f"It has {facts['regions']:,} regions. Merge them, or write only the labels."
            check_fits(
                source.path, frame.shape, 4, facts["regions"] * each // found.labels.size, remedy=remedy
            )
            table = table_of_regions(frame, found, spots, job.measuring.properties)
            self._regions.append(source.timed(moment, table))
            answers |= summarise(table)
        if answers and targets.record:
            facts["answers"] = answers
        if targets.spots_table:
            self._spots.append(source.timed(moment, table_of_spots(frame, found, spots, self._countings)))
        if self._outlines:
            time = moment if self._timed else None
            self._outlines.add(
                found.labels, nuclei=found.nuclei, table=self._regions[-1], time=time, lines=found.lines
            )
        shown = [(name, frame.counted[self._countings[name].channel], one) for name, one in spots.items()]
        if self._preview:
            self._preview.add(moment, frame, found, self._regions[-1], shown)
        relief = job.mode.relief(frame, found) if targets.show_cells(job.mode) and not self.tracker else None
        if relief and targets.critical in self._images:
            self._images[targets.critical].add(relief.sequence.critical_image())
        elif self._is_vtu:
            self._relief = relief
        elif relief and targets.critical:
            self._critical.append(source.timed(moment, paired_cells(relief.sequence)))
        if targets.plot and self.tracker and moment == source.times[-1]:
            from floodmorse.plots.tracks import tracks_figure

            self._figure = tracks_figure(
                frame.image, stack_tables(self._regions), frame.spacing, source.path.name
            )
        elif targets.plot and not self.tracker:
            from floodmorse.plots.figures import basins_figure

            self._figure = basins_figure(frame, found, relief, source.path.name, shown)

    def summary(self, seconds: float) -> Summary:
        """Return what can be told of the image."""
        source, table = (
            self._source,
            self._with_fields(stack_tables(self._regions)) if self._job.keep_table else {},
        )
        facts: dict[str, Any] = {"shape": source.shape, "spacing": source.spacing, "remedy": self._remedy}
        facts["tracks"] = len(self.tracker.lineage.parents) - 1 if self.tracker else None
        return Summary(source.path, self._frames, seconds=seconds, table=table, **facts)

    def write(self, provenance: dict[str, Any], warnings: list[Message]) -> None:
        """Write all the outputs or none. `provenance` goes only into the record's own file."""
        source, targets, record = self._source, self._targets, self._job.record(self._source, self._frames)
        with Outputs() as outputs:
            for path, writer in self._images.items():
                with outputs.open(path) as file:
                    writer.write(
                        file, spacing=source.spacing, interval=source.image.series.interval, record=record
                    )
            for target, tables in (
                (targets.table, self._regions),
                (targets.spots_table, self._spots),
                (targets.critical, self._critical),
            ):
                if target and tables:
                    with outputs.open(target) as file:
                        write_table(file, self._with_fields(stack_tables(tables)))
            if targets.critical and (relief := self._relief):
                with outputs.open(targets.critical) as file:
                    folder = targets.critical.parent
                    write_morse_complex(file, relief.sequence, relief.threshold, source.spacing, folder)
            if targets.plot:
                save_figure(outputs, targets.plot, self._figure)
            if targets.outlines and self._outlines:
                with outputs.open(targets.outlines) as file:
                    self._outlines.write(file)
            if self.tracker:
                self.tracker.write(outputs)
            if self._preview:
                paths = stack_tables(self._regions) if self.tracker else None
                self._write_preview(outputs, self._preview.as_record(warnings, paths), record["settings"])
            if targets.record:
                digests = {
                    relative(one, targets.record.parent): own for one, own in outputs.digests().items()
                }
                with outputs.open(targets.record) as file:
                    write_record(file, record | provenance | {"digests": provenance["digests"] | digests})
                # Beside an old record, new labels would pass for corrected ones.
                outputs.record = targets.record if targets.labels else None

    def _with_fields(self, table: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Start a table with the fields of the file's name. A batch adds them itself, to its one table."""
        return (
            table
            if self._targets.record
            else with_constants(self._job.reading.fields_of(self._source.path), table)
        )

    def _write_preview(self, outputs: Outputs, preview: dict[str, Any], settings: dict[str, Any]) -> None:
        """Keep the preview for a batch's report, or make a report of it alone."""
        path, targets = self._source.path, self._targets
        if targets.preview:
            with outputs.open(targets.preview) as file:
                write_record(file, preview)
        if targets.report:
            with outputs.open(targets.report) as file:
                write_report(
                    file,
                    settings,
                    [Summary(path, self._frames, path.stem, self._job.reading.fields_of(path))],
                    lambda _: preview,
                )


def _describe(moment: int, frame: Frame, found: Segmentation) -> dict[str, Any]:
    """Return what the record says of a frame. Sizes are left out if it has no regions."""
    sizes = Regions.of(found.labels).sizes()
    sizes = sizes[sizes > 0]
    facts: dict[str, Any] = {"time": moment, "regions": sizes.size, "chosen": found.settings}
    if sizes.size:
        facts["median_size"] = float(np.median(sizes))
        if frame.spacing:
            facts["physical_median_size"] = facts["median_size"] * math.prod(frame.spacing)
    field = found.labels.size if frame.mask is None else np.count_nonzero(non_zero(frame.mask))
    facts["coverage"] = float(sizes.sum() / max(field, 1))
    if found.warnings:
        facts["warnings"] = found.warnings
    return facts
