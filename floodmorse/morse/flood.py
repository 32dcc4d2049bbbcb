"""Compute flooding sequences and Morse sequences."""

from functools import partial
from typing import Any

import numpy as np

from floodmorse.complexes.complex import Complex
from floodmorse.complexes.filtrations import MaxFiltration
from floodmorse.complexes.stack import Stack, constant_stack, filtration_of
from floodmorse.morse.checking import cells_to_add
from floodmorse.morse.gradient import Gradient
from floodmorse.morse.schemes.scheme import SCHEMES
from floodmorse.morse.schemes.sections import Flooding
from floodmorse.morse.sequence import MorseSequence, Subcomplex, make_sequence
from floodmorse.morse.topology.plane_bars import plane_bars
from floodmorse.runtime.checks import one_of, whole_number
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.threads import count_workers


def flood(
    stack: Stack,
    scheme: str = "maximal",
    *,
    start: Subcomplex = None,
    restarts: int = 0,
    rng: Any = 0,
    workers: int | None = None,
) -> MorseSequence:
    """Compute a flooding sequence on a stack: Scheme 2 of the paper.

    Each section, the cells of one value, is emptied by Scheme 1, and the results are joined in rising order.
    Sections run in parallel, and the time is linear in the number of cells.

    Parameters
    ----------
    stack : Stack
        On an image, a simplicial complex or a cosimplicial complex.
    scheme : {"maximal", "minimal", "minmax"}, optional
        "maximal" makes coreductions, and a coperforation only when none is left. "minimal" does the same
        with reductions and perforations, from the right. "minmax" makes both kinds of pair, and a cell
        critical only when neither is left.
    start : Complex or iterable of cells, optional
        A subcomplex L to start from. The result is then a flooding sequence on the cells outside L.
    restarts : int, optional
        Run the scheme this many more times with random choices, and keep for each section the run with the
        fewest critical cells.
    rng : int or numpy.random.Generator, optional
        The seed of those choices.
    workers : int, optional
        The number of threads; by default, one for each core. The result does not depend on it.

    Returns
    -------
    MorseSequence
        The flooding sequence. It is computed on first use, and its `steps` only if they are used.

    Examples
    --------
    >>> W = flood(Stack.from_image([[0, 5, 2]]))
    >>> list(W)
    [((0,),), ((2,),), ((1,), (0, 1)), ((1, 2),)]
    >>> W.morse_vector, W.basins()
    ((2, 1, 0), array([[1, 1, 2]], dtype=int32))
    """
    if not isinstance(stack, Stack):
        remedy = (
            "Use morse_sequence for a bare complex" if isinstance(stack, Complex) else "Use Stack.from_image"
        )
        raise ArgumentError(f"{argument('stack')} must be a Stack, not a {type(stack).__name__}. {remedy}.")
    scheme, workers = one_of("scheme", scheme, SCHEMES), count_workers(workers)
    restarts = whole_number("restarts", restarts, least=0)
    flooding = Flooding(stack, scheme, cells_to_add(stack.complex, start), workers)
    if restarts:
        steps, match = flooding.best_of(restarts, np.random.default_rng(rng))
        return make_sequence(Gradient(stack, match, workers), steps)
    filtration, bars = filtration_of(stack), None
    if isinstance(filtration, MaxFiltration) and flooding.members is None:
        bars = partial(plane_bars, filtration.space.height_map, workers)
    return make_sequence(flooding.gradient, flooding.steps, plane_bars=bars)


def morse_sequence(
    complex: Complex,
    scheme: str = "maximal",
    *,
    start: Subcomplex = None,
    restarts: int = 0,
    rng: Any = 0,
) -> MorseSequence:
    """Compute a Morse sequence on a complex: Scheme 1 of the paper.

    Parameters
    ----------
    complex : Complex
        Simplicial or cosimplicial. A sequence on the latter goes from its mouth to its closure.
    scheme, start, restarts, rng
        As in `flood`.

    Returns
    -------
    MorseSequence
        A sequence from `start` to `complex`, on the constant stack.

    Examples
    --------
    >>> from floodmorse import SimplicialComplex
    >>> sphere = SimplicialComplex(["abc", "abd", "acd", "bcd"])
    >>> morse_sequence(sphere).morse_vector
    (1, 0, 1)
    """
    return flood(constant_stack(complex), scheme, start=start, restarts=restarts, rng=rng, workers=1)
