"""Write the outlines of a label array that is in memory."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.files.outlines.writer import OutlineWriter
from floodmorse.files.writing.label_arrays import in_stored_order
from floodmorse.files.writing.tables import Table
from floodmorse.modes.segmentation import Segmentation
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.outputs import Outputs, check_outputs


def write_outlines(
    path: str | os.PathLike[str],
    labels: ArrayLike | Segmentation,
    *,
    table: Table | None = None,
    axes: str | None = None,
) -> None:
    """Write the outline of each region for ImageJ or QuPath, whole or not at all.

    Outlines follow the edges of the pixels, so each encloses exactly its region, with its holes and separate
    pieces. An outline's name is its label. A region of a volume has an outline on each of its planes.

    Parameters
    ----------
    path : str or path
        A .zip for ImageJ's ROI Manager, or a .geojson for QuPath.
    labels : array_like of int, Image or Segmentation
        The labels, with 0 for the background. A `Segmentation` of cells also gives each cell's nucleus, and
        one of filaments gives lines.
    table : mapping of array_like, optional
        Measurements, as `measure` gives them. Rows go to outlines by the column ``label``, and in a time
        series by ``time`` as well. Text and values that are not finite are left out.
    axes : str, optional
        As in `write_labels`. Give "TYX" for a time series of planes.

    Examples
    --------
    >>> import json, pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "outlines.geojson")
    ...     write_outlines(path, [[0, 7, 7]], table={"label": [7], "size": [2]})
    ...     (feature,) = json.loads(path.read_text())["features"]
    >>> feature["geometry"]["coordinates"]
    [[[1, 0], [3, 0], [3, 1], [1, 1], [1, 0]]]
    >>> feature["properties"]
    {'objectType': 'detection', 'name': '7', 'measurements': {'label': 7, 'size': 2}}
    """
    target, nuclei, lines = Path(path), None, None
    if isinstance(labels, Segmentation):
        nuclei, lines, labels = labels.nuclei, labels.lines, labels.labels
    values, stored, _ = in_stored_order(labels, axes)
    inner = None if nuclei is None else in_stored_order(nuclei, axes)[0]
    columns = None if table is None else _checked(table, timed="T" in stored)
    check_outputs([target])
    with OutlineWriter(target) as writer, Outputs() as outputs:
        for time in range(len(values)) if "T" in stored else [None]:
            frame, rows = ... if time is None else time, columns
            if columns and time is not None:
                rows = {name: column[columns["time"] == time] for name, column in columns.items()}
            own = None if inner is None else inner[frame]
            writer.add(values[frame], nuclei=own, table=rows, time=time, lines=lines)
        with outputs.open(target) as file:
            writer.write(file)


def _checked(table: Table, *, timed: bool) -> dict[str, np.ndarray]:
    """Return the columns of a table that has one row for each of its regions."""
    subject, keys = argument("table"), ["time", "label"] if timed else ["label"]
    if not hasattr(table, "keys"):
        raise ArgumentError(
            f"{subject} must be columns by name, as measure gives them, not of type {type(table).__name__}."
        )
    columns = {name: np.asarray(table[name]) for name in table}
    for key in keys:
        if key not in columns or columns[key].dtype.kind not in "iuf":
            raise ArgumentError(f"{subject} needs a column {key!r} of numbers, to match rows to outlines.")
    count = columns["label"].size
    for name, column in columns.items():
        if column.shape != (count,):
            raise ArgumentError(
                f"{subject} has {count} labels, but its column {name!r} has shape {column.shape}."
            )
    if len(np.unique(np.column_stack([columns[key] for key in keys]), axis=0)) < count:
        raise ArgumentError(f"{subject} has several rows for one label. Pass only the rows of this image.")
    return columns
