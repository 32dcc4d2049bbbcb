"""The two graphs in a complex on which gradient paths never fork.

In one, the nodes are the vertices and the links are the edges. In its dual, which an image has, the nodes
are the top cells and the links are the cells between them. Paths run along the gradient in the first, and
against it in the second.
"""

from typing import Any, NamedTuple

import numpy as np

from floodmorse.complexes.grid import GridSpace
from floodmorse.complexes.incidence import Adjacency
from floodmorse.complexes.space import Space
from floodmorse.morse.matching import TO_COFACE, TO_FACE
from floodmorse.runtime.compiled import helper


class CellGraph(NamedTuple):
    """A graph whose nodes are the cells of a few kinds, at every anchor."""

    sign: int  #: the sign of the match of a node that is paired with a link
    links: Adjacency  #: the side on which a node's links lie
    ends: Adjacency  #: the side on which a link's two nodes lie
    shift: int  #: how many low bits of an id hold the kind
    first_kind: int
    kinds: int  #: how many kinds the nodes have


def vertex_graph(space: Space) -> CellGraph:
    """Return the graph of vertices and edges."""
    K = space.incidence
    return CellGraph(TO_COFACE, K.cofaces, K.faces, space.vertex_shift, first_kind=0, kinds=1)


def dual_graph(space: GridSpace) -> CellGraph:
    """Return the graph of an image's top cells."""
    K = space.incidence
    kinds = np.flatnonzero(K.dimension == space.dimension)
    return CellGraph(TO_FACE, K.faces, K.cofaces, space.vertex_shift, int(kinds[0]), len(kinds))


@helper
def node_number(graph: CellGraph, cell: Any) -> Any:
    """Return the place of a node among all the nodes, in the order of their ids."""
    kind = cell & ((1 << graph.shift) - 1)
    return (cell >> graph.shift) * graph.kinds + (kind - graph.first_kind)
