"""Scheme 2: run Scheme 1 on the sections of a stack in parallel, and concatenate them in rising order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from floodmorse.complexes.complex import members_of, space_of
from floodmorse.complexes.filtrations import MaxFiltration
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import dimensions, incident
from floodmorse.complexes.stack import Stack, filtration_of
from floodmorse.morse.descent.roots import label_descent
from floodmorse.morse.descent.saddles import find_saddles
from floodmorse.morse.descent.steepest import descend
from floodmorse.morse.gradient import Gradient, flooding_order
from floodmorse.morse.matching import NO_COFACE, PAIRED, record_steps
from floodmorse.morse.schemes.scheme import SCHEMES, Choices, Remaining, count_cofaces, sequence
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.tables import look_up
from floodmorse.runtime.threads import count_shares, in_parallel, over_spans

_NOTHING = np.empty(0, np.int64)
_MOST_BANDS = 32  # every thread scans all the cells for its own, so more would gain little


@dataclass(eq=False)
class Flooding:
    """The flooding of a stack by one scheme. It can be run again, and gives the same result."""

    stack: Stack
    scheme: str
    members: np.ndarray | None  #: by id, the cells to flood; None for the whole space
    workers: int
    _gradient: Gradient | None = None

    def gradient(self) -> Gradient:
        """Return the gradient. If the scheme has not run yet, it runs with no memory spent on the steps."""
        if self._gradient is None:
            self._gradient = Gradient(self.stack, self._run(log=False)[0], self.workers)
        return self._gradient

    def steps(self, rng: np.random.Generator | None = None) -> np.ndarray:
        """Return the (n, 2) steps. With `rng`, the choices that the scheme leaves open are random."""
        match, cells = self._run(log=True, rng=rng)
        if rng is None and self._gradient is None:
            self._gradient = Gradient(self.stack, match, self.workers)
        return flooding_order(self.stack, match, cells, self.workers)

    def best_of(self, restarts: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the match and steps with each section from its run with the fewest critical cells."""
        space, levels = space_of(self.stack.complex), filtration_of(self.stack).levels
        best = self.steps()
        count = int(levels(best[-1:, 0]).max(initial=0)) + 1

        def critical_per_level(steps: np.ndarray) -> np.ndarray:
            return np.bincount(levels(steps[steps[:, 1] == NO_COFACE, 0]), minlength=count)

        for _ in range(restarts):
            other = self.steps(rng)
            better = critical_per_level(other) < critical_per_level(best)
            if better.any():
                best = np.concatenate([best[~better[levels(best[:, 0])]], other[better[levels(other[:, 0])]]])
        match = np.zeros(space.size, space.slot_type)
        record_steps(space.incidence, best, match)
        return match, flooding_order(self.stack, match, best[:, 0].copy(), self.workers)

    def _run(self, log: bool, rng: np.random.Generator | None = None) -> tuple[np.ndarray, np.ndarray]:
        space, scheme = space_of(self.stack.complex), SCHEMES[self.scheme]
        K, match = space.incidence, np.zeros(space.size, space.slot_type)
        choices = Choices(_NOTHING, _NOTHING, 0)
        if self.scheme == "maximal":
            edges, preferred = self._plan
            vertices, choices = match[space.vertex_ids], choices._replace(preferred=preferred)
            over_spans(lambda a, b: np.copyto(vertices[a:b], edges[a:b]), len(edges), self.workers)
        if rng is not None:
            choices = choices._replace(
                order=rng.permutation(space.size), shuffle=int(rng.integers(1, 2**31 - 1))
            )

        bands = min(count_shares(space.size, self.workers), _MOST_BANDS)
        coboundary = np.zeros(space.size if scheme.decreasing else 0, space.slot_type)
        S = Remaining(*filtration_of(self.stack).sections(self.members, bands), coboundary, match)

        def flood_band(band: int) -> np.ndarray:
            if scheme.decreasing:
                count_cofaces(K, S, band)
            return sequence(K, S, band, scheme, choices, log)

        return match, np.concatenate(in_parallel(flood_band, range(1, bands + 1)))

    @cached_property
    def _plan(self) -> tuple[np.ndarray, np.ndarray]:
        """For the maximal scheme: the edge that each vertex waits for, and those to make critical first."""
        filtration = filtration_of(self.stack)
        if isinstance(filtration, MaxFiltration) and self.members is None:
            return _plan_image(filtration.space, self.workers)
        return _plan_steepest(self.stack, self.members), _NOTHING


def _plan_image(space: GridSpace, workers: int) -> tuple[np.ndarray, np.ndarray]:
    """Vertices follow the descent. The saddles must be critical anyway, so they go before other edges."""
    height_map, cofaces = space.height_map, space.incidence.cofaces
    descent = descend(height_map, workers)
    labels = label_descent(height_map.lattice, descent, workers)
    saddles = find_saddles(height_map, labels, descent.minima, workers)
    edges = cofaces.offset[: cofaces.start[1]].tolist()
    code = np.zeros(1 << len(edges), np.int8)
    code[1 << np.arange(len(edges))] = [edges.index(edge) + PAIRED for edge in space.edge_offsets]
    first = (saddles.pixel << space.vertex_shift) + space.edge_offsets[saddles.neighbour]
    return look_up(code, descent.choices, workers), first


def _plan_steepest(stack: Stack, members: np.ndarray | None) -> np.ndarray:
    """A vertex that can descend along an edge of its own section takes the one to its lowest neighbour."""
    space, levels = space_of(stack.complex), filtration_of(stack).levels
    K, cells = space.incidence, np.flatnonzero(members_of(stack.complex) if members is None else members)
    edges = cells[dimensions(K, cells) == 1]
    ends = incident(K.faces, edges)[1].reshape(-1, 2)
    known = members_of(stack.complex)[ends].all(axis=1)
    edges, ends = edges[known], ends[known]
    heights = levels(ends.ravel()).reshape(-1, 2)
    sloping = np.flatnonzero((heights[:, 0] != heights[:, 1]) & (heights.max(axis=1) == levels(edges)))
    sloping = sloping[stable_order(heights[sloping].min(axis=1))]
    upper = heights[sloping].argmax(axis=1)
    vertices, lowest = np.unique(ends[sloping, upper], return_index=True)
    entry = K.faces.start[edges[sloping[lowest]] & K.faces.kind_mask] + upper[lowest]
    plan = np.zeros(space.vertex_count, space.slot_type)
    plan[vertices >> space.vertex_shift] = K.faces.back[entry] + PAIRED
    return plan if members is None else plan * members[space.vertex_ids]
