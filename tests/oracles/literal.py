"""The paper's definitions on plain sets of cells. Slow, obvious, and sharing no code with the package."""

from functools import cache
from itertools import combinations, permutations, product

import numpy as np


class Literal:
    """A stack as ``{cell: value}``, where a cell is a sorted tuple of vertices."""

    def __init__(self, values, cubical=False):
        self.value = dict(values)
        self.dim = {cell: len(cell).bit_length() - 1 if cubical else len(cell) - 1 for cell in values}
        self.faces = {
            cell: {
                face
                for face in combinations(cell, len(cell) // 2 if cubical else len(cell) - 1)
                if face in values
            }
            for cell in values
        }
        self.cofaces = {cell: set() for cell in values}
        for cell, faces in self.faces.items():
            for face in faces:
                self.cofaces[face].add(cell)

    def is_sequence(self, steps, start=()):
        """Each step is a filling or an F-expansion, and the last leaves the whole complex."""
        present = set(start)
        for step in steps:
            if len(step) == 2 and (
                step[0] not in self.faces.get(step[1], ()) or len({self.value[c] for c in step}) > 1
            ):
                return False
            for cell in step:
                if cell in present or cell not in self.value or not self.faces[cell] <= present:
                    return False
                present.add(cell)
        return present == set(self.value)

    def is_flooding(self, steps):
        values = [self.value[step[0]] for step in steps]
        return values == sorted(values)

    def follows(self, steps, scheme):
        levels = {self.value[step[0]] for step in steps}
        sections = ([step for step in steps if self.value[step[0]] == level] for level in levels)
        return self.is_flooding(steps) and all(self._built_by(section, scheme) for section in sections)

    def _built_by(self, steps, scheme):
        """Try every order in which Scheme 1 could have taken the steps from the two ends."""
        left, right = scheme != "minimal", scheme != "maximal"

        @cache
        def stuck(i, j):
            S = {cell for step in steps[i:j] for cell in step}
            coreduction = left and any(len(self.faces[cell] & S) == 1 for cell in S)
            return not coreduction and not (right and any(len(self.cofaces[cell] & S) == 1 for cell in S))

        todo, seen = [(0, len(steps))], set()
        while todo:
            i, j = state = todo.pop()
            if i == j:
                return True
            if state not in seen:
                seen.add(state)
                todo += [(i + 1, j)] if left and (len(steps[i]) == 2 or stuck(i, j)) else []
                todo += [(i, j - 1)] if right and (len(steps[j - 1]) == 2 or stuck(i, j)) else []
        return False

    def reference(self, steps, dual=False):
        """One forward scan gives ref, and one backward scan coref."""
        ref, beside = {}, self.cofaces if dual else self.faces
        for step in reversed(steps) if dual else steps:
            s, t = (step[-1], step[0]) if dual else (step[0], step[-1])
            ref[t] = frozenset([t] if s == t else [])
            for other in beside[t] - {s} if s != t else ():
                ref[s] = ref.get(s, frozenset()) ^ ref.get(other, frozenset())
            ref.setdefault(s, frozenset())
        return ref

    def random_sequence(self, rng, eagerness=0.8):
        """Any F-sequence: seldom flooding, and true to no scheme."""
        steps, left = [], set(self.value)
        while left:
            missing = {cell: sorted(self.faces[cell] & left) for cell in sorted(left)}
            pairs = [
                (f[0], c) for c, f in missing.items() if len(f) == 1 and self.value[f[0]] == self.value[c]
            ]
            options = (
                pairs if pairs and rng.random() < eagerness else [(c,) for c, f in missing.items() if not f]
            )
            steps.append(options[rng.integers(len(options))])
            left -= set(steps[-1])
        return steps


def closure(facets):
    return {
        face for facet in facets for k in range(len(facet)) for face in combinations(sorted(facet), k + 1)
    }


def image_cells(shape, complex, mask=None):
    """Boxes between axis neighbours, or the faces of the simplices that walk across each box axis by axis."""
    index, unit = np.arange(np.prod(shape)).reshape(shape), np.eye(len(shape), dtype=int)
    cells = set()
    for corner in np.ndindex(*shape):
        if complex == "cubical":
            for extent in product((1, 2), repeat=len(shape)):
                cells.add(tuple(index[tuple(map(slice, corner, np.add(corner, extent)))].ravel().tolist()))
        else:
            for axes in permutations(unit):
                path = corner + np.cumsum([0 * unit[0], *axes], axis=0)
                cells |= closure([[int(index[tuple(point)]) for point in path if (point < shape).all()]])
    return {cell for cell in cells if mask is None or np.ravel(mask)[list(cell)].all()}


def image_stack(image, complex, mask=None):
    flat = np.ravel(image).tolist()
    values = {cell: max(flat[v] for v in cell) for cell in image_cells(np.shape(image), complex, mask)}
    return Literal(values, cubical=complex == "cubical")


def adjacency(ndim, complex):
    """The neighbours of the middle pixel of a 3-wide box, as a footprint."""
    footprint, middle = np.zeros(3**ndim, bool), 3**ndim // 2
    for cell in image_cells((3,) * ndim, complex):
        footprint[list(cell)] |= len(cell) <= 2 and middle in cell
    return footprint.reshape((3,) * ndim)
