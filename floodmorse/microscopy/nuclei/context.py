"""Describe each candidate by the others near it: its rivals for the same pixels, and its neighbours."""

import numpy as np

from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import count_shares, in_parallel

#: Neighbours lie within this many diameters.
NEIGHBOURHOOD = 3

_ROW = np.dtype([(name, np.float32) for name in ["z", "y", "x", "width", "promise", "contrast", "sharpness"]])
_SUMS = np.dtype(
    [
        (name, np.float32)
        for name in [
            "twins",
            "best_twin",
            "twin_sharpness",
            "whole",
            "part",
            "parts",
            "votes",
            "contrast",
            "sharpness",
        ]
    ]
)


def in_context(candidates: Candidates, diameter: float, steps: np.ndarray, workers: int = 1) -> Candidates:
    """Add the features that need a diameter and each candidate's ``promise``, which the first judge gives."""
    features, places = candidates.features, candidates.centres * steps
    width, promise = features["width"], features["promise"]
    sharpness = np.log(np.maximum(features["sharpness"], 0.1))
    contrast = np.log(candidates.contrast).astype(np.float32)
    sums = np.zeros(len(candidates), _SUMS)
    order, ranges = _ranges_nearby(places, NEIGHBOURHOOD * diameter)
    table = np.column_stack([places, width, promise, contrast, sharpness])[order].astype(np.float32)
    rows, shares = table.view(_ROW)[:, 0], count_shares(100 * len(table), workers)
    in_parallel(lambda share: _compare(ranges, rows, float(diameter), share, shares, sums), range(shares))
    sums[order] = sums.copy()
    votes = sums["votes"] + 0.2  # with few neighbours, the comparisons with them fade to 0
    return candidates.with_features(
        relative_width=width / np.float32(diameter),
        twins=sums["twins"],
        resolution=features["width_in_units"] / width * np.float32(diameter),
        best_sharpness=np.maximum(sums["twin_sharpness"], sharpness),
        over_twins=promise - sums["best_twin"],
        over_whole=promise - sums["whole"],
        over_part=promise - sums["part"],
        whole=sums["whole"],
        parts=sums["parts"],
        neighbours=sums["votes"],
        over_neighbours=sums["contrast"] / votes,
        sharper_than_neighbours=sums["sharpness"] / votes,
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
    ranges: np.ndarray, table: np.ndarray, diameter: float, share: int, shares: int, sums: np.ndarray
) -> None:
    reach = NEIGHBOURHOOD * diameter
    for row in range(share * len(ranges) // shares, (share + 1) * len(ranges) // shares):
        one, own = table[row], sums[row]
        for rod in range(ranges.shape[1]):
            for near in range(ranges[row, rod, 0], ranges[row, rod, 1]):
                other = table[near]
                squared = (one["z"] - other["z"]) ** 2 + (one["y"] - other["y"]) ** 2
                apart = np.sqrt(squared + (one["x"] - other["x"]) ** 2)
                if apart >= reach or near == row:
                    continue
                promise, ratio = other["promise"], other["width"] / one["width"]
                if apart > 0.5 * max(one["width"], other["width"]):  # a neighbour
                    typical = min(other["width"], diameter) / max(other["width"], diameter)
                    vote = promise * promise * typical * (1 - apart / reach)
                    own["votes"] += vote
                    own["contrast"] += vote * (one["contrast"] - other["contrast"])
                    own["sharpness"] += vote * (one["sharpness"] - other["sharpness"])
                elif 0.8 < ratio < 1.25 and apart < 0.15 * one["width"]:  # the same object, seen again
                    own["twins"] += promise
                    own["twin_sharpness"] = max(own["twin_sharpness"], other["sharpness"])
                    own["best_twin"] = max(own["best_twin"], promise)
                elif ratio > 1:  # a whole of which this is a part
                    own["whole"] = max(own["whole"], promise)
                else:
                    own["part"] = max(own["part"], promise)
                    own["parts"] += promise * ratio * ratio
