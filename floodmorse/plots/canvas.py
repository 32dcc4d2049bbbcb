"""What the figures share: axes, grey images, tinted regions, scale bars, and the mark of each dimension."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.font_manager import FontProperties
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar  # type: ignore[import-untyped]

from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.errors import ArgumentError, argument

#: By dimension, a shape and a colour that people with any common colour blindness can tell apart.
_MARKS = (("o", "#56B4E9"), ("X", "#F0E442"), ("^", "#D55E00"), ("s", "#CC79A7"), ("D", "#009E73"))

PALETTE = to_rgba_array(
    [
        "#e6194b",
        "#3cb44b",
        "#ffe119",
        "#4363d8",
        "#f58231",
        "#911eb4",
        "#42d4f4",
        "#f032e6",
        "#bfef45",
        "#fabed4",
    ]
)[:, :3]

_NEARBY = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))  # also across a line of background
_RESOLUTION = 900  # small images are enlarged to about this, so that outlines are thin


def mark(dimension: int) -> dict[str, Any]:
    """Return the arguments of `scatter` for the cells or bars of a dimension."""
    shape, colour = _MARKS[dimension % len(_MARKS)]
    return {"marker": shape, "color": colour, "edgecolors": "black", "linewidths": 0.5}


def counted_regions(count: int | np.integer) -> str:
    """Write a number of regions."""
    return "1 region" if count == 1 else f"{count:,} regions"


def axes_or_new(ax: Any, panels: int = 1) -> Any:
    """Return the axes that the caller gave, or else a row of them on a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(
            1, panels, figsize=(6.4 if panels == 1 else 4.6 * panels, 5.4), layout="constrained"
        )[1]
    if np.size(ax) != panels:
        raise ArgumentError(
            f"{argument('ax')} must be {panels} axes, as plt.subplots(1, {panels}) makes, not {np.size(ax)}."
        )
    return ax if panels == 1 else np.ravel(ax)


def shown_range(image: np.ndarray, *, has_peaks: bool = False) -> tuple[float, float]:
    """Return the values to show as black and as white, so that a few outliers do not dim the rest.

    With `has_peaks`, the outliers are what is to be seen, and fewer of them are clipped.
    """
    finite = image[np.isfinite(image)].astype(np.float64)
    if not finite.size:
        return 0, 0
    low, high = np.percentile(finite, [0.05, 99.95] if has_peaks else [0.2, 99.8])
    return (low, high) if high > low else (finite.min(), finite.max())


def grey(image: np.ndarray, *, has_peaks: bool = False) -> np.ndarray:
    """Return an image as brightness from 0 to 1, with its outliers clipped."""
    low, high = shown_range(image, has_peaks=has_peaks)
    return np.nan_to_num(np.clip((image.astype(np.float64) - low) / (high - low or 1), 0, 1))


def show(
    ax: Axes, picture: np.ndarray, shape: tuple[int, ...], sizes: tuple[float, ...] | None, bar: bool = True
) -> None:
    """Draw an RGB picture of any resolution over a plane of pixels, in true proportions, with a scale bar."""
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    ax.imshow(picture, extent=extent, aspect=sizes[0] / sizes[1] if sizes else 1, interpolation="antialiased")
    ax.set(xticks=[], yticks=[])
    if sizes and bar:
        scale_bar(ax, shape[1], sizes[1])


def scale_bar(ax: Axes, width: int, pixel_size: float) -> None:
    """Draw a bar of a round length, about a fifth of `width` pixels, for a pixel size in micrometres."""
    wanted = width * pixel_size / 4
    decade = 10.0 ** np.floor(np.log10(wanted))
    length = max(step * decade for step in (1, 2, 5) if step * decade <= wanted * (1 + 1e-9))
    scale, unit = (1e3, "nm") if length < 1 else (1e-3, "mm") if length >= 1000 else (1, "µm")
    font = FontProperties(size=9)
    bar = AnchoredSizeBar(
        ax.transData,
        length / pixel_size,
        f"{length * scale:g} {unit}",
        "lower right",
        pad=0.4,
        sep=3,
        color="white",
        fontproperties=font,
    )
    bar.size_bar.get_children()[0].set_linewidth(3)
    bar.patch.set(facecolor="black", edgecolor="none", alpha=0.6)
    bar.set_zorder(20)
    ax.add_artist(bar)


