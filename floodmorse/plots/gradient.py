"""Draw the gradient field of a sequence: an arrow for each regular pair, and the critical cells in red."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.patheffects import withStroke

from floodmorse.complexes.complex import space_of
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.space import Cell
from floodmorse.complexes.stack import vertex_rows
from floodmorse.morse.sequence import MorseSequence
from floodmorse.plots.canvas import axes_or_new, grey, legend_below
from floodmorse.runtime.errors import ArgumentError, argument

#: The side of the largest square image whose arrows can be told apart.
LARGEST_SIDE = 64
_MOST_NUMBERED = 64  # pixels: on a larger image, numbers would bury the arrows
_MOST_CELLS = 3000  # of an explicit complex
_CRITICAL, _CRITICAL_FACE = "#d62728", "#f4a3a3"
_ARROWS = (("#1f4e9c", "vertex to edge"), ("#1a7f4b", "edge to face"))  # by the dimension of the tail
#: The greys of the lowest and the highest pixel. Arrows must show on the one, and white is outside the mask.
_DARKEST, _LIGHTEST = 0.6, 0.94


def plot_gradient(sequence: MorseSequence, *, points: Any = None, ax: Axes | None = None) -> Axes:
    """Draw an arrow from face to coface for each regular pair, and the critical cells in red.

    Parameters
    ----------
    sequence : MorseSequence
        A sequence on a 2D image of up to 64 x 64 pixels, or on a small complex of dimension 2 at most.
    points : mapping or (V, 2) array_like, optional
        For an explicit complex, the (x, y) of each vertex; by default they lie on a circle.
    ax : Axes, optional
        Where to draw; by default, on a new figure.

    Returns
    -------
    Axes
        On a complex, or an image of up to 64 pixels, each vertex shows its value and higher faces are darker.
        A larger image is shown in grey under the arrows.
    """
    space = space_of(sequence.complex)
    shape = space.shape if isinstance(space, GridSpace) else None
    _check_size(sequence, shape)
    place, axes = _layout(sequence, points), axes_or_new(ax)
    if shape and points is None and np.prod(shape) > _MOST_NUMBERED:
        _draw_field(axes, sequence, place, shape)
    else:
        _draw_cells(axes, sequence, place)
        _draw_vertices(axes, sequence, place, named=shape is None)
        axes.margins(0.1)
        axes.yaxis.set_inverted(shape is not None and points is None)
    axes.set_aspect(1)
    axes.set_axis_off()
    axes.plot([], "o", color=_CRITICAL, label="critical")
    for colour, label in _ARROWS:
        axes.plot([], "->", color=colour, label=label)
    name = f"{space.height_map.complex.title()} complex" if isinstance(space, GridSpace) else "Complex"
    legend_below(axes, f"{name}, with Morse vector {sequence.morse_vector}")
    return axes


def _check_size(sequence: MorseSequence, shape: tuple[int, ...] | None) -> None:
    if shape and np.prod(shape) > LARGEST_SIDE**2:
        raise ArgumentError(
            f"The image has {np.prod(shape):,} pixels, too many for arrows. "
            f"Crop it to {LARGEST_SIDE} x {LARGEST_SIDE} or less."
        )
    if not shape and len(sequence.complex) > _MOST_CELLS:
        raise ArgumentError(
            f"The complex has {len(sequence.complex):,} cells, too many for arrows. "
            f"Crop it to {_MOST_CELLS:,}."
        )


def _layout(sequence: MorseSequence, points: Any) -> dict[Any, np.ndarray]:
    """Return the (x, y) of each vertex."""
    space, vertices = space_of(sequence.complex), sequence.complex.closure().vertices
    if isinstance(points, Mapping):
        if missing := [vertex for vertex in vertices if vertex not in points]:
            raise ArgumentError(f"{argument('points')} has nothing for the vertex {missing[0]!r}.")
        places = np.array([points[vertex] for vertex in vertices], float)
    elif points is not None:
        places = np.asarray(points, float)[vertex_rows(vertices, len(points), "points")]
    elif isinstance(space, GridSpace):
        places = np.stack(np.unravel_index(np.array(vertices, int), space.shape)[::-1], axis=1).astype(float)
    else:
        angles = 2 * np.pi * np.arange(len(vertices)) / max(len(vertices), 1)
        places = np.stack([np.sin(angles), np.cos(angles)], axis=1)
    if places.shape[1:] != (2,) or sequence.complex.dimension > 2:
        raise ArgumentError(
            "plot_gradient draws in the plane: it needs a 2D image, or a complex with (x, y) points."
        )
    return dict(zip(vertices, places, strict=True))


def _corners(cell: Cell, place: dict[Any, np.ndarray]) -> np.ndarray:
    """Return the places of a cell's vertices, in their order around it."""
    corners = np.array([place[vertex] for vertex in cell])
    return corners[[0, 1, 3, 2]] if len(cell) == 4 else corners


def _arrows(
    sequence: MorseSequence, place: dict[Any, np.ndarray]
) -> list[tuple[np.ndarray, np.ndarray, str]]:
    """Return each regular pair's tail, tip and colour."""
    return [
        (_corners(face, place).mean(axis=0), _corners(coface, place).mean(axis=0), _ARROWS[len(face) - 1][0])
        for face, coface in sequence.gradient()
    ]


