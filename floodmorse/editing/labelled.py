"""The regions that a viewer has on show, with their measurements, and how to save them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from floodmorse.analysis.measurements import measure
from floodmorse.files.outlines.writer import OutlineWriter
from floodmorse.files.writing.label_arrays import write_labels
from floodmorse.files.writing.tables import write_table
from floodmorse.modes.frame import Frame
from floodmorse.modes.segmentation import Segmentation
from floodmorse.runtime.outputs import check_outputs, check_suffix, output

#: What can be saved, by the ending of the name.
KINDS = {
    ".csv": "Measurements",
    ".tif": "Labels",
    ".zip": "Outlines for Fiji",
    ".geojson": "Outlines for QuPath",
}


@dataclass(frozen=True, eq=False)
class LabelledFrame:
    """The labels of a frame, their table, and what a viewer is to say and mark beside them."""

    frame: Frame
    labels: np.ndarray
    nuclei: np.ndarray | None  #: if the regions are cells
    table: dict[str, np.ndarray]
    notes: tuple[str, ...] = ()  #: lines of text, which may name arguments
    cells: dict[str, np.ndarray] | None = None  #: the table of critical cells, if it was asked for
    lines: list[np.ndarray] | None = None  #: of filaments, unless they were corrected

    @classmethod
    def of(cls, frame: Frame, labels: np.ndarray, nuclei: np.ndarray | None = None) -> "LabelledFrame":
        """Measure labels. A cell's nucleus is the part of `nuclei` that lies in it."""
        inner = None if nuclei is None else np.where(nuclei, labels, 0)
        table = measure(labels, {"": frame.image, **frame.measured}, spacing=frame.spacing, nuclei=inner)
        return cls(frame, labels, inner, table)

    def with_own(self, found: Segmentation) -> "LabelledFrame":
        """Add the columns and lines of a result, if these are still its labels."""
        if not (found.columns and np.array_equal(self.labels, found.labels)):
            return self
        return replace(self, table=self.table | found.columns, lines=found.lines)

    @property
    def count(self) -> int:
        """The number of regions."""
        return len(self.table["label"])

    def save(self, path: Path) -> None:
        """Write the table, the labels or the outlines, as the name says."""
        check_suffix(path, KINDS, "the regions")
        check_outputs([path])
        if path.suffix.lower() == ".tif":
            write_labels(path, self.labels, spacing=self.frame.spacing)
            return
        with output(path) as file:
            if path.suffix.lower() == ".csv":
                write_table(file, self.table)
            else:
                with OutlineWriter(path) as writer:
                    writer.add(self.labels, nuclei=self.nuclei, table=self.table, time=None, lines=self.lines)
                    writer.write(file)
