"""Regions from seeds: a seed claims its basin, and the other basins follow across their lowest pass."""

import numpy as np

from floodmorse.basins.forest import Forest
from floodmorse.basins.points import Markers, as_image
from floodmorse.basins.sharing import split_basins
from floodmorse.complexes.arrays import whole_labels
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import footprint
from floodmorse.runtime.checks import warn
from floodmorse.runtime.compiled import find, index_type, kernel
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.tables import look_up, nonzero_pixels


def read_seeds(markers: Markers, height_map: HeightMap) -> tuple[np.ndarray, np.ndarray]:
    """Return the seed pixels that lie in the mask, and their labels."""
    markers = as_image(markers, height_map.shape, height_map.order)
    if np.ndim(markers) != height_map.image.ndim:
        raise ArgumentError(
            f"{argument('markers')} has shape {np.shape(markers)}, but must be a label image of shape "
            f"{height_map.shape}, or points. For a number of regions, use {argument('n_regions')}."
        )
    seeds = whole_labels("markers", markers, height_map.shape)
    if seeds.dtype == bool:
        from scipy import ndimage

        seeds = ndimage.label(seeds, footprint(seeds.ndim, height_map.complex))[0]
    pixels, labels = seed_pixels(seeds)
    inside = np.ones(pixels.size, bool) if height_map.mask is None else height_map.lattice.inside[pixels]
    warn_of_idle_seeds(labels, inside)
    return pixels[inside], labels[inside]


def seed_pixels(seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the flat pixels of a label image that are not 0, and their labels as int32 or int64."""
    pixels = nonzero_pixels(seeds.ravel())
    labels = seeds[np.unravel_index(pixels, seeds.shape)]
    largest = max(int(labels.max(initial=0)), -int(labels.min(initial=0)) - 1)
    if largest >= 2**63:
        raise ArgumentError(
            f"{argument('markers')} has the label {largest}, which does not fit in int64. Renumber the seeds."
        )
    return pixels, labels.astype(index_type(largest - 1))


def warn_of_idle_seeds(labels: np.ndarray, inside: np.ndarray) -> None:
    """Warn if there is no seed, or if some label has none that is `inside` the mask."""
    if not labels.size:
        warn(f"{argument('markers')} has no seed, so every label is 0.")
    elif not inside.all() and (lost := np.setdiff1d(labels[~inside], labels[inside])).size:
        warn(f"{lost.size:,} seed(s) lie outside the mask and get no region, such as label {lost[0]}.")


def grow_seeds(forest: Forest, pixels: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return flat labels. A component of the mask that has no seed gets 0."""
    basins = forest.labels[pixels]
    claim, contested = claim_basins(basins, labels, len(forest.minima))
    rivals = contested[basins]
    parts, links, shares = forest.labels, forest.links, np.zeros(forest.links.shape, labels.dtype)
    if rivals.any():
        parts = split_basins(forest.height_map, forest.labels, len(claim), pixels[rivals], forest.workers)
        beside = np.flatnonzero(contested[links[:, 0]] | contested[links[:, 1]])
        shares[beside] = np.concatenate([0 * claim, labels[rivals]])[parts[forest.ends_of(beside)]]
    spread_claims(claim, links, shares)
    return look_up(np.concatenate([claim, labels[rivals]]), parts, forest.workers)


def claim_basins(basins: np.ndarray, labels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Given each seed's basin and label, return by basin the label that claims it, and if it is contested.

    A basin whose seeds all have one label is claimed whole. One with different labels is contested.
    """
    claim = np.zeros(count + 1, labels.dtype)
    claim[basins] = labels
    contested = np.zeros(len(claim), bool)
    contested[basins[claim[basins] != labels]] = True
    claim[contested] = 0
    return claim, contested


def spread_claims(claim: np.ndarray, links: np.ndarray, shares: np.ndarray) -> None:
    """Give the free basins a claim, in place. `shares` has the share, or 0, at both ends of each saddle."""
    _claim_across_saddles(links, shares, claim, np.arange(len(claim), dtype=links.dtype))


def share_basins(
    height_map: HeightMap, basins: np.ndarray, pixels: np.ndarray, labels: np.ndarray
) -> np.ndarray:
    """Split the flat basins of these seeds among them. Return each pixel's label there, and 0 elsewhere."""
    count = int(basins.max()) + 1
    parts = split_basins(height_map, basins, count, pixels, workers=1)
    return look_up(np.concatenate([np.zeros(count, labels.dtype), labels]), parts, workers=1)


@kernel
def _claim_across_saddles(
    basins: np.ndarray, shares: np.ndarray, claim: np.ndarray, elder: np.ndarray
) -> None:
    """In rising order of saddles, pool unclaimed basins, and give each to the first region it meets."""
    for i in range(len(basins)):
        a, b = find(elder, basins[i, 0]), find(elder, basins[i, 1])
        # A saddle's end has a share if its basin is contested, and otherwise perhaps a claim, never both.
        here, there = shares[i, 0] + claim[a], shares[i, 1] + claim[b]
        if not here and not there:
            elder[b] = a
        elif not here:
            claim[a] = there
        elif not there:
            claim[b] = here
    for basin in range(claim.size):
        claim[basin] = claim[find(elder, basin)]
