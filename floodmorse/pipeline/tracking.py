"""Number the frames of a time series by track, while only a few of them are in memory."""

import csv
import pickle
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from floodmorse.analysis.measurements import measure
from floodmorse.analysis.tracks import Lineage, Linker, Linking
from floodmorse.complexes.arrays import relative_spacing, whole_labels
from floodmorse.files.writing.challenge import challenge_files, write_challenge
from floodmorse.files.writing.figures import save_figure
from floodmorse.files.writing.labels import LabelWriter
from floodmorse.files.writing.tables import stack_tables, write_table
from floodmorse.modes.segmentation import Segmentation, given_labels
from floodmorse.pipeline.job import Targets
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.sources import Reading, Source, read_objects
from floodmorse.runtime.errors import UsageError, argument
from floodmorse.runtime.file_errors import FileError, blamed_on
from floodmorse.runtime.outputs import Outputs, check_outputs, writing


class Tracker:
    """Takes each frame's result, and gives them all back once they are linked. Use it in a ``with``.

    Meanwhile they wait on the disk of the outputs.
    """

    def __init__(self, source: Source, linking: Linking, targets: Targets) -> None:
        if len(source.times) < 2:
            other = f" If its slices are times, add {argument('axes', 'TYX')}." * (len(source.shape) == 3)
            raise UsageError(f"{source.path} gives a still image, and tracks need a time series.{other}")
        self._source, self._targets = source, targets
        self._linker = Linker(linking, relative_spacing(source.spacing, len(source.shape)))
        self._challenge = challenge_files(targets.ctc, len(source.times)) if targets.ctc else []
        check_outputs(self._challenge, source.paths)
        self._folder = next((path.parent for path in targets.paths), None)
        self._spool = tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115
        self._count = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.close()

    def add(self, found: Segmentation) -> None:
        """Take the next frame's result. Its hierarchy is not kept."""
        self._linker.add(found.labels)
        kept = {
            name: getattr(found, name)
            for name in ("labels", "settings", "persistence", "warnings", "nuclei", "columns", "lines")
        }
        with writing(self._folder or Path(tempfile.gettempdir())):
            pickle.dump(zlib.compress(pickle.dumps(kept), 1), self._spool)
        self._count += 1

    def link(self, *, keep_numbers: bool = False) -> Lineage:
        """Link the frames. Labels that someone has corrected keep their numbers, which are their tracks."""
        self.lineage = lineage = self._linker.link()
        if keep_numbers:
            tracks, labels = (
                np.concatenate(lineage.tracks),
                np.concatenate(lineage.labels).astype(int).clip(0),
            )
            label_of, parents = np.zeros(len(lineage.parents), int), np.zeros(labels.max(initial=0) + 1, int)
            label_of[tracks] = labels
            parents[labels[::-1]] = label_of[lineage.parents[tracks[::-1]]]  # by each one's first object
            self.lineage = Lineage(
                lineage.labels, lineage.labels, np.where(parents != np.arange(len(parents)), parents, 0)
            )
        return self.lineage

    def results(self) -> Iterator[Segmentation]:
        """Yield each frame's result, numbered by track, with its parents and its time as columns."""
        lineage, interval = self.lineage, self._source.image.series.interval
        self._spool.seek(0)
        for frame in range(self._count):
            kept: dict[str, Any] = pickle.loads(zlib.decompress(pickle.load(self._spool)))
            order = np.argsort(lineage.tracks[frame])
            columns = {name: column[order] for name, column in kept["columns"].items()}
            columns["parent_track"] = lineage.parents[lineage.tracks[frame][order]]
            if interval:
                columns["seconds"] = np.full(len(order), frame * interval)
            labels, nuclei = (
                None if one is None else lineage.renumbered(frame, one)
                for one in (kept["labels"], kept["nuclei"])
            )
            yield Segmentation(
                labels,  # type: ignore[arg-type]
                kept["settings"],
                None,  # type: ignore[arg-type]
                None if kept["persistence"] is None else kept["persistence"][order],  # type: ignore[arg-type]
                kept["warnings"],
                nuclei,
                columns,
                kept["lines"] and [kept["lines"][at] for at in order],
            )

    def write(self, outputs: Outputs) -> None:
        """Write the table of tracks and the Challenge's folder, if they are asked for."""
        if self._targets.tracks:
            with outputs.open(self._targets.tracks) as file:
                write_table(file, self.lineage.table())
        if self._challenge:
            write_challenge(self._challenge, (one.labels for one in self.results()), self.lineage.parents)


def track_file(path: Path, reading: Reading, linking: Linking, targets: Targets) -> dict[str, np.ndarray]:
    """Link the labels of a file, and write all the outputs. Return the table of tracks."""
    with Source(path, reading, labels=True) as source, Tracker(source, linking, targets) as tracker:
        check_outputs(targets.paths, source.paths)
        with progress("frames", len(source.times)) as advance:
            for moment in source.times:
                tracker.add(given_labels(whole_labels("labels", read_objects(source, moment, source.image))))
                advance()
        lineage, tables = tracker.link(), []
        with (
            LabelWriter(targets.labels or path.with_name("unused.npy"), source.axes) as writer,
            Outputs() as outputs,
        ):
            for moment, found in zip(source.times, tracker.results(), strict=True):
                tables.append(
                    source.timed(moment, measure(found.labels, spacing=source.spacing) | found.columns)
                )
                if targets.labels:
                    writer.add(found.labels)
            if targets.labels:
                with outputs.open(targets.labels) as file:
                    writer.write(file, spacing=source.spacing, interval=source.image.series.interval)
            if targets.table:
                with outputs.open(targets.table) as file:
                    write_table(file, stack_tables(tables))
            if targets.plot:
                from floodmorse.plots.tracks import tracks_figure

                figure = tracks_figure(found.labels != 0, stack_tables(tables), source.spacing, path.name)
                save_figure(outputs, targets.plot, figure)
            tracker.write(outputs)
    return lineage.table()


def read_tracks(path: Path) -> dict[str, Any]:
    """Return the arguments of napari's Tracks layer, from one movie's table of regions."""
    with blamed_on(path), path.open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
        if not rows or "parent_track" not in rows[0] or "time" not in rows[0]:
            raise FileError(
                f"{path} has no tracks. Give the {argument('table')} of a run with {argument('track')}."
            )
        if len({row.get("file") for row in rows}) > 1:
            raise FileError(f"{path} has the tracks of several movies. Keep the rows of one.")
        names = [
            name for name in ("label", "time", "centroid_z", "centroid_y", "centroid_x") if name in rows[0]
        ]
        graph = {int(row["label"]): [int(row["parent_track"])] for row in rows if int(row["parent_track"])}
        return {"data": np.array([[row[name] for name in names] for row in rows], float), "graph": graph}
