import tracemalloc
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given

import floodmorse as fm
from floodmorse.complexes.complex import space_of
from tests.oracles import literal, surfaces
from tests.oracles.cases import every_complex, generators, images, stacks


def assert_same_complex(K, F):
    assert set(K) == set(F.value) and len(K) == len(F.value)
    assert [F.dim[cell] for cell in K] == sorted(F.dim.values())
    assert K.f_vector == tuple(np.bincount(list(F.dim.values()) or np.empty(0, int)))
    assert K.cells(K.ids(list(F.value))) == list(F.value)
    assert set(K.facets()) == {cell for cell in F.value if not F.cofaces[cell]}
    assert set(K.cofacets()) == {cell for cell in F.value if not F.faces[cell]}
    for cell in sorted(F.value)[:: len(F.value) // 20 + 1]:
        assert K.boundary(cell) == sorted(F.faces[cell]) and K.coboundary(cell) == sorted(F.cofaces[cell])


@every_complex
@given(case=images())
def test_grids_have_the_cells_and_values_of_the_definition(complex, case):
    stack = fm.Stack.from_image(case.image, complex=complex, mask=case.mask)
    F = literal.image_stack(case.image, complex, case.mask)
    assert_same_complex(stack.complex, F)
    assert dict(zip(stack.complex, stack.values().tolist(), strict=True)) == F.value
    pairs = list(combinations(range(min(case.image.size + 1, 12)), 2))
    assert [pair in stack.complex for pair in pairs] == [pair in F.value for pair in pairs]


@given(F=stacks())
def test_simplicial_complexes_have_the_cells_of_the_definition(F):
    assert_same_complex(fm.SimplicialComplex(cell for cell in F.value if not F.cofaces[cell]), F)


@given(F=stacks(), rng=generators)
def test_cosimplicial_is_as_defined(F, rng):
    share = rng.choice([0.2, 0.9])
    cells = {cell for cell in F.value if rng.random() < share}
    whole = literal.closure(cells)
    convex = all(nu in cells for nu in whole if any(set(cell) <= set(nu) for cell in cells))
    assert fm.is_cosimplicial(cells) == convex
    if not convex:
        with pytest.raises(ValueError, match="Not a cosimplicial complex"):
            fm.CosimplicialComplex(cells)
        return
    S = fm.CosimplicialComplex(cells)
    assert_same_complex(S, literal.Literal(dict.fromkeys(cells, 1)))
    assert set(S.closure()) == whole and set(S.mouth()) == whole - cells and S.is_closed == (whole == cells)
    assert (
        isinstance(S.mouth(), fm.SimplicialComplex)
        and S.closure() - S.mouth() == S
        and S.is_open_in(S.closure())
    )


@given(F=stacks())
def test_cuts_and_sections(F):
    stack = fm.Stack(fm.SimplicialComplex(F.value), F.value)
    assert stack.levels.tolist() == sorted(set(F.value.values()))
    for level in range(-1, 5):
        assert set(stack.cut(level)) == {cell for cell, value in F.value.items() if value <= level}
        assert set(stack.section(level)) == {cell for cell, value in F.value.items() if value == level}
        assert isinstance(stack.cut(level), fm.SimplicialComplex) and fm.is_cosimplicial(stack.section(level))
        assert stack.is_subcomplex(stack.cut(level))


def test_the_four_contractions():
    S = fm.CosimplicialComplex(["b", "ab", "bc", "abc"])
    assert set(S.reduction("ab", "abc")) == {("b",), ("b", "c")}
    assert set(S.coreduction("b", "ab")) == {("b", "c"), ("a", "b", "c")}
    assert "abc" not in S.perforation("abc") and "b" not in S.coperforation("b")
    for contraction, cells in [
        (S.reduction, ("b", "ab")),
        (S.coreduction, ("ab", "abc")),
        (S.perforation, ("b",)),
        (S.coperforation, ("abc",)),
    ]:
        with pytest.raises(ValueError, match=f"Not a {contraction.__name__}"):
            contraction(*cells)


def test_set_relations():
    K = fm.SimplicialComplex(["abc"])
    edge = fm.SimplicialComplex(["ab"])
    assert edge <= K and not edge >= K and edge != K and not edge.is_open_in(K) and (K - edge).is_open_in(K)
    with pytest.raises(ValueError, match="Not a cosimplicial complex"):
        K - fm.CosimplicialComplex(["ab"])


def test_a_mesh_is_read_from_its_index_array():
    faces = np.array(surfaces.torus(4), np.uint16) * 3
    K = fm.SimplicialComplex(faces)
    assert fm.SimplicialComplex(faces.tolist()) == K and K.f_vector == (16, 48, 32)
    assert fm.Stack.from_vertices(K, np.arange(50) / 2)[faces[0]] == faces[0].max() / 2


def test_vertices_can_be_words_or_tuples():
    assert fm.SimplicialComplex([("left", "right")]).coboundary("left") == [("left", "right")]
    assert fm.SimplicialComplex([[(0, 1), (0, 0)]]).vertices == [(0, 0), (0, 1)]


def test_wide_simplices_among_many_vertices_are_told_apart():
    facets = [range(3000 * k, 3000 * k + 7) for k in range(3)] + [[v] for v in range(9000)]
    assert fm.SimplicialComplex(facets).f_vector[-2:] == (21, 3)


@pytest.mark.parametrize("facets", [[range(40)], [range(26)], np.arange(5000 * 14).reshape(5000, 14)])
def test_a_complex_past_the_limit_is_refused_before_memory_is_taken(facets):
    tracemalloc.start()
    with pytest.raises(ValueError, match="past the limit of 30,000,000"):
        fm.SimplicialComplex(facets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_ids_are_safe_past_2_to_the_31_cells():
    stack = fm.Stack.from_image(np.zeros((420, 420, 420), np.uint8), complex="freudenthal")
    last, space = 420**3 - 1, space_of(stack.complex)
    (edge,) = space.ids([(last - 1, last)])
    assert edge > 2**31 and space.cells(np.array([edge])) == [(last - 1, last)]
    assert space.peaks(np.array([edge])).tolist() == [last - 1]


EDGE = fm.SimplicialComplex(["ab"])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (
            lambda: fm.Stack(EDGE, {"a": 1, "b": 4, "ab": 3}),
            ValueError,
            r"face \('b',\).* 4.* 3 .*coface \('a', 'b'\)",
        ),
        (lambda: fm.Stack(EDGE, {"a": 1, "ab": 3}), ValueError, r"nothing for \('b',\)"),
        (lambda: fm.Stack(EDGE, {"a": 1, "b": 1, "ab": 3, "c": 0}), ValueError, "'c' is not a cell"),
        (lambda: fm.Stack(EDGE, {"a": 1, "b": 1, "ab": 3, "ba": 4}), ValueError, "two different values"),
        (lambda: fm.Stack(EDGE, [1, 1, np.nan]), ValueError, "NaN"),
        (lambda: fm.Stack(EDGE, [1, 1]), ValueError, "3 cells"),
        (lambda: fm.Stack.from_vertices(EDGE, {"a": 1}), ValueError, "vertex 'b'"),
        (lambda: fm.Stack.from_vertices(EDGE, [1, 2, 3]), ValueError, "2 vertices"),
        (lambda: fm.SimplicialComplex([(1, "a")]), TypeError, "sortable"),
        (lambda: fm.SimplicialComplex([(1, 1, 2)]), ValueError, "repeats a vertex"),
        (lambda: fm.SimplicialComplex([()]), ValueError, "empty"),
        (lambda: fm.SimplicialComplex("abc"), TypeError, "list of simplices"),
        (lambda: fm.SimplicialComplex(["abc"], max_cells=6), ValueError, "limit of 6"),
        (lambda: EDGE.cells([-1]), ValueError, "not the id"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_stack_on_a_cosimplicial_complex_takes_values_from_its_mouth_too():
    stack = fm.Stack.from_vertices(fm.CosimplicialComplex(["b", "ab"]), {"a": 9, "b": 1})
    assert stack.values().tolist() == [1, 9]


def test_a_subcomplex_for_the_stack_holds_all_lower_cells():
    stack = fm.Stack.from_vertices(fm.SimplicialComplex(["ab", "bc"]), [0, 1, 1])
    verdicts = [stack.is_subcomplex(cells) for cells in ([], ["a"], ["a", "c"], ["c"], ["a", "ab"], ["z"])]
    assert verdicts == [True, True, True, False, False, False]
