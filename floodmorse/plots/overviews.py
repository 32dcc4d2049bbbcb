"""The figure of an image that is too large to draw: all of it reduced, and a few parts at full size."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from floodmorse.plots.canvas import counted_regions, grey, scale_bar, show
from floodmorse.plots.colours import PALETTE, assign_colours, overlay
from floodmorse.plots.figures import new_figure

_INCHES = 7  # the longer side of the overview
_OUTLINED = 60  # pixels: regions that are typically smaller in the overview get no outline there
_TINT = PALETTE[1]
_FRAME = "#ffd400"


class View(NamedTuple):
    """A part of a plane, at any resolution."""

    corner: tuple[int, ...]
    shape: tuple[int, ...]  #: in pixels of the plane
    image: np.ndarray  #: grey, or with red, green and blue along a last axis
    labels: np.ndarray
    nuclei: np.ndarray | None = None


def overview_figure(
    whole: View,
    details: Sequence[View],
    count: int,
    z: int | None,
    spacing: tuple[float, ...] | None,
    title: str,
) -> Figure:
    """Draw a plane with `count` regions, or the slice `z` of such a volume, beside some of its details."""
    height, width = np.multiply(whole.shape, spacing or 1)
    inches = np.maximum(np.array([width, height]) * _INCHES / max(height, width), _INCHES / 2)
    rows = min(len(details), 2) or 1
    columns, side = -(-len(details) // rows), max(inches[1], 0.8 * _INCHES) / 2
    figure = new_figure(title, max(inches[0] + columns * side + 0.4, 6), max(inches[1], rows * side) + 0.9)
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[inches[0], *[side] * columns])

    ax = figure.add_subplot(grid[:, 0])
    sizes = np.unique(whole.labels[whole.labels != 0], return_counts=True)[1]
    _draw(
        ax,
        _outlined(whole) if sizes.size and np.median(sizes) >= _OUTLINED else _tinted(whole),
        whole,
        spacing,
    )
    ax.set_title(counted_regions(count) + ("" if z is None else f" in all; z = {z}"), fontsize=10)
    for number, (letter, detail) in enumerate(zip(ascii_uppercase, details, strict=False)):
        y, x = detail.corner
        ax.add_patch(
            Rectangle((x - 0.5, y - 0.5), *detail.shape[::-1], fill=False, edgecolor=_FRAME, linewidth=1.2)
        )
        box = {"facecolor": _FRAME, "edgecolor": "none", "pad": 1.5}
        ax.annotate(letter, (x, y), (-2, 2), textcoords="offset points", ha="right", fontsize=9, bbox=box)
        own = figure.add_subplot(grid[number // columns, 1 + number % columns])
        _draw(own, _outlined(detail), detail, spacing)
        if detail.nuclei is not None and min(detail.shape) > 1 and detail.nuclei.any():
            own.contour(detail.nuclei != 0, [0.5], colors="white", linewidths=0.5)
        own.set_title(f"{letter}: from y = {y}, x = {x}", fontsize=10)
    return figure


def _draw(ax: Axes, picture: np.ndarray, view: View, spacing: tuple[float, ...] | None) -> None:
    show(ax, picture, view.shape, spacing)
    if spacing:
        scale_bar(ax, view.shape[1], spacing[1])


def _outlined(view: View) -> np.ndarray:
    """Return the picture with a colour for each region. A stain's own colours are left untinted."""
    alpha = 0.3 if view.image.ndim == 2 else 0
    return overlay(grey(view.image), view.labels, assign_colours([view.labels])[0], alpha)


def _tinted(view: View) -> np.ndarray:
    """Return the picture with one tint wherever there are regions."""
    opacity = 0.45 * (view.labels != 0)[..., None]
    return (1 - opacity) * np.atleast_3d(grey(view.image)) + opacity * _TINT
