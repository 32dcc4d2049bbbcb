"""Figures of what a sequence holds: critical cells and separatrices."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from floodmorse.complexes.complex import space_of
from floodmorse.complexes.grid import GridSpace
from floodmorse.morse.sequence import MorseSequence
from floodmorse.morse.topology.persistence import persistence_of_cells
from floodmorse.morse.topology.separatrices import Separatrices, space_of_lines
from floodmorse.plots.canvas import axes_or_new, legend_below, mark
from floodmorse.runtime.errors import ArgumentError

_READABLE = 600  # marks on one picture
LINE_COLOURS = {"valleys": "#2FA8FF", "ridges": "#FF8C1A"}
CELL_NAMES = {2: ("minima", "saddles", "maxima"), 3: ("minima", "1-saddles", "2-saddles", "maxima")}


def _image_shape(sequence: MorseSequence) -> tuple[int, ...]:
    space = space_of(sequence.complex)
    if not isinstance(space, GridSpace):
        raise ArgumentError(
            "This plot needs a sequence on an image. Draw an explicit complex with plot_gradient."
        )
    return _ordered_shape(space)


def _ordered_shape(space: GridSpace) -> tuple[int, ...]:
    return tuple(space.shape[at] for at in _places(space))


def _places(space: GridSpace) -> list[int]:
    """Return where Z, Y and X are among the axes of an image."""
    names = space.height_map.order.names(len(space.shape))
    return [names.index(axis) for axis in sorted(names, reverse=True)]


def readable_persistence(
    sequence: MorseSequence, marks: int = _READABLE, *, projected: bool = False
) -> float:
    """Return the least threshold that leaves about `marks` critical cells at most on a plane or a slice."""
    shape = _image_shape(sequence)
    most = marks
    if len(shape) == 3 and not projected:  # a slice shows only the cells near it
        most *= max(shape[0] // 6, 1)
    if sum(sequence.morse_vector) <= most:
        return 0.0
    morse = sequence.morse_complex()
    lengths = np.sort(np.concatenate([persistence_of_cells(morse, d) for d in range(len(shape) + 1)]))
    return float(lengths[:-most][np.isfinite(lengths[:-most])].max(initial=0))


def scatter_cells(ax: Axes, table: dict[str, np.ndarray], across: str, down: str, shown: Any = True) -> None:
    """Mark the rows of a table of critical cells that are `shown`."""
    count = int(np.count_nonzero(np.broadcast_to(shown, table["id"].shape)))
    size = np.clip(14000 / max(count, 1), 16, 60)  # the more marks there are, the smaller each is
    for dimension, name in enumerate(CELL_NAMES[3 if "z" in table else 2]):
        rows = shown & (table["dimension"] == dimension)
        label = f"{name} (dim {dimension})"
        ax.scatter(
            table[across][rows],
            table[down][rows],
            s=size,
            label=label,
            zorder=9 - dimension,
            **mark(dimension),
        )


def threshold_title(persistence: float) -> str:
    """Say in a legend which cells are shown."""
    return f"critical cells of persistence above {persistence:.3g}" if persistence else "critical cells"


def _frame(ax: Axes, shape: tuple[int, ...]) -> None:
    """Give axes that hold no image the limits and orientation of one. The legend takes the ticks' place."""
    ax.set(xticks=[], yticks=[])
    if not ax.images:
        ax.set(xlim=(-0.5, shape[-1] - 0.5), ylim=(shape[-2] - 0.5, -0.5), aspect=1)


def plot_critical_cells(
    sequence: MorseSequence, *, persistence: float | None = None, ax: Axes | None = None
) -> Axes:
    """Mark the critical cells of an image, with a shape and a colour for each dimension.

    Parameters
    ----------
    sequence : MorseSequence
        A sequence on an image. The cells of a volume are projected along Z.
    persistence : float, optional
        Show only the cells of bars longer than this. By default it is as low as stays readable.
    ax : Axes, optional
        Where to draw, such as over `plot_basins`; by default, on a new figure.

    Returns
    -------
    Axes
    """
    shape = _image_shape(sequence)
    threshold = readable_persistence(sequence, projected=True) if persistence is None else persistence
    table, axes = sequence.critical_cells(threshold), axes_or_new(ax)
    _frame(axes, shape)
    scatter_cells(axes, table, "x", "y")
    legend_below(axes, threshold_title(threshold))
    return axes


def plot_separatrices(
    lines: Separatrices, *, points: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Draw ridge lines in orange, or valley lines in blue.

    Parameters
    ----------
    lines : Separatrices
        From `MorseSequence.separatrices`. Those of a volume are projected along Z.
    points : (V, 2) array_like, optional
        For an explicit complex, the (x, y) of its vertices.
    ax : Axes, optional
        Where to draw, such as over an image; by default, on a new figure.

    Returns
    -------
    Axes
    """
    space = space_of_lines(lines)
    columns = _places(space)[:-3:-1] if isinstance(space, GridSpace) and points is None else [0, 1]
    segments = [line[:, columns] for line in lines.polylines(points)]
    axes, colour = axes_or_new(ax), LINE_COLOURS[lines.kind]
    axes.add_collection(
        LineCollection(segments, colors=colour, linewidths=1.1, label=lines.kind), autolim=points is not None
    )
    if isinstance(space, GridSpace):
        _frame(axes, _ordered_shape(space))
    else:
        axes.autoscale_view()
        axes.set(xticks=[], yticks=[], aspect=1)
    legend_below(axes)
    return axes
