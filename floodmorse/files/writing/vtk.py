"""VTK's files, for ParaView: a Morse complex as points and lines, and labels as a volume."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from floodmorse.complexes.image import Spacing, check_spacing
from floodmorse.complexes.stack import grid_of
from floodmorse.morse.sequence import MorseSequence, paired_cells
from floodmorse.morse.topology.morse_complex import gradient_of
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.outputs import check_outputs, check_suffix, output

_VERTEX, _POLY_LINE = 1, 4  # as VTK numbers its kinds of cell


def write_vtk(
    path: str | os.PathLike[str], sequence: MorseSequence, *, persistence: float = 0, spacing: Spacing = None
) -> None:
    """Write an image's critical cells as points and its separatrices as lines, for ParaView.

    Points and VTK's cells have the arrays ``dimension``, ``value`` and ``persistence``. Along a line the
    dimension is -1, and the persistence is its saddle's. A cell that never dies has an infinite one. The
    array ``kind`` is 0 for a critical cell, 1 for a valley and 2 for a ridge.

    Parameters
    ----------
    path : str or path
        A .vtu file.
    sequence : MorseSequence
        A sequence on a 2D or 3D image.
    persistence : float, optional
        Write only the cells of a greater persistence, and their lines.
    spacing : float, sequence or mapping, optional
        The size of a pixel. By default it is the image's. A cell lies at its barycentre, and the first pixel
        at the origin, as in a .vti of labels.
    """
    check_suffix(target := Path(path), (".vtu",), "a Morse complex")
    check_outputs([target])
    with output(target) as file:
        write_morse_complex(file, sequence, persistence, spacing, target.parent)


def write_morse_complex(
    file: BinaryIO, sequence: MorseSequence, persistence: float, spacing: Spacing, folder: Path
) -> None:
    """Do so into an open file, by way of a temporary one in a folder."""
    from pyevtk.hl import unstructuredGridToVTK

    if not isinstance(sequence, MorseSequence):
        raise ArgumentError(
            f"{argument('sequence')} must be what flood returns, not a {type(sequence).__name__}."
        )
    space, table = grid_of(sequence.complex), paired_cells(sequence, persistence)
    both = [sequence.separatrices(kind, persistence=persistence) for kind in ("valleys", "ridges")]
    paths = [path for lines in both for path in lines.paths()]
    counts = np.array([1] * len(table["id"]) + [len(path) for path in paths], np.int64)
    ids, value_of = np.concatenate([table["id"], *paths]), gradient_of(sequence.morse_complex()).values
    cells = {
        "dimension": np.r_[table["dimension"], np.full(len(paths), -1)].astype(np.int8),
        "value": value_of(ids[counts.cumsum() - counts]).astype(float),
        "persistence": np.concatenate([table["persistence"], *(lines.persistence for lines in both)]),
        "kind": np.repeat(np.arange(3, dtype=np.int8), [len(table["id"]), *map(len, both)]),
    }
    points = {name: column.repeat(counts) for name, column in cells.items()}
    points["value"] = value_of(ids).astype(float)

    heights, ndim = space.height_map, len(space.shape)
    places = space.centres(ids) * (check_spacing(spacing, ndim) or heights.spacing or 1)
    by_axis = dict(zip(heights.order.names(ndim), places.T, strict=True))
    x, y, z = (np.ascontiguousarray(by_axis.get(axis, np.zeros(len(ids)))) for axis in "xyz")
    kinds = np.where(cells["kind"] == 0, _VERTEX, _POLY_LINE).astype(np.uint8)
    grid = x, y, z, np.arange(len(ids)), counts.cumsum(), kinds
    _write_by_name(file, folder, unstructuredGridToVTK, *grid, cellData=cells, pointData=points)


def write_volume(file: BinaryIO, labels: np.ndarray, spacing: Sequence[float] | None, folder: Path) -> None:
    """Write a plane or a volume of labels as a .vti, with a point for each pixel."""
    from pyevtk.hl import imageToVTK

    sizes = (*map(float, reversed(spacing or ())), 1.0, 1.0, 1.0)[:3]
    volume = labels.reshape(-1, *labels.shape[-2:]).T
    _write_by_name(file, folder, imageToVTK, spacing=sizes, pointData={"labels": volume})


def _write_by_name(file: BinaryIO, folder: Path, write: Callable[..., str], *data: Any, **named: Any) -> None:
    """Call one of pyevtk's writers, which take no open file."""
    with (
        tempfile.TemporaryDirectory(dir=folder, prefix=".") as own,
        Path(write(str(Path(own, "grid")), *data, **named)).open("rb") as written,
    ):
        shutil.copyfileobj(written, file)
