"""Tell a membrane stain from a cytoplasm stain, by what lies along rays that leave the nuclei."""

import numpy as np

from floodmorse.imaging.moments import moments
from floodmorse.modes.cells.nearest import Nearest

#: From this share of walls, a stain is of membranes. Even then it falls on many rays, at a free edge.
MEMBRANE_FROM = 1 / 3

_MOST_NUCLEI, _RAYS, _SAMPLES = 500, 12, 96
_STEP, _ROUGH = 0.2, 3  # a rise or fall of the relief that counts, also in deviations of its roughness
_CLEARANCE = 0.1  # in diameters: many stains avoid the nucleus, and rise at its edge


def share_of_walls(samples: list[tuple[np.ndarray, Nearest]], diameter: float, reach: float) -> float:
    """Return on what share of the rays a relief rises before it falls, of those on which it does either."""
    changes = np.concatenate([[], *(_first_changes(*sample, diameter, reach) for sample in samples)])
    return int(np.sum(changes > 0)) / max(int(np.count_nonzero(changes)), 1)


def _first_changes(relief: np.ndarray, nearest: Nearest, diameter: float, reach: float) -> np.ndarray:
    """By ray: its first rise or fall that counts, or 0.

    A ray runs in its nucleus's plane, from just outside it to where another nucleus is nearer.
    """
    labels = np.arange(1, nearest.last + 1, -(-nearest.last // _MOST_NUCLEI))
    sums = moments(nearest.nuclei, nearest.last)[labels]
    angles = np.arange(_RAYS) * 2 * np.pi / _RAYS
    directions = np.stack([np.zeros(_RAYS), np.sin(angles), np.cos(angles)], axis=1) / nearest.steps
    offsets = directions[:, None] * np.linspace(0, diameter + reach, _SAMPLES)[:, None]
    places = np.rint((sums[:, 1:4] / sums[:, :1])[:, None, None] + offsets).astype(int)
    pixels = np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), relief.shape, "clip").reshape(
        -1, _SAMPLES
    )

    is_own = np.logical_and.accumulate(nearest.label.ravel()[pixels] == labels.repeat(_RAYS)[:, None], axis=1)
    distance, profile = nearest.distance.ravel()[pixels], relief.ravel()[pixels]
    # Between nuclei that all but touch, a wall shows only against the nuclei themselves.
    has_room = (distance * is_own).max(axis=1) > 2 * _CLEARANCE * diameter
    start = np.where(has_room, (distance > _CLEARANCE * diameter).argmax(axis=1), 0)[:, None]
    change = (profile - np.take_along_axis(profile, start, axis=1)) * is_own * (np.arange(_SAMPLES) > start)
    # A stain of few photons is rough wherever it lies, and so under the nuclei too.
    mean, square = (nearest.means(nearest.nuclei, relief**power)[labels] for power in (1, 2))
    change *= np.abs(change) > max(_STEP, _ROUGH * np.sqrt(np.median(np.abs(square - mean**2))))
    return np.take_along_axis(change, (change != 0).argmax(axis=1)[:, None], axis=1)[:, 0]
