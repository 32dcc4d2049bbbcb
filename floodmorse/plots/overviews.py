"""The figure of an image that is too large to draw: all of it reduced, and a few parts at full size."""

from collections.abc import Sequence
from string import ascii_uppercase
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from floodmorse.plots.canvas import PALETTE, assign_colours, counted_regions, grey, overlay, show, shown_range
from floodmorse.plots.figures import new_figure

_INCHES = 9  # the longer side of the overview
_DETAIL_INCHES = 4.2  # which shows 512 pixels at full size
_OUTLINED = 60  # pixels: regions that are typically smaller in the overview get no outline there
_LIME = 8  # in the palette: no stain is near it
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
    columns, side = -(-len(details) // rows), _DETAIL_INCHES
    figure = new_figure(title, max(inches[0] + columns * side + 0.4, 6), max(inches[1], rows * side) + 0.9)
    grid = figure.add_gridspec(rows, 1 + columns, width_ratios=[inches[0], *[side] * columns])

    ax = figure.add_subplot(grid[:, 0])
    white = 1.04 * shown_range(whole.image)[1] or 1
    sizes = np.unique(whole.labels[whole.labels != 0], return_counts=True)[1]
    picture = _outlined if sizes.size and np.median(sizes) >= _OUTLINED else _tinted
    show(ax, picture(whole, white), whole.shape, spacing)
    ax.set_title(counted_regions(count) + ("" if z is None else f" in all; z = {z}"), fontsize=10)
    for number, (letter, detail) in enumerate(zip(ascii_uppercase, details, strict=False)):
        y, x = detail.corner
        ax.add_patch(
            Rectangle((x - 0.5, y - 0.5), *detail.shape[::-1], fill=False, edgecolor=_FRAME, linewidth=1.2)
        )
        box = {"facecolor": _FRAME, "edgecolor": "none", "pad": 1.5}
        ax.annotate(letter, (x, y), (-2, 2), textcoords="offset points", ha="right", fontsize=9, bbox=box)
        own = figure.add_subplot(grid[number // columns, 1 + number % columns])
        show(own, _outlined(detail, white), detail.shape, spacing)
        if detail.nuclei is not None and min(detail.shape) > 1 and detail.nuclei.any():
            own.contour(detail.nuclei != 0, [0.5], colors="white", linewidths=0.5)
        own.set_title(f"{letter}: from y = {y}, x = {x}", fontsize=10)
    return figure


def _shades(view: View, white: float) -> np.ndarray:
    """Return a picture from 0 to 1. Colours are not stretched, or the grain of empty glass would show."""
    return grey(view.image) if view.image.ndim == 2 else np.nan_to_num(view.image / white).clip(0, 1)


def _outlined(view: View, white: float) -> np.ndarray:
    """Return the picture with a colour for each region, or over a stain's own colours with one for all."""
    if view.image.ndim == 2:
        return overlay(_shades(view, white), view.labels, assign_colours([view.labels])[0], 0.3)
    return overlay(_shades(view, white), view.labels, np.where(view.labels != 0, _LIME, -1), 0.15)


def _tinted(view: View, white: float) -> np.ndarray:
    """Return the picture with one tint wherever there are regions."""
    opacity = 0.5 * (view.labels != 0)[..., None]
    return (1 - opacity) * np.atleast_3d(_shades(view, white)) + opacity * PALETTE[_LIME]
