"""Tell which sightings from different windows are the same object, and whose outline it gets.

Windows nearly always agree. Where they do not, the one whose core holds most of an object is believed, so an
object is never half of one outline and half of another.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from floodmorse.chunked.objects.sightings import Report, stored_runs
from floodmorse.chunked.runs import Runs

#: Two sightings that share pixels: their rows, how many they share, and how many of each both windows show.
OVERLAP = np.dtype([(name, np.int64) for name in ("one", "other", "shared", "of_one", "of_other")])


class Consensus(NamedTuple):
    """By sighting."""

    objects: np.ndarray  #: its object, from 0
    leads: np.ndarray  #: whether it is the one sighting of its object that is believed most
    ranks: np.ndarray  #: where outlines overlap, the higher is drawn; 0 is drawn only in its own core


def find_overlaps(own: Report, first: int, neighbours: Sequence[tuple[Report, int]]) -> np.ndarray:
    """Return where a window's sightings meet those that reach out of its neighbours' cores.

    Each report comes with the row at which its sightings start among all of them.
    """
    inner, crossing = _whole(stored_runs(own.inner)), _whole(stored_runs(own.crossing))
    parts = [np.empty(0, OVERLAP)]
    for report, start in neighbours:
        theirs = _whole(stored_runs(report.crossing)).within(own.window.box)
        ours = crossing.within(report.window.box)
        seen = theirs.sizes(len(report.sightings))
        # Both windows would find the pairs that cross, so that is left to the first.
        pairings = [(inner, own.sightings["size"]), (ours, ours.sizes(len(own.sightings)))]
        for runs, sizes in pairings[: 1 + (first < start)]:
            one, other, shared = runs.overlaps(theirs)
            columns = [first + one, start + other, shared, sizes[one], seen[other]]
            parts.append(np.rec.fromarrays(columns, dtype=OVERLAP))
    return np.concatenate(parts)


def _whole(runs: Runs) -> Runs:
    """Return runs whose values are rows of sightings, with no regard to nuclei."""
    return runs._replace(values=runs.values // 2)


def agree_on_labels(sightings: np.ndarray) -> Consensus:
    """Join the sightings that have the same label, which they got from their seeds."""
    objects = np.unique(sightings["label"], return_inverse=True)[1]
    return _consensus(sightings, objects, _belief(sightings))


def agree_on_overlaps(sightings: np.ndarray, overlaps: np.ndarray) -> Consensus:
    """Join the sightings that mostly coincide, and then give up those that better ones mostly cover."""
    belief, count = _belief(sightings), len(sightings)
    one, other, shared = overlaps["one"], overlaps["other"], overlaps["shared"]
    union = overlaps["of_one"] + overlaps["of_other"] - shared
    # What is too large for both windows may be in one piece in the first, and in several in the second.
    are_cut = sightings["is_cut"][one] & sightings["is_cut"][other]
    is_same = 2 * shared > np.where(are_cut, np.minimum(overlaps["of_one"], overlaps["of_other"]), union)
    leads = _leaders(_components(one[is_same], other[is_same], count), belief)

    rivals = np.flatnonzero(leads[one] & leads[other] & ~are_cut)
    rivals = rivals[np.argsort(shared[rivals], kind="stable")]
    first_wins = belief[one[rivals]] > belief[other[rivals]]
    winner, loser = np.where(first_wins, (one[rivals], other[rivals]), (other[rivals], one[rivals]))
    heir = np.arange(count)
    heir[loser] = winner  # the last, which covers most
    lost = np.flatnonzero(2 * np.bincount(loser, shared[rivals], count) > sightings["size"])
    objects = _components(np.append(one[is_same], lost), np.append(other[is_same], heir[lost]), count)
    return _consensus(sightings, objects, belief)


def _belief(sightings: np.ndarray) -> np.ndarray:
    """Rank the sightings from 1: the whole ones above those cut short, and then by the share in the core."""
    order = np.lexsort([sightings["in_core"] / np.maximum(sightings["size"], 1), ~sightings["is_cut"]])
    return np.argsort(order) + 1


def _components(one: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    from scipy import sparse

    graph = sparse.coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return sparse.csgraph.connected_components(graph, directed=False)[1]


def _leaders(objects: np.ndarray, belief: np.ndarray) -> np.ndarray:
    best = np.zeros(len(objects), belief.dtype)
    np.maximum.at(best, objects, belief)
    return belief == best[objects]


def _consensus(sightings: np.ndarray, objects: np.ndarray, belief: np.ndarray) -> Consensus:
    leads = _leaders(objects, belief)
    return Consensus(objects, leads, belief * (leads & ~sightings["is_cut"]))
