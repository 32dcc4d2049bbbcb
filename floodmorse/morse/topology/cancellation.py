"""Cancel pairs of critical cells by reversing the gradient path between them.

That leaves a gradient exactly when the path is the only one. Reversing paths between two dimensions does
not change those between any other two.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.complex import members_of
from floodmorse.complexes.filtrations import CellValues
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import Incidence, end_entry, first_entry, incident
from floodmorse.complexes.stack import Stack, filtration_of, make_stack
from floodmorse.morse.gradient import Gradient
from floodmorse.morse.matching import PAIRED, UNUSED, pair, partner
from floodmorse.morse.topology.morse_complex import MorseComplex, gradient_of, matrix_of
from floodmorse.morse.topology.persistence import Pairs, pairs_of
from floodmorse.morse.topology.reference import Flow, across, make_flow, moves_on
from floodmorse.runtime.compiled import helper, kernel

_MANY = 2  # paths are counted no further
_GAVE_UP = -1  # returned instead of a count by a search that has used up its budget
_FIRST_BUDGET = 32  # cells; each further search for the same pair may visit twice as many


class _PathSearch(NamedTuple):
    """The arrays for counting paths. Each search has a higher stamp, so that nothing has to be cleared."""

    counted: np.ndarray  #: by cell: the stamp plus its number of paths to the target; less if not yet known
    stamp: np.ndarray  #: one number: the stamp of the latest search
    stack: np.ndarray


def cancel_pairs(morse: MorseComplex, dimension: int, threshold: float, match: np.ndarray) -> np.ndarray:
    """Cancel in `match` the pairs of a dimension with persistence up to a threshold.

    Return the (n, 2) birth and death cells of those that have no single path between them.
    """
    gradient, pairs = gradient_of(morse), pairs_of(morse, dimension)
    order = np.argsort(pairs.persistence, kind="stable")[: np.count_nonzero(pairs.persistence <= threshold)]
    pairs = pairs.take(order)
    dual = dimension > 0 and _is_like_a_manifold(gradient, dimension + 1)
    if dimension == 0 or dual:
        sources, targets = _pair_from_the_leaves(morse, dimension, pairs, dual)
    else:
        sources, targets = pairs.deaths, pairs.births

    flows = make_flow(gradient.K, match, dual), make_flow(gradient.K, match, not dual)
    search = _PathSearch(
        counted=np.zeros(len(match), np.int64),
        stamp=np.zeros(1, np.int64),
        stack=np.empty(len(match), np.int64),
    )
    while len(sources):  # cancelling one pair can leave another with a single path
        uncancelled = np.zeros(len(sources), bool)
        _cancel(flows, sources, targets, search, uncancelled)
        if uncancelled.all():
            break
        sources, targets = sources[uncancelled], targets[uncancelled]
    return np.stack([sources, targets] if dual else [targets, sources], axis=1)


def _is_like_a_manifold(gradient: Gradient, dimension: int) -> bool:
    """Tell whether this is the top dimension, and no cell under it has more than two cofaces."""
    if dimension != gradient.dimension:
        return False
    if isinstance(gradient.space, GridSpace):
        return True
    below = np.flatnonzero(gradient.K.dimension == dimension - 1)
    owners, _ = incident(gradient.K.cofaces, below, gradient.match != UNUSED)
    return bool(np.bincount(owners).max(initial=0) <= 2)


def _pair_from_the_leaves(
    morse: MorseComplex, dimension: int, pairs: Pairs, dual: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Pair the same saddles and extrema anew, so that no path is walked again after it is reversed.

    They form a forest that hangs from the surviving extrema. Whatever the order, the gradient ends up
    pointing along it to the survivors. Taken by persistence, the paths would grow with each cancellation.
    """
    links = matrix_of(morse, dimension + 1)[pairs.rows][:, pairs.columns].tocoo()
    extrema, saddles = (pairs.deaths, pairs.births) if dual else (pairs.births, pairs.deaths)
    rows, columns = links.row.astype(np.int64), links.col.astype(np.int64)
    extremum, saddle = (columns, rows) if dual else (rows, columns)

    # A sum stands in for each list of neighbours: when one neighbour is left, the sum is that neighbour.
    # Extrema are summed from 1, so that a saddle whose other end survives is left with 0.
    degree, saddle_sum, extremum_sum, leaves = np.zeros((4, len(extrema)), np.int64)
    np.add.at(degree, extremum, 1)
    np.add.at(saddle_sum, extremum, saddle)
    np.add.at(extremum_sum, saddle, extremum + 1)
    _peel_leaves(degree, saddle_sum, extremum_sum, leaves)
    return saddles[saddle_sum[leaves]], extrema[leaves]


