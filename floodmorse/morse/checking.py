"""Read the steps, pairs and subcomplexes that users give, and name the first thing wrong with them."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from floodmorse.complexes.complex import (
    Complex,
    find_ids,
    has_ids,
    members_of,
    members_without,
    space_of,
    subset_of,
)
from floodmorse.complexes.incidence import Incidence, end_entry, first_entry
from floodmorse.complexes.stack import Stack, filtration_of, missing_face
from floodmorse.morse.matching import CRITICAL, NO_COFACE, UNUSED, face_entry, pair
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.errors import ArgumentError, argument

_SOUND, _IN_START, _REPEATED, _NO_FACE, _UNEVEN, _TOO_EARLY = range(6)
_FAULTS = {
    _IN_START: "{culprit} is already in the subcomplex that the sequence starts from",
    _REPEATED: "{culprit} has been used before",
    _NO_FACE: "{face} is not a face of {coface}, one dimension down",
    _UNEVEN: "the cells of a pair need equal values, but these have {low} and {high}",
    _TOO_EARLY: "the face {culprit} must come first",
}


def cells_to_add(K: Complex, start: Complex | Iterable[Any] | None) -> np.ndarray | None:
    """Return, by id, the cells of K that are not in the subcomplex `start`; None for K's whole space."""
    if start is None:
        return subset_of(K)
    try:
        ids = K.ids(start)
    except (ValueError, TypeError) as error:
        raise ArgumentError(
            f"{argument('start')} must be a subcomplex, or a list of its cells: {error}"
        ) from None
    if missing := missing_face(K, ids):
        cell, face = missing
        raise ArgumentError(
            f"{argument('start')} is not a subcomplex: it has {cell} but not its face {face}."
        )
    return members_without(K, ids)


def read_steps(stack: Stack, steps: Any, members: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Check a Morse sequence on a stack. Return its (n, 2) steps and its match."""
    ids, match = _read(stack, steps, members, ordered=True)
    left = np.flatnonzero((members_of(stack.complex) if members is None else members) & (match == UNUSED))
    if left.size:
        (cell,) = stack.complex.cells(left[0])
        raise ValueError(f"The sequence stops short: it leaves out {left.size:,} cell(s), such as {cell}.")
    return ids, match


def read_pairs(stack: Stack, pairs: Any, members: np.ndarray | None) -> np.ndarray:
    """Check a vector field on a stack. Return its match, in which every other cell is critical."""
    steps, match = _read(
        stack, pairs.items() if isinstance(pairs, Mapping) else pairs, members, ordered=False
    )
    for i in np.flatnonzero(steps[:, 1] == NO_COFACE)[:1]:
        raise ValueError(
            f"Pair {i}, {stack.complex.cells(steps[i, 0])[0]}, is wrong: a pair is (face, coface)."
        )
    match[(members_of(stack.complex) if members is None else members) & (match == UNUSED)] = CRITICAL
    return match


def _read(
    stack: Stack, given: Any, members: np.ndarray | None, ordered: bool
) -> tuple[np.ndarray, np.ndarray]:
    K, space, noun = stack.complex, space_of(stack.complex), "Step" if ordered else "Pair"
    as_ids = isinstance(given, np.ndarray) and given.dtype.kind in "iu" and given.shape[1:] == (2,)
    steps, unreadable = _from_ids(K, given) if as_ids else _from_cells(K, given)
    lasts = np.where(steps[:, 1] == NO_COFACE, steps[:, 0], steps[:, 1])
    level = filtration_of(stack).levels
    match = np.zeros(space.size, space.slot_type)
    wanted = members_of(K) if members is None else members
    i, fault, culprit = _replay(
        space.incidence, wanted, steps, level(steps[:, 0]) == level(lasts), ordered, match
    )
    if fault != _SOUND:
        face, coface, named = space.cells(np.array([steps[i, 0], lasts[i], culprit]))
        reason = _FAULTS[fault].format(
            face=face, coface=coface, culprit=named, low=stack[face], high=stack[coface]
        )
        step = face if steps[i, 1] == NO_COFACE else (face, coface)
        raise ValueError(f"{noun} {i}, {step}, is wrong: {reason}.")
    if unreadable:
        raise ValueError(f"{noun} {len(steps)}, {unreadable}.")
    return steps, match


def _from_ids(K: Complex, given: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the steps before the first that is not made of cells of K, and what is wrong with that one."""
    steps = np.array(given, np.int64, order="C")
    known = has_ids(K, steps)
    known[:, 1] |= steps[:, 1] == NO_COFACE
    for i in np.flatnonzero(~known.all(axis=1))[:1]:
        return steps[:i], f"{steps[i].tolist()}, is wrong: these are not ids of cells of the complex"
    return steps, ""


def _from_cells(K: Complex, given: Iterable[Any]) -> tuple[np.ndarray, str]:
    """Do the same for steps that are tuples of cells. A bare string or vertex is a critical cell."""
    listed = [
        (step,) if isinstance(step, str) or not isinstance(step, Iterable) else tuple(step) for step in given
    ]
    sizes = np.array([len(step) for step in listed], np.int64)
    steps = np.stack([find_ids(K, (step[end] if step else () for step in listed)) for end in (0, -1)], axis=1)
    wrong = np.flatnonzero((sizes > 2) | (steps < 0).any(axis=1))
    steps[sizes == 1, 1] = NO_COFACE
    for i in wrong[:1]:
        if sizes[i] not in (1, 2):
            return steps[:i], f"{listed[i]}, is wrong: a step is (critical cell,) or (face, coface)"
        return steps[
            :i
        ], f"{listed[i]}, is wrong: {listed[i][int(steps[i, 0] >= 0)]!r} is not a cell of the complex"
    return steps, ""


@helper
def _absent_face(K: Incidence, wanted: np.ndarray, match: np.ndarray, cell: int, besides: int) -> int:
    for entry in range(first_entry(K.faces, cell), end_entry(K.faces, cell)):
        face = cell + K.faces.offset[entry]
        if wanted[face] and match[face] == UNUSED and face != besides:
            return face
    return -1


@kernel
def _replay(
    K: Incidence, wanted: np.ndarray, steps: np.ndarray, level: np.ndarray, ordered: bool, match: np.ndarray
) -> tuple[int, int, int]:
    """Write steps into `match` up to the first wrong one. Return its index, fault and culprit."""
    for i in range(len(steps)):
        face, critical = steps[i, 0], steps[i, 1] == NO_COFACE
        coface = face if critical else steps[i, 1]
        for cell in (face, coface):
            if not wanted[cell] or match[cell] != UNUSED:
                return i, _REPEATED if wanted[cell] else _IN_START, cell
        entry = face_entry(K, face, coface)
        if not critical and entry < 0:
            return i, _NO_FACE, face
        if not level[i]:
            return i, _UNEVEN, face
        for cell in (face, coface):
            absent = _absent_face(K, wanted, match, cell, face)
            if ordered and absent >= 0:
                return i, _TOO_EARLY, absent
        if critical:
            match[face] = CRITICAL
        else:
            pair(K.faces, -1, match, coface, entry)
    return 0, _SOUND, 0