def legend_below(ax: Axes, title: str | None = None) -> None:
    """Put the legend under the axes, where it hides nothing."""
    options: dict[str, Any] = {"fontsize": 9, "title_fontsize": 9, "handletextpad": 0.3, "columnspacing": 1.2}
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, frameon=False, title=title, **options
        )
        for handle in legend.legend_handles:
            if isinstance(handle, PathCollection):  # on a crowded picture, marks are too small to learn from
                handle.set_sizes([50])


def assign_colours(planes: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return each pixel's place in the palette, or -1 for label 0. A label has one colour in all planes."""
    names = np.unique(np.concatenate([plane.ravel() for plane in planes]))
    places = [np.searchsorted(names, plane) for plane in planes]
    pairs = np.unique(np.concatenate([_nearby_pairs(plane, len(names)) for plane in places]))
    region, neighbour = np.divmod(pairs, len(names))
    starts = np.searchsorted(region, np.arange(len(names) + 1))
    crowded_first = np.argsort(-np.diff(starts), kind="stable")
    colours = np.full(len(names), -1)
    _colour_greedily(
        crowded_first[names[crowded_first] != 0], starts, neighbour, np.empty(len(PALETTE), int), colours
    )
    return [colours[plane] for plane in places]


def _nearby_pairs(plane: np.ndarray, count: int) -> np.ndarray:
    (height, width), pairs = plane.shape, []
    for down, right in _NEARBY:
        a = plane[: max(height - down, 0), max(-right, 0) : max(width - max(right, 0), 0)]
        b = plane[down:, max(right, 0) : width - max(-right, 0)]
        a, b = a[a != b], b[a != b]
        pairs += [a * count + b, b * count + a]
    return np.concatenate(pairs)


@kernel
def _colour_greedily(
    order: np.ndarray, starts: np.ndarray, neighbours: np.ndarray, uses: np.ndarray, colours: np.ndarray
) -> None:
    """Give each region in turn the colour that the fewest of its neighbours have so far."""
    for region in order:
        for colour in range(uses.size):
            uses[colour] = 0
        for other in neighbours[starts[region] : starts[region + 1]]:
            if colours[other] >= 0:
                uses[colours[other]] += 1
        best = region * 7 % uses.size  # each starts its search elsewhere, so that all the colours get used
        for step in range(uses.size):
            colour = (region * 7 + step) % uses.size
            if uses[colour] < uses[best]:
                best = colour
        colours[region] = best


def overlay(brightness: np.ndarray, labels: np.ndarray, colours: np.ndarray, alpha: float) -> np.ndarray:
    """Return an RGB picture of a grey or RGB plane with tinted and outlined regions."""
    zoom = max(_RESOLUTION // max(labels.shape), 1)
    brightness, labels, colours = (a.repeat(zoom, 0).repeat(zoom, 1) for a in (brightness, labels, colours))
    edge = np.zeros(labels.shape, bool)
    for here, there, own in ((labels, labels[1:], edge), (labels.T, labels.T[1:], edge.T)):
        own[1:] |= here[:-1] != there
        own[:-1] |= here[:-1] != there
    opacity = np.where(colours < 0, 0, np.where(edge, 1, alpha)).astype(np.float32)[..., None]
    tints = PALETTE.astype(np.float32)[colours]
    picture = (1 - opacity) * np.atleast_3d(brightness).astype(np.float32) + opacity * tints
    return np.round(255 * picture).astype(np.uint8)