@kernel
def _peel_leaves(
    degree: np.ndarray, saddle_sum: np.ndarray, extremum_sum: np.ndarray, leaves: np.ndarray
) -> None:
    """List each extremum in `leaves` when only one saddle is left to it, and take that saddle away."""
    count = 0
    for start in range(degree.size):
        leaf = start
        while leaf >= 0 and degree[leaf] == 1:
            leaves[count], degree[leaf], saddle = leaf, 0, saddle_sum[leaf]
            count += 1
            other_end = extremum_sum[saddle] - (leaf + 1)  # counted from 1, or 0 if it survives
            leaf = other_end - 1
            if leaf >= 0:
                degree[leaf] -= 1
                saddle_sum[leaf] -= saddle


@kernel
def _cancel(
    flows: tuple[Flow, Flow],
    sources: np.ndarray,
    targets: np.ndarray,
    search: _PathSearch,
    uncancelled: np.ndarray,
) -> None:
    """Reverse the path of each pair that has exactly one, and mark the other pairs as `uncancelled`.

    The search starts from each end of a pair in turn, and goes further each time, since one side often has
    far less to cover.
    """
    for i in range(sources.size):
        paths, turn = _GAVE_UP, 0
        while paths == _GAVE_UP:
            flow = flows[turn % 2]
            source, target = (targets[i], sources[i]) if turn % 2 else (sources[i], targets[i])
            search.stamp[0] += _MANY + 1
            stamp = search.stamp[0]
            search.counted[target] = stamp + 1
            paths = _count_paths(flow, source, search.counted, stamp, search.stack, _FIRST_BUDGET << turn)
            if paths == 1:
                _reverse(flow, source, target, search.counted, stamp)
            turn += 1
        uncancelled[i] = paths != 1


@helper
def _count_paths(
    flow: Flow, source: int, counted: np.ndarray, stamp: int, stack: np.ndarray, budget: int
) -> int:
    """Count the paths from the source to the target, up to `_MANY`, by a depth-first search."""
    stack[0], depth, total = source, 1, 0
    while depth:
        budget -= 1
        if budget < 0:
            return _GAVE_UP
        origin = stack[depth - 1]
        cell = across(flow, origin) if depth > 1 else source
        total = 0
        for entry in range(first_entry(flow.onward, cell), end_entry(flow.onward, cell)):
            other = cell + flow.onward.offset[np.uint64(entry)]
            if other == origin or other < 0:
                continue
            if counted[np.uint64(other)] >= stamp:
                total += counted[np.uint64(other)] - stamp
            elif moves_on(flow, other):
                stack[depth] = other
                depth += 1
                break
        else:  # every cell onward has its count
            counted[origin] = stamp + min(total, _MANY)
            depth -= 1
    return total


@helper
def _reverse(flow: Flow, source: int, target: int, counted: np.ndarray, stamp: int) -> None:
    """Walk the only path, through the cells whose count is 1, and pair each cell with the next instead."""
    cell, origin = source, source
    while origin != target:
        entry = first_entry(flow.onward, cell)
        other = cell + flow.onward.offset[entry]
        while other == origin or other < 0 or counted[other] != stamp + 1:
            entry += 1
            other = cell + flow.onward.offset[entry]
        following = other if other == target else across(flow, other)
        pair(flow.onward, -flow.sign, flow.match, cell, entry)
        cell, origin = following, other


def filled_stack(gradient: Gradient, match: np.ndarray, order: np.ndarray) -> Stack:
    """Return the least stack, at or above the gradient's, on which each pair of `match` is level."""
    K = gradient.stack.complex
    ids = np.flatnonzero(members_of(K))
    levels, source = np.zeros(gradient.space.size, np.int64), np.arange(gradient.space.size)
    levels[ids] = filtration_of(gradient.stack).levels(ids, gradient.workers)
    _raise_steps(gradient.K, match, order, levels, source)
    own = gradient.values(source[ids])
    values = np.zeros(gradient.space.size, own.dtype)
    values[ids] = own
    return make_stack(K, CellValues(gradient.space, values))


@kernel
def _raise_steps(
    K: Incidence, match: np.ndarray, order: np.ndarray, levels: np.ndarray, source: np.ndarray
) -> None:
    """Find for each cell the `source` of its new value.

    The cells of a step share one: the highest of themselves and of the sources of their faces.
    """
    for first in order:
        last = partner(K.cofaces, first, match[first]) if match[first] >= PAIRED else first
        highest = last
        for cell in (first, last):
            for entry in range(first_entry(K.faces, cell), end_entry(K.faces, cell)):
                other = source[cell + K.faces.offset[entry]]
                if levels[other] > levels[highest]:
                    highest = other
        source[first] = source[last] = highest
