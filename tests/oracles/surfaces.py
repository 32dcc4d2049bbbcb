"""Classical complexes, built by gluing."""

from itertools import combinations


def sphere(dimension):
    return list(combinations(range(dimension + 2), dimension + 1))


def torus(n=3):
    def at(i, j):
        return i % n * n + j % n

    return [
        (at(i, j), at(i + k, j + 1 - k), at(i + 1, j + 1)) for i in range(n) for j in range(n) for k in (0, 1)
    ]


def glued_disc(rim):
    """A disc whose rim is glued along a closed walk. A collar of new vertices keeps it simplicial."""
    n, facets = len(rim), []
    for i in range(n):
        inner, following = 100 + i, 100 + (i + 1) % n
        facets += [
            (rim[i], rim[(i + 1) % n], inner),
            (rim[(i + 1) % n], inner, following),
            (inner, following, 99),
        ]
    return facets


def projective_plane():
    return glued_disc([0, 1, 2, 0, 1, 2])  # a a


def dunce_hat():
    return glued_disc([0, 1, 2, 0, 1, 2, 0, 2, 1])  # a a a^-1
