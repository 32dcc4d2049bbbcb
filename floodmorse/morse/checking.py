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
from floodmorse.complexes.space import MISSING
from floodmorse.complexes.stack import Stack, filtration_of, missing_face
from floodmorse.morse.matching import (
    COFACE,
    CRITICAL,
    FACE,
    NO_COFACE,
    TO_FACE,
    UNUSED,
    face_entry,
    is_critical,
    pair,
)
from floodmorse.runtime.compiled import helper, kernel
from floodmorse.runtime.errors import ArgumentError, argument

_NO_CELL = -1

_NO_FAULT, _IN_START, _REPEATED, _NO_FACE, _UNEVEN, _TOO_EARLY = range(6)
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
    omitted = np.flatnonzero(_unused(stack.complex, members, match))
    if omitted.size:
        (cell,) = stack.complex.cells(omitted[0])
        raise ValueError(f"The sequence stops short: it leaves out {omitted.size:,} cell(s), such as {cell}.")
    return ids, match


def read_pairs(stack: Stack, pairs: Any, members: np.ndarray | None) -> np.ndarray:
    """Check a vector field on a stack. Return its match, in which every other cell is critical."""
    if isinstance(pairs, Mapping):
        pairs = pairs.items()
    steps, match = _read(stack, pairs, members, ordered=False)
    unpaired = np.flatnonzero(is_critical(steps))
    if unpaired.size:
        (cell,) = stack.complex.cells(steps[unpaired[0], FACE])
        raise ValueError(f"Pair {unpaired[0]}, {cell}, is wrong: a pair is (face, coface).")
    match[_unused(stack.complex, members, match)] = CRITICAL
    return match


def _unused(K: Complex, members: np.ndarray | None, match: np.ndarray) -> np.ndarray:
    """Return, by id, the cells that are to be added but are in no step."""
    return (members_of(K) if members is None else members) & (match == UNUSED)


def _read(
    stack: Stack, given: Any, members: np.ndarray | None, ordered: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps as ids, and their match. If they are `ordered`, a cell's faces must come before it."""
    K, space = stack.complex, space_of(stack.complex)
    noun = "Step" if ordered else "Pair"
    are_ids = isinstance(given, np.ndarray) and given.dtype.kind in "iu" and given.shape[1:] == (2,)
    steps, unreadable = _from_ids(K, given) if are_ids else _from_cells(K, given)

    last_cells = np.where(is_critical(steps), steps[:, FACE], steps[:, COFACE])
    levels = filtration_of(stack).levels
    is_level = levels(steps[:, FACE]) == levels(last_cells)
    match = np.zeros(space.size, space.slot_type)
    wanted = members_of(K) if members is None else members
    i, fault, culprit = _replay(space.incidence, wanted, steps, is_level, ordered, match)
    if fault != _NO_FAULT:
        face, coface, named = space.cells(np.array([steps[i, FACE], last_cells[i], culprit]))
        reason = _FAULTS[fault].format(
            face=face, coface=coface, culprit=named, low=stack[face], high=stack[coface]
        )
        step = face if steps[i, COFACE] == NO_COFACE else (face, coface)
        raise ValueError(f"{noun} {i}, {step}, is wrong: {reason}.")
    if unreadable:  # only now, so that a fault in an earlier step is the one that is reported
        raise ValueError(f"{noun} {len(steps)}, {unreadable}.")
    return steps, match


def _from_ids(K: Complex, given: np.ndarray) -> tuple[np.ndarray, str]:
    """Return the steps before the first that is not made of cells of K, and what is wrong with that one."""
    steps = np.array(given, np.int64, order="C")
    known = has_ids(K, steps)
    known[:, COFACE] |= is_critical(steps)
    wrong = np.flatnonzero(~known.all(axis=1))
    if not wrong.size:
        return steps, ""
    i = wrong[0]
    return steps[:i], f"{steps[i].tolist()}, is wrong: these are not ids of cells of the complex"


def _from_cells(K: Complex, given: Iterable[Any]) -> tuple[np.ndarray, str]:
    """Do what `_from_ids` does, for steps that are tuples of cells."""
    listed = [_as_tuple(step) for step in given]
    sizes = np.array([len(step) for step in listed], np.int64)
    faces = find_ids(K, (step[0] if step else () for step in listed))
    cofaces = find_ids(K, (step[-1] if step else () for step in listed))
    steps = np.stack([faces, np.where(sizes == 1, NO_COFACE, cofaces)], axis=1)
    wrong = np.flatnonzero((sizes > 2) | (faces == MISSING) | (cofaces == MISSING))
    if not wrong.size:
        return steps, ""
    i = wrong[0]
    if sizes[i] not in (1, 2):
        return steps[:i], f"{listed[i]}, is wrong: a step is (critical cell,) or (face, coface)"
    unknown = listed[i][FACE if faces[i] == MISSING else COFACE]
    return steps[:i], f"{listed[i]}, is wrong: {unknown!r} is not a cell of the complex"


def _as_tuple(step: Any) -> tuple[Any, ...]:
    """Return the cells of a step. A bare string or vertex is a critical cell."""
    return (step,) if isinstance(step, str) or not isinstance(step, Iterable) else tuple(step)


@helper
def _absent_face(K: Incidence, wanted: np.ndarray, match: np.ndarray, cell: int, besides: int) -> int:
    """Return a face of the cell, other than `besides`, that is yet to be added, or `_NO_CELL`."""
    for entry in range(first_entry(K.faces, cell), end_entry(K.faces, cell)):
        face = cell + K.faces.offset[entry]
        if wanted[face] and match[face] == UNUSED and face != besides:
            return face
    return _NO_CELL


@kernel
def _replay(
    K: Incidence,
    wanted: np.ndarray,
    steps: np.ndarray,
    is_level: np.ndarray,
    ordered: bool,
    match: np.ndarray,
) -> tuple[int, int, int]:
    """Write steps into `match` up to the first wrong one. Return its index, fault and culprit."""
    for i in range(len(steps)):
        face, critical = steps[i, FACE], steps[i, COFACE] == NO_COFACE
        coface = face if critical else steps[i, COFACE]
        for cell in (face, coface):
            if not wanted[cell]:
                return i, _IN_START, cell
            if match[cell] != UNUSED:
                return i, _REPEATED, cell
        entry = face_entry(K, face, coface)
        if not critical and entry < 0:
            return i, _NO_FACE, face
        if not is_level[i]:
            return i, _UNEVEN, face
        for cell in (face, coface):
            absent = _absent_face(K, wanted, match, cell, face)
            if ordered and absent != _NO_CELL:
                return i, _TOO_EARLY, absent
        if critical:
            match[face] = CRITICAL
        else:
            pair(K.faces, TO_FACE, match, coface, entry)
    return 0, _NO_FAULT, 0
