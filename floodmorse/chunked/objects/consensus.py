"""Tell which detections from different windows are the same object, and whose outline it gets.

Windows nearly always agree. Where they do not, the one whose core holds most of an object is believed, so an
object is never half of one outline and half of another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.basins.components import graph_components
from floodmorse.chunked.objects.detections import WindowResult, stored_runs
from floodmorse.chunked.runs import Runs

#: Two detections that share pixels: their rows, how many they share, and how many of each both windows show.
OVERLAP = np.dtype([(name, np.int64) for name in ("one", "other", "shared", "of_one", "of_other")])


class Consensus(NamedTuple):
    """By detection."""

    objects: np.ndarray  #: its object, from 0
    leads: np.ndarray  #: whether it is the one detection of its object that is believed most
    ranks: np.ndarray  #: where outlines overlap, the higher is drawn; 0 is drawn only in its own core


def find_overlaps(
    own: WindowResult, first: int, neighbours: Sequence[tuple[WindowResult, int]]
) -> np.ndarray:
    """Return where a window's detections meet those that reach out of its neighbours' cores.

    Each result comes with the row at which its detections start among all of them.
    """
    inner, crossing = _whole(stored_runs(own.inner)), _whole(stored_runs(own.crossing))
    parts = [np.empty(0, OVERLAP)]
    for result, start in neighbours:
        theirs = _whole(stored_runs(result.crossing)).within(own.window.box)
        ours = crossing.within(result.window.box)
        seen = theirs.sizes(len(result.detections))
        # Both windows would find the pairs that cross, so that is left to the first.
        pairings = [(inner, own.detections["size"]), (ours, ours.sizes(len(own.detections)))]
        for runs, sizes in pairings[: 1 + (first < start)]:
            one, other, shared = runs.overlaps(theirs)
            columns = [first + one, start + other, shared, sizes[one], seen[other]]
            parts.append(np.rec.fromarrays(columns, dtype=OVERLAP))
    return np.concatenate(parts)


def _whole(runs: Runs) -> Runs:
    """Return runs whose values are rows of detections, with no regard to nuclei."""
    return runs._replace(values=runs.values // 2)


def agree_on_labels(detections: np.ndarray) -> Consensus:
    """Join the detections that have the same label, which they got from their seeds."""
    objects = np.unique(detections["label"], return_inverse=True)[1]
    return _consensus(detections, objects, _belief(detections))


def agree_on_overlaps(detections: np.ndarray, overlaps: np.ndarray) -> Consensus:
    """Join the detections that mostly coincide, and then give up those that better ones mostly cover."""
    belief, count = _belief(detections), len(detections)
    one, other, shared = overlaps["one"], overlaps["other"], overlaps["shared"]
    union = overlaps["of_one"] + overlaps["of_other"] - shared
    # What is too large for both windows may be in one piece in the first, and in several in the second.
    are_cut = detections["is_cut"][one] & detections["is_cut"][other]
    is_same = 2 * shared > np.where(are_cut, np.minimum(overlaps["of_one"], overlaps["of_other"]), union)
    leads = _leaders(graph_components(one[is_same], other[is_same], count), belief)

    rivals = np.flatnonzero(leads[one] & leads[other] & ~are_cut)
    rivals = rivals[np.argsort(shared[rivals], kind="stable")]
    first_wins = belief[one[rivals]] > belief[other[rivals]]
    winner, loser = np.where(first_wins, (one[rivals], other[rivals]), (other[rivals], one[rivals]))
    heir = np.arange(count)
    heir[loser] = winner  # the last, which covers most
    lost = np.flatnonzero(2 * np.bincount(loser, shared[rivals], count) > detections["size"])
    objects = graph_components(np.append(one[is_same], lost), np.append(other[is_same], heir[lost]), count)
    return _consensus(detections, objects, belief)


def _belief(detections: np.ndarray) -> np.ndarray:
    """Rank the detections from 1: the whole ones above those cut short, and then by the share in the core."""
    order = np.lexsort([detections["in_core"] / np.maximum(detections["size"], 1), ~detections["is_cut"]])
    return np.argsort(order) + 1


def _leaders(objects: np.ndarray, belief: np.ndarray) -> np.ndarray:
    best = np.zeros(len(objects), belief.dtype)
    np.maximum.at(best, objects, belief)
    return belief == best[objects]


def _consensus(detections: np.ndarray, objects: np.ndarray, belief: np.ndarray) -> Consensus:
    leads = _leaders(objects, belief)
    return Consensus(objects, leads, belief * (leads & ~detections["is_cut"]))
