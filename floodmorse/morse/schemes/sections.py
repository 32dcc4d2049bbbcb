"""Scheme 2: run Scheme 1 on the sections of a stack in parallel, and concatenate them in rising order."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from floodmorse.complexes.complex import space_of
from floodmorse.complexes.stack import Stack, filtration_of
from floodmorse.morse.checking import read_steps
from floodmorse.morse.gradient import Gradient, flooding_order
from floodmorse.morse.matching import FACE, is_critical
from floodmorse.morse.schemes.plan import Plan, plan_descent
from floodmorse.morse.schemes.scheme import SCHEMES, Choices, Remaining, sequence
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import cached_property, count_shares, in_parallel, over_spans

_NO_CELLS = np.empty(0, np.int64)
_MOST_BANDS = 32  # every thread scans all the cells for its own, so more would gain little


@dataclass(eq=False)
class Flooding:
    """The flooding of a stack by one scheme. It can be run again, and gives the same result."""

    stack: Stack
    scheme: str
    members: np.ndarray | None  #: by id, the cells to flood; None for the whole space
    workers: int
    _gradient: Gradient | None = None

    def _flood(self, choices: Choices, *, with_steps: bool) -> tuple[np.ndarray, np.ndarray]:
        """Run Flood(F). Return its match, and its (n, 2) steps if asked or else none."""
        space, scheme = space_of(self.stack.complex), SCHEMES[self.scheme]
        match = self._planned_match()

        # Split the stack into its sections. Each thread gets a band of consecutive ones.
        bands = min(count_shares(4 * space.size, self.workers), _MOST_BANDS)
        sections = filtration_of(self.stack).sections(self.members, bands)
        coboundary = np.zeros(space.size if scheme.decreasing else 0, space.slot_type)
        S = Remaining(sections.band, sections.boundary, coboundary, match)

        # For each level, in parallel: W[level] = Sequence(F[level]).
        run = partial(sequence, space.incidence, S, scheme=scheme, choices=choices, with_steps=with_steps)
        cells = np.concatenate(in_parallel(run, range(1, bands + 1)))
        del sections, coboundary, S, run  # to make room for the steps

        # W is the concatenation of the W[level] by rising level. The sequences of a band's sections come
        # interleaved, so that is a stable sort.
        steps = flooding_order(self.stack, match, cells, self.workers) if with_steps else _NO_CELLS
        return match, steps

    def gradient(self) -> Gradient:
        """Return the gradient. If the scheme has not run yet, it runs with no memory spent on the steps."""
        if self._gradient is None:
            match, _ = self._flood(self._usual_choices(), with_steps=False)
            self._gradient = Gradient(self.stack, match, self.workers)
        return self._gradient

    def steps(self) -> np.ndarray:
        """Return the (n, 2) steps."""
        match, steps = self._flood(self._usual_choices(), with_steps=True)
        if self._gradient is None:
            self._gradient = Gradient(self.stack, match, self.workers)
        return steps

    def best_of(self, restarts: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps and match with each section from its run with the fewest critical cells."""
        filtration = filtration_of(self.stack)

        def levels(steps: np.ndarray) -> np.ndarray:
            return filtration.levels(steps[:, FACE])

        best = self.steps()
        level_count = int(levels(best[-1:]).max(initial=0)) + 1

        def critical_per_level(steps: np.ndarray) -> np.ndarray:
            return np.bincount(levels(steps[is_critical(steps)]), minlength=level_count)

        for _ in range(restarts):
            other = self._flood(self._random_choices(rng), with_steps=True)[1]
            improved = critical_per_level(other) < critical_per_level(best)
            if improved.any():
                best = np.concatenate([best[~improved[levels(best)]], other[improved[levels(other)]]])
        return read_steps(self.stack, best[stable_order(levels(best))], self.members)

    @cached_property
    def _plan(self) -> Plan | None:
        return plan_descent(self.stack, self.members, self.workers) if self.scheme == "maximal" else None

    def _planned_match(self) -> np.ndarray:
        """Return a match that holds nothing yet but the edges that vertices are to wait for."""
        space = space_of(self.stack.complex)
        match = np.zeros(space.size, space.slot_type)
        if self._plan is not None:
            vertices, planned = match[space.vertex_ids], self._plan.vertex_match
            over_spans(lambda a, b: np.copyto(vertices[a:b], planned[a:b]), len(planned), self.workers)
        return match

    def _usual_choices(self) -> Choices:
        preferred = _NO_CELLS if self._plan is None else self._plan.saddles
        return Choices(preferred, order=_NO_CELLS, shuffle=0)

    def _random_choices(self, rng: np.random.Generator) -> Choices:
        order = rng.permutation(space_of(self.stack.complex).size)
        return self._usual_choices()._replace(order=order, shuffle=int(rng.integers(1, 2**31 - 1)))
