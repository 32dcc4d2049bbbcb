"""Descent and merging, written from their descriptions, one pixel at a time."""

import heapq
from functools import cache, reduce
from itertools import count

import numpy as np

from tests.oracles.literal import adjacency


def graph(shape, complex, mask=None):
    """Map each pixel of the mask to its neighbours there, in raster order."""
    steps = [step for step in np.argwhere(adjacency(len(shape), complex)) - 1 if step.any()]
    pixels = dict.fromkeys(p for p in np.ndindex(*shape) if mask is None or mask[p])
    return {p: [q for step in steps if (q := tuple((p + step).tolist())) in pixels] for p in pixels}


def spread(sources, links):
    """Return the number of steps from the nearest source."""
    steps, queue = dict.fromkeys(sources, 0), list(sources)
    for p in queue:
        for q in links(p):
            if q not in steps:
                steps[q] = steps[p] + 1
                queue.append(q)
    return steps


def descend(image, complex="cubical", mask=None, spacing=None):
    near, f = graph(image.shape, complex, mask), image.astype(float)
    padded = np.pad(np.where(True if mask is None else mask, f, np.nan), 18, constant_values=np.nan)

    def equals(p):
        return [q for q in near[p] if f[q] == f[p]]

    distance = spread([p for p in near if any(f[q] < f[p] for q in near[p])], equals)
    labels = np.zeros(image.shape, int)
    for p in near:
        if p not in distance and not labels[p]:
            labels[tuple(np.transpose(list(spread([p], equals))))] = labels.max() + 1

    @cache
    def hollow(q, radius, gap):
        taps = np.arange(-radius, radius + 1)
        weights = reduce(np.multiply.outer, [np.array([17, 13, 7])[abs(taps)]] * image.ndim)
        return np.nansum(weights * (padded[np.ix_(*(at + 18 + gap * taps for at in q))] - f[q]))

    def rank(p, q):
        step = np.subtract(q, p)
        stretch = np.linalg.norm(step * (spacing or 1)) / np.linalg.norm(step)
        hollows = [hollow(q, *box) for box in [(1, 1), (2, 1), (2, 3), (2, 9)]]
        return round((f[q] - f[p]) / stretch, 8), f[q], distance.get(q, 0), hollows

    for p in sorted(distance, key=lambda p: (f[p], distance[p])):
        labels[p] = labels[min(near[p], key=lambda q, p=p: rank(p, q))]
    return labels


def share(basins, markers, complex="cubical", spacing=None):
    """Grow each seed pixel within its basin. The offer nearest to its seed wins, and then the oldest."""
    near, age = graph(basins.shape, complex, basins > 0), count()
    sides = np.divide(spacing, min(spacing)) if spacing else 1
    offers = [(0, next(age), p, p) for p in near if markers[p]]
    labels = np.zeros_like(markers)
    while offers:
        *_, p, seed = heapq.heappop(offers)
        if not labels[p]:
            labels[p] = markers[seed]
            for q in near[p]:
                if basins[q] == basins[p]:
                    heapq.heappush(offers, (((np.subtract(q, seed) * sides) ** 2).sum(), next(age), q, seed))
    return labels


def passes(image, complex, mask=None):
    """Return every edge as (higher value, lower value, pixel, pixel), in rising order."""
    near = graph(image.shape, complex, mask)
    return sorted(
        (max(image[p], image[q]), min(image[p], image[q]), p, q) for p in near for q in near[p] if p < q
    )


def merge(image, basins, complex="cubical", mask=None, persistence=0, min_size=0):
    """Return the regions, and ``{basin: (minimum, saddle)}`` for the basins that die."""
    age = {b: (image[basins == b].min(), b) for b in range(1, basins.max() + 1)}

    def join(labels, p, q):
        older, younger = sorted((labels[p], labels[q]), key=age.get)
        labels[labels == younger] = older
        return younger

    lakes, regions, deaths = basins.copy(), basins.copy(), {}
    for height, _, p, q in passes(image, complex, mask):
        if lakes[p] != lakes[q]:
            dying = join(lakes, p, q)
            deaths[dying] = (age[dying][0], height)
            if float(height) - float(age[dying][0]) <= persistence:
                join(regions, p, q)
    for *_, p, q in passes(image, complex, mask):
        if regions[p] != regions[q] and min((regions == regions[r]).sum() for r in (p, q)) < min_size:
            join(regions, p, q)
    return np.searchsorted(np.unique(np.append(regions, 0)), regions), deaths
