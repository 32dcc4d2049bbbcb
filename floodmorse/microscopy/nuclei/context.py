"""Describe each candidate by the others near it: its rivals for the same pixels, and its neighbours."""

import numpy as np

from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.threads import count_shares, in_parallel

#: Neighbours lie within this many diameters.
NEIGHBOURHOOD = 3

_TRAITS = ("size", "contrast", "sharpness", "deviation")  # logarithms, in which neighbours tend to be alike
_CONTRAST, _SHARPNESS, _COUNT = _TRAITS.index("contrast"), _TRAITS.index("sharpness"), len(_TRAITS)
_FEW = 0.2  # with fewer votes than about this, the comparisons with neighbours fade to 0

_ROW = np.dtype(
    [(name, np.float32) for name in ("z", "y", "x", "width", "promise")] + [("traits", np.float32, _COUNT)]
)
_SUMS = np.dtype(
    [(name, np.float32) for name in ("twins", "best_twin", "twin_sharpness", "whole", "part", "parts")]
    + [("says", np.float32), ("votes", np.float32), ("outshone", np.float32), ("over", np.float32, _COUNT)]
)


def in_context(candidates: Candidates, diameter: float, steps: np.ndarray, workers: int = 1) -> Candidates:
    """Add the features that need a diameter and each candidate's ``promise``, which the first judge gives."""
    features, places = candidates.features, candidates.centres * steps
    width, promise = features["width"], features["promise"]
    traits = np.log(
        [width, candidates.contrast, features["sharpness"].clip(0.1), features["deviation"] + 0.05]
    )
    order, ranges = _ranges_nearby(places, NEIGHBOURHOOD * diameter)
    rows = np.column_stack([places, width, promise, *traits]).astype(np.float32)[order].view(_ROW)[:, 0]
    sums, shares = np.zeros(len(rows), _SUMS), count_shares(100 * len(rows), workers)
    in_parallel(
        lambda share: _compare(ranges, rows, np.float32(diameter), share, shares, sums), range(shares)
    )
    sums[order] = sums.copy()

    over = sums["over"].T / (sums["votes"] + _FEW)
    return candidates.with_features(
        relative_width=width / np.float32(diameter),
        resolution=np.float32(diameter) / features["unit"],
        twins=sums["twins"],
        best_sharpness=np.maximum(sums["twin_sharpness"], traits[_SHARPNESS]),
        over_twins=promise - sums["best_twin"],
        over_whole=promise - sums["whole"],
        over_part=promise - sums["part"],
        whole=sums["whole"],
        parts=sums["parts"],
        neighbours=sums["votes"],
        outshone=sums["outshone"],
        neighbours_promise=sums["votes"] / (sums["says"] + _FEW),
        **{f"{trait}_over_neighbours": column for trait, column in zip(_TRAITS, over, strict=True)},
    )


def _ranges_nearby(places: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Sort points into rods that run along X and are `reach` thick, and by X within each rod.

    Return that order and, for each point in it, ranges of the order that hold every point within `reach`.
    """
    z, y, x = (places / reach + 1).T
    rows, length = int(y.max(initial=0)) + 2, x.max(initial=0) + 2
    keys = (np.floor(z) * rows + np.floor(y)) * length + x
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    layers = (-1, 0, 1) if z.max(initial=0) >= 2 else (0,)
    rods = np.array([(dz * rows + dy) * length for dz in layers for dy in (-1, 0, 1)])
    ranges = np.searchsorted(keys, rods[:, None, None] + np.array([[-1], [1]]) + keys)
    return order, np.ascontiguousarray(ranges.transpose(2, 0, 1))


@kernel
def _compare(
    ranges: np.ndarray, table: np.ndarray, diameter: np.float32, share: int, shares: int, sums: np.ndarray
) -> None:
    reach = np.float32(NEIGHBOURHOOD) * diameter
    for row in range(share * len(ranges) // shares, (share + 1) * len(ranges) // shares):
        one, own = table[row], sums[row]
        for rod in range(ranges.shape[1]):
            for near in range(ranges[row, rod, 0], ranges[row, rod, 1]):
                other = table[np.uint64(near)]
                dz, dy, dx = one["z"] - other["z"], one["y"] - other["y"], one["x"] - other["x"]
                apart = np.sqrt(dz * dz + dy * dy + dx * dx)
                if apart + apart > max(one["width"], other["width"]):
                    typical = min(other["width"], diameter) / max(other["width"], diameter)
                    _add_neighbour(one, other, typical * max(reach - apart, np.float32(0)) / reach, own)
                elif near != row and apart < reach:
                    _add_rival(one, other, apart, own)


@helper
def _add_neighbour(one: np.ndarray, other: np.ndarray, weight: np.floating, sums: np.ndarray) -> None:
    """Its vote counts by its promise squared, and by a `weight` for being near and of the usual size."""
    say = weight * other["promise"]
    vote = say * other["promise"]
    sums["says"] += say
    sums["votes"] += vote
    sums["outshone"] = max(
        sums["outshone"], np.sqrt(vote) * (other["traits"][_CONTRAST] - one["traits"][_CONTRAST])
    )
    for trait in range(_COUNT):
        sums["over"][trait] += vote * (one["traits"][trait] - other["traits"][trait])


@helper
def _add_rival(one: np.ndarray, other: np.ndarray, apart: float, sums: np.ndarray) -> None:
    promise, ratio = other["promise"], other["width"] / one["width"]
    if 0.8 < ratio < 1.25 and apart < 0.15 * one["width"]:  # the same object, seen again
        sums["twins"] += promise
        sums["twin_sharpness"] = max(sums["twin_sharpness"], other["traits"][_SHARPNESS])
        sums["best_twin"] = max(sums["best_twin"], promise)
    elif ratio > 1:  # a whole of which this is a part
        sums["whole"] = max(sums["whole"], promise)
    else:
        sums["part"] = max(sums["part"], promise)
        sums["parts"] += promise * ratio * ratio
