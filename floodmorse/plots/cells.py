"""Figures of what a sequence holds: critical cells, separatrices, and the gradient field itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike

from floodmorse.complexes.complex import space_of
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.stack import vertex_rows
from floodmorse.morse.sequence import MorseSequence
from floodmorse.morse.topology.persistence import persistence_of_cells
from floodmorse.morse.topology.separatrices import Separatrices, space_of_lines
from floodmorse.plots.canvas import axes_or_new, legend_below, mark

_READABLE = 600  # marks on one picture
_MOST_CELLS = 3000  # in a drawing of every cell
CELL_NAMES = {2: ("minima", "saddles", "maxima"), 3: ("minima", "1-saddles", "2-saddles", "maxima")}
_CRITICAL = "#d62728"
_ARROWS = (("#1f4e9c", "vertex to edge"), ("#1a7f4b", "edge to face"))  # by the dimension of the tail


def _image_shape(sequence: MorseSequence) -> tuple[int, ...]:
    space = space_of(sequence.complex)
    if not isinstance(space, GridSpace):
        raise ValueError(
            "This plot needs a sequence on an image. Draw an explicit complex with plot_gradient."
        )
    return space.shape


def readable_persistence(
    sequence: MorseSequence, marks: int = _READABLE, *, projected: bool = False
) -> float:
    """Return the least threshold that leaves about `marks` critical cells at most on a plane or a slice."""
    shape = _image_shape(sequence)
    most = marks * max(shape[0] // 6 if len(shape) == 3 and not projected else 1, 1)
    if sum(sequence.morse_vector) <= most:
        return 0.0
    morse = sequence.morse_complex()
    lengths = np.sort(np.concatenate([persistence_of_cells(morse, d) for d in range(len(shape) + 1)]))
    return float(lengths[:-most][np.isfinite(lengths[:-most])].max(initial=0))


def scatter_cells(ax: Axes, table: dict[str, np.ndarray], across: str, down: str, shown: Any = True) -> None:
    """Mark the rows of a table of critical cells that are `shown`."""
    size = np.clip(14000 / max(int(np.count_nonzero(shown & (table["id"] >= 0))), 1), 16, 60)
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
    columns = [-1, -2] if points is None else [0, 1]
    segments = [line[:, columns] for line in lines.polylines(points)]
    axes, colour = axes_or_new(ax), "#FF8C1A" if lines.kind == "ridges" else "#2FA8FF"
    axes.add_collection(
        LineCollection(segments, colors=colour, linewidths=1.1, label=lines.kind), autolim=points is not None
    )
    if isinstance(space := space_of_lines(lines), GridSpace):
        _frame(axes, space.shape)
    else:
        axes.autoscale_view()
        axes.set(xticks=[], yticks=[], aspect=1)
    legend_below(axes)
    return axes


def _layout(sequence: MorseSequence, points: Any) -> dict[Any, np.ndarray]:
    """Return the (x, y) of each vertex."""
    space, vertices = space_of(sequence.complex), sequence.complex.closure().vertices
    if isinstance(points, Mapping):
        for vertex in [vertex for vertex in vertices if vertex not in points][:1]:
            raise ValueError(f"points has nothing for the vertex {vertex!r}.")
        places = np.array([points[vertex] for vertex in vertices], float)
    elif points is not None:
        places = np.asarray(points, float)[vertex_rows(vertices, len(points), "points")]
    elif isinstance(space, GridSpace):
        places = np.stack(np.unravel_index(np.array(vertices, int), space.shape)[::-1], axis=1).astype(float)
    else:
        angles = 2 * np.pi * np.arange(len(vertices)) / max(len(vertices), 1)
        places = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    if places.shape[1:] != (2,) or sequence.complex.dimension > 2:
        raise ValueError(
            "plot_gradient draws in the plane: it needs a 2D image, or a complex with (x, y) points."
        )
    return dict(zip(vertices, places, strict=True))


def plot_gradient(sequence: MorseSequence, *, points: Any = None, ax: Axes | None = None) -> Axes:
    """Draw a small complex: an arrow from face to coface for each regular pair, critical cells in red.

    Parameters
    ----------
    sequence : MorseSequence
        A sequence on a small 2D image, or on an explicit complex of dimension 2 at most.
    points : mapping or (V, 2) array_like, optional
        For an explicit complex, the (x, y) of each vertex; by default they lie on a circle.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        Higher cells are shaded darker. Pixels show their value, and other vertices their name and value.
    """
    K, values = sequence.complex, sequence.stack.values
    if len(K) > _MOST_CELLS:
        raise ValueError(
            f"The complex has {len(K):,} cells, too many for arrows. Crop it to {_MOST_CELLS:,}."
        )
    place, axes = _layout(sequence, points), axes_or_new(ax)
    value = dict(zip(K, values().tolist(), strict=True))
    critical = {step[0] for step in sequence if len(step) == 1}
    shade, flat = Normalize(0, max(len(sequence.stack.levels) - 1, 1)), len(sequence.stack.levels) == 1
    rank = dict(zip(value, np.unique(values(), return_inverse=True)[1], strict=True))

    def corners(cell: tuple[Any, ...]) -> np.ndarray:
        return np.array([place[vertex] for vertex in cell])[[0, 1, 3, 2] if len(cell) == 4 else slice(None)]

    faces, edges = ([cell for cell in value if min(len(cell), 3) == size] for size in (3, 2))
    fills = ["#f4a3a3" if cell in critical else str(0.95 - 0.25 * shade(rank[cell])) for cell in faces]
    axes.add_collection(PolyCollection([corners(cell) for cell in faces], facecolors=fills))
    colours = [_CRITICAL if cell in critical else "0.55" for cell in edges]
    widths = [3 if cell in critical else 1 for cell in edges]
    axes.add_collection(LineCollection([corners(cell) for cell in edges], colors=colours, linewidths=widths))
    for face, coface in sequence.gradient():
        arrow = {
            "arrowstyle": "-|>",
            "lw": 1.5,
            "shrinkA": 0,
            "shrinkB": 0,
            "color": _ARROWS[len(face) - 1][0],
        }
        axes.annotate(
            "", tuple(corners(coface).mean(axis=0)), tuple(corners(face).mean(axis=0)), arrowprops=arrow
        )
    is_image = isinstance(space_of(K), GridSpace)
    for cell in (cell for cell in value if len(cell) == 1):
        x, y = place[cell[0]]
        axes.plot(
            x,
            y,
            "o",
            color=_CRITICAL if cell in critical else "0.2",
            ms=10 if cell in critical else 5,
            zorder=4,
        )
        text = (
            f"{value[cell]:.3g}" if is_image else str(cell[0]) if flat else f"{cell[0]} = {value[cell]:.3g}"
        )
        halo = [withStroke(linewidth=2.5, foreground="white")]
        axes.annotate(
            text,
            (x, y),
            (5, 5),
            textcoords="offset points",
            fontsize=9,
            parse_math=False,
            path_effects=halo,
            zorder=5,
        )
    axes.margins(0.1)
    axes.set_aspect(1)
    axes.yaxis.set_inverted(is_image and points is None)
    axes.set_axis_off()
    axes.plot([], "o", color=_CRITICAL, label="critical")
    for colour, label in _ARROWS:
        axes.plot([], "->", color=colour, label=label)
    legend_below(axes)
    return axes
