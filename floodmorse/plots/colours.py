"""Colour regions over an image, so that neighbours differ."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import to_rgba_array

from floodmorse.runtime.compiled import kernel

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
