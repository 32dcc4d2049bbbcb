"""A region on one plane, with all that a file of outlines says of it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from floodmorse.analysis.outlines import Polygon, trace_outlines
from floodmorse.files.writing.tables import Table


class Region(NamedTuple):
    """The part of a region that lies on one plane."""

    label: int
    polygons: list[Polygon]
    nucleus: list[Polygon] | None  #: None unless it is a cell; empty if its nucleus misses this plane
    measurements: dict[str, float]  #: of the whole region
    z: int | None  #: counted from 0, or None if there is no such axis
    time: int | None
    line: np.ndarray | None = None  #: a filament's (x, y), in place of polygons


def regions_of(
    labels: np.ndarray,
    nuclei: np.ndarray | None,
    table: Table | None,
    time: int | None,
    origin: tuple[int, ...] = (0, 0, 0),
) -> Iterator[Region]:
    """Yield the regions of a plane or a volume, plane by plane. A crop starts at `origin` in its image."""
    rows = {} if table is None else _rows(table)
    for z in range(len(labels)) if labels.ndim == 3 else [None]:
        plane = ... if z is None else z
        inner = None if nuclei is None else trace_outlines(nuclei[plane], origin[-2:])
        for label, polygons in trace_outlines(labels[plane], origin[-2:]).items():
            nucleus = None if inner is None else inner.get(label, [])
            yield Region(
                label, polygons, nucleus, rows.get(label, {}), None if z is None else origin[0] + z, time
            )


def lines_of(lines: list[np.ndarray], table: Table | None, time: int | None) -> Iterator[Region]:
    """Yield filaments. Neither program has lines through a volume, so there each is on its middle slice."""
    rows = {} if table is None else _rows(table)
    for label, line in enumerate(lines, 1):
        z = round(float(np.median(line[:, 0]))) if line.shape[1] == 3 else None
        points = (line[:, :-3:-1] + 0.5).round(3)  # from the corner of the image, not a pixel's middle
        yield Region(label, [], None, rows.get(label, {}), z, time, points)


def _rows(table: Table) -> dict[int, dict[str, float]]:
    """Return each label's finite numbers. Neither program has a place for text, NaN or infinity."""
    columns = {str(name): np.asarray(table[name]) for name in table}
    numbers = {
        name: (column.astype(int) if column.dtype.kind == "b" else column).tolist()
        for name, column in columns.items()
        if column.dtype.kind in "biuf"
    }
    return {
        label: {name: value for name, value in zip(numbers, row, strict=True) if math.isfinite(value)}
        for label, row in zip(numbers["label"], zip(*numbers.values(), strict=True), strict=True)
    }