def _critical_cells(sequence: MorseSequence) -> set[Cell]:
    return {step[0] for step in sequence if len(step) == 1}


def _values(sequence: MorseSequence) -> dict[Cell, float]:
    return dict(zip(sequence.complex, sequence.stack.values().tolist(), strict=True))


def _draw_cells(ax: Axes, sequence: MorseSequence, place: dict[Any, np.ndarray]) -> None:
    """Draw every face, edge and arrow, as in a textbook."""
    critical, value, levels = _critical_cells(sequence), _values(sequence), sequence.stack.levels
    faces, edges = [cell for cell in value if len(cell) > 2], [cell for cell in value if len(cell) == 2]
    heights = Normalize(0, max(len(levels) - 1, 1))(np.searchsorted(levels, [value[face] for face in faces]))
    fills = [
        _CRITICAL_FACE if face in critical else str(0.95 - 0.25 * height)
        for face, height in zip(faces, heights, strict=True)
    ]
    ax.add_collection(PolyCollection([_corners(face, place) for face in faces], facecolors=fills))
    colours = [_CRITICAL if edge in critical else "0.55" for edge in edges]
    widths = [3 if edge in critical else 1 for edge in edges]
    ax.add_collection(
        LineCollection([_corners(edge, place) for edge in edges], colors=colours, linewidths=widths)
    )
    for tail, tip, colour in _arrows(sequence, place):
        style = {"arrowstyle": "-|>", "lw": 1.5, "shrinkA": 0, "shrinkB": 0, "color": colour}
        ax.annotate("", tuple(tip), tuple(tail), arrowprops=style)


def _draw_vertices(ax: Axes, sequence: MorseSequence, place: dict[Any, np.ndarray], *, named: bool) -> None:
    """Draw each vertex with its value and, if `named`, its name."""
    critical, flat = _critical_cells(sequence), len(sequence.stack.levels) == 1
    levels = np.asarray(sequence.stack.levels).tolist()
    digits = next(
        n for n in range(3, 18) if n == 17 or len({f"{one:.{n}g}" for one in levels}) == len(levels)
    )
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for cell, value in _values(sequence).items():
        if len(cell) > 1:
            continue
        x, y = place[cell[0]]
        colour, size = (_CRITICAL, 10) if cell in critical else ("0.2", 5)
        ax.plot(x, y, "o", color=colour, ms=size, zorder=4)
        text = f"{value:.0f}" if value == round(value, 0) and abs(value) < 1e7 else f"{value:.{digits}g}"
        if named:
            text = str(cell[0]) if flat else f"{cell[0]} = {text}"
        ax.annotate(
            text,
            (x, y),
            (5, 5),
            textcoords="offset points",
            fontsize=9,
            parse_math=False,
            path_effects=halo,
            zorder=5,
        )


def _draw_field(
    ax: Axes, sequence: MorseSequence, place: dict[Any, np.ndarray], shape: tuple[int, ...]
) -> None:
    """Draw the arrows and the critical cells over the pixels. Sizes are in pixels, to suit any figure."""
    image = np.full(shape, np.nan)
    for cell, value in _values(sequence).items():
        if len(cell) == 1:
            image.flat[cell[0]] = value
    shades = np.where(np.isnan(image), 1, _DARKEST + (_LIGHTEST - _DARKEST) * grey(image))
    ax.imshow(shades, cmap="gray", vmin=0, vmax=1, interpolation="nearest")

    edges = [_corners(cell, place) for cell in sequence.complex if len(cell) == 2]
    ax.add_collection(LineCollection(edges, colors="0.4", linewidths=0.4, zorder=0.5), autolim=False)
    critical = [_corners(cell, place) for cell in _critical_cells(sequence)]
    faces = [corners for corners in critical if len(corners) > 2]
    ax.add_collection(PolyCollection(faces, facecolors=_CRITICAL, alpha=0.6), autolim=False)
    bars = [_bar(*corners) for corners in critical if len(corners) == 2]
    ax.add_collection(PolyCollection(bars, facecolors=_CRITICAL, zorder=3), autolim=False)
    minima = np.reshape([corners for corners in critical if len(corners) == 1], (-1, 2))
    discs = EllipseCollection(
        0.6, 0.6, 0, units="xy", offsets=minima, offset_transform=ax.transData, facecolors=_CRITICAL, zorder=3
    )
    ax.add_collection(discs, autolim=False)

    if arrows := _arrows(sequence, place):
        tails, tips, colours = map(np.array, zip(*arrows, strict=True))
        # An arrow goes a little past the middle of its coface, so that the eye can follow a path.
        in_pixels: dict[str, Any] = {
            "angles": "xy",
            "scale_units": "xy",
            "scale": 0.7,
            "units": "xy",
            "width": 0.07,
        }
        head: dict[str, Any] = {"headwidth": 4.5, "headlength": 4.5, "headaxislength": 4}
        ax.quiver(*tails.T, *(tips - tails).T, color=colours.tolist(), **in_pixels, **head)


def _bar(start: np.ndarray, end: np.ndarray) -> list[np.ndarray]:
    """Return the corners of a thin rectangle along an edge."""
    along = (end - start) / np.linalg.norm(end - start)
    across = 0.1 * np.array([-along[1], along[0]])
    return [start + across, end + across, end - across, start - across]
