"""The choices that make the maximal scheme follow steepest descent.

A vertex can often be paired with any of several edges. A plan gives it one, and Scheme 1 waits for that edge.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.complexes.complex import members_of, space_of
from floodmorse.complexes.filtrations import MaxFiltration
from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import both_incident, dimensions
from floodmorse.complexes.stack import Stack, filtration_of
from floodmorse.morse.descent.roots import label_descent
from floodmorse.morse.descent.saddles import find_saddles
from floodmorse.morse.descent.steepest import descend
from floodmorse.morse.matching import PAIRED
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.tables import look_up


class Plan(NamedTuple):
    """What is decided before the scheme runs."""

    vertex_match: np.ndarray  #: by vertex number: its entry in `match`, or 0 if it may take any edge
    saddles: np.ndarray  #: edges that must be critical anyway, and so are made critical before other edges


def plan_descent(stack: Stack, members: np.ndarray | None, workers: int) -> Plan:
    """Return the plan for flooding the `members` of a stack, or else its whole space."""
    filtration = filtration_of(stack)
    if isinstance(filtration, MaxFiltration) and members is None:
        return _plan_image(filtration.space, workers)
    return Plan(_match_to_lowest_neighbours(stack, members), np.empty(0, np.int64))


def _plan_image(space: GridSpace, workers: int) -> Plan:
    """Let the vertices follow the descent that `segment` uses."""
    height_map, cofaces = space.height_map, space.incidence.cofaces
    descent = descend(height_map, workers)
    labels = label_descent(height_map.lattice, descent, workers)
    saddles = find_saddles(height_map, labels, descent.minima, workers)

    edges_by_slot = cofaces.offset[: cofaces.start[1]].tolist()  # vertices are the cells of kind 0
    match_by_choice = np.zeros(1 << len(edges_by_slot), np.int8)
    for neighbour, edge in enumerate(space.edge_offsets):
        match_by_choice[1 << neighbour] = edges_by_slot.index(edge) + PAIRED
    saddle_edges = (saddles.pixel << space.vertex_shift) + space.edge_offsets[saddles.neighbour]
    return Plan(look_up(match_by_choice, descent.choices, workers), saddle_edges)


def _match_to_lowest_neighbours(stack: Stack, members: np.ndarray | None) -> np.ndarray:
    """Give each vertex that can descend along an edge of its own section the edge to its lowest neighbour."""
    space, levels = space_of(stack.complex), filtration_of(stack).levels
    K, in_complex = space.incidence, members_of(stack.complex)
    cells = np.flatnonzero(in_complex if members is None else members)
    edges = cells[dimensions(K, cells) == 1]
    ends = both_incident(K.faces, edges)
    has_both_ends = in_complex[ends].all(axis=1)
    edges, ends = edges[has_both_ends], ends[has_both_ends]

    heights = levels(ends.ravel()).reshape(-1, 2)
    low, high = np.minimum(*heights.T), np.maximum(*heights.T)
    sloping = np.flatnonzero((low < high) & (high == levels(edges)))
    sloping = sloping[stable_order(low[sloping])]
    upper_slot = heights[sloping].argmax(axis=1)
    vertices, steepest = np.unique(ends[sloping, upper_slot], return_index=True)

    entry = K.faces.start[edges[sloping[steepest]] & K.faces.kind_mask] + upper_slot[steepest]
    match = np.zeros(space.vertex_count, space.slot_type)
    match[vertices >> space.vertex_shift] = K.faces.back[entry] + PAIRED
    return match if members is None else match * members[space.vertex_ids]
