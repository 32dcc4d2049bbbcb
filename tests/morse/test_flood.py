import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi
from skimage.morphology import local_minima

import floodmorse as fm
from floodmorse.runtime import threads
from tests.oracles import literal, peers
from tests.oracles.cases import (
    every_complex,
    every_ndim,
    every_scheme,
    generators,
    images,
    larger_images,
    sample,
    stacks,
)


def as_stack(F):
    return fm.Stack(fm.SimplicialComplex(F.value), F.value)


@every_scheme
@every_complex
@every_ndim
@given(data=st.data())
def test_the_literal_checker_accepts_floods_of_images(scheme, complex, ndim, data):
    image, mask = data.draw(images(ndim))
    W = fm.flood(fm.Stack.from_image(image, complex=complex, mask=mask), scheme)
    F, steps = literal.image_stack(image, complex, mask), list(W)
    assert F.is_sequence(steps) and F.is_flooding(steps) and F.follows(steps, scheme)
    critical = [F.dim[step[0]] for step in steps if len(step) == 1]
    assert W.morse_vector == tuple(critical.count(d) for d in range(ndim + 1))
    assert len(W) == len(steps) and W.follows(scheme)


@every_scheme
@given(F=stacks(), restarts=st.sampled_from([0, 3]))
def test_the_literal_checker_accepts_floods_of_explicit_stacks(scheme, F, restarts):
    steps = list(fm.flood(as_stack(F), scheme, restarts=restarts))
    assert F.is_sequence(steps) and F.follows(steps, scheme)


@every_scheme
@given(F=stacks(), rng=generators)
def test_floods_from_a_subcomplex_and_on_a_cosimplicial_complex(scheme, F, rng):
    L = literal.closure([cell for cell in F.value if rng.random() < 0.1])
    steps = list(fm.flood(as_stack(F), scheme, start=L))
    assert F.is_sequence(steps, start=L) and F.follows(steps, scheme)

    S = literal.Literal({cell: value for cell, value in F.value.items() if cell not in L})
    steps = list(fm.flood(fm.Stack(fm.CosimplicialComplex(S.value), S.value), scheme))
    assert S.is_sequence(steps) and S.follows(steps, scheme)

    flat = literal.Literal(dict.fromkeys(F.value, 1))
    steps = list(fm.morse_sequence(fm.SimplicialComplex(F.value), scheme, start=fm.SimplicialComplex(L)))
    assert flat.is_sequence(steps, start=L) and flat.follows(steps, scheme)


@every_scheme
@every_complex
@settings(max_examples=15)
@given(case=images(), restarts=st.sampled_from([0, 2]))
def test_floods_of_an_image_from_a_cut(scheme, complex, case, restarts):
    stack = fm.Stack.from_image(case.image, complex=complex, mask=case.mask)
    F, L = literal.image_stack(case.image, complex, case.mask), stack.cut(np.median(case.image))
    for start in (None, L):
        steps = list(fm.flood(stack, scheme, start=start, restarts=restarts))
        assert F.is_sequence(steps, start=start or ()) and F.follows(steps, scheme)


class TestTheLiteralCheckerRejects:
    image = np.array([[0, 2, 1], [2, 2, 2], [1, 2, 3]])
    F = literal.image_stack(image, "cubical")

    @pytest.fixture
    def steps(self):
        steps = list(fm.flood(fm.Stack.from_image(self.image)))
        assert self.F.is_sequence(steps) and self.F.follows(steps, "maximal")
        return steps

    def test_any_step_left_out_or_repeated(self, steps):
        for i in range(len(steps)):
            assert not self.F.is_sequence(steps[:i] + steps[i + 1 :])
            assert not self.F.is_sequence(steps[: i + 1] + steps[i:])

    def test_a_cell_before_its_faces(self, steps):
        assert not self.F.is_sequence(steps[-1:] + steps[:-1])

    def test_a_pair_across_sections(self):
        assert not literal.image_stack([[0, 1]], "cubical").is_sequence([((1,),), ((0,), (0, 1))])

    def test_sections_out_of_order(self, steps):
        swapped = [steps[1], steps[0], *steps[2:]]
        assert self.F.is_sequence(swapped) and not self.F.is_flooding(swapped)

    @every_scheme
    def test_any_pair_made_critical(self, scheme):
        steps = list(fm.flood(fm.Stack.from_image(self.image), scheme))
        for i in (i for i, step in enumerate(steps) if len(step) == 2):
            spoiled = [*steps[:i], steps[i][:1], steps[i][1:], *steps[i + 1 :]]
            assert self.F.is_sequence(spoiled) and not self.F.follows(spoiled, scheme)

    def test_a_critical_cell_while_another_component_has_a_pair(self):
        F = literal.image_stack([[0, 1, 5, 1]], "cubical")
        steps = [((0,),), ((3,),), ((1,), (0, 1)), ((2,), (1, 2)), ((2, 3),)]
        assert F.is_sequence(steps) and F.is_flooding(steps) and not F.follows(steps, "maximal")


@every_complex
@given(case=larger_images(masks=False))
def test_maximal_has_one_critical_vertex_per_regional_minimum(complex, case):
    footprint = literal.adjacency(case.image.ndim, complex)
    minima = ndi.label(local_minima(case.image, footprint), footprint)[1]
    assert fm.flood(fm.Stack.from_image(case.image, complex=complex)).morse_vector[0] == max(minima, 1)


@every_complex
@given(case=images(side={2: 12, 3: 5}))
def test_gudhi_bounds_the_critical_cells_and_maximal_meets_the_bound_without_ties(complex, case):
    count = sum(fm.flood(fm.Stack.from_image(case.image, complex=complex, mask=case.mask)).morse_vector)
    bound = peers.fewest_critical_cells(peers.image_bars(case.image, complex, case.mask))
    assert count == bound if case.image.dtype == np.float32 else count >= bound


@pytest.mark.parametrize(
    ("name", "crop", "complex", "excess"),
    [
        ("cell.png", np.s_[:, :], "cubical", 1.01),
        ("cell.png", np.s_[300:400, 350:450], "freudenthal", 1.01),
        ("nuclei.tif", np.s_[:200, :200], "cubical", 1.01),
        ("nuclei_3d.tif", np.s_[15:45, 40:80, 40:80], "cubical", 1.1),
        ("nuclei_3d.tif", np.s_[20:32, 50:64, 50:64], "freudenthal", 1.1),
    ],
)
def test_maximal_is_near_the_bound_on_real_8_bit_images(name, crop, complex, excess):
    image = sample(name)[crop].astype(np.uint8)
    bound = peers.fewest_critical_cells(peers.image_bars(image, complex))
    assert bound <= sum(fm.flood(fm.Stack.from_image(image, complex=complex)).morse_vector) <= excess * bound


@every_scheme
@every_complex
@settings(max_examples=8)
@given(case=larger_images(), restarts=st.sampled_from([0, 1]))
def test_steps_do_not_depend_on_workers(scheme, complex, case, restarts):
    stack = fm.Stack.from_image(case.image, complex=complex, mask=case.mask)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "SMALLEST_SHARE", 1)
        one, five = (fm.flood(stack, scheme, workers=n, restarts=restarts).steps for n in (1, 5))
    assert_array_equal(one, five)


@every_scheme
def test_a_wide_plateau_gives_a_valid_sequence(scheme):
    W = fm.flood(fm.Stack.from_image(np.zeros((30, 30, 30), np.uint8)), scheme)
    assert W.morse_vector == (1, 0, 0, 0)
    assert fm.MorseSequence(W.stack, W.steps).follows(scheme)


def test_critical_cells_as_a_table_and_as_an_image():
    image = np.array([[0, 1, 2], [7, 9, 3], [6, 5, 4]])
    W = fm.flood(fm.Stack.from_image(image))
    table = W.critical_cells()
    assert {name: table[name].tolist() for name in ("dimension", "value", "y", "x")} == {
        "dimension": [0, 1, 2],
        "value": [0, 7, 9],
        "y": [0, 1, 1],
        "x": [0, 0, 1],
    }
    assert W.complex.cells(table["id"])[:2] == [(0,), (3, 6)]
    assert_array_equal(W.critical_image(), [[1, 0, 0], [2, 3, 0], [0, 0, 0]])
    assert W.critical_cells(persistence=1.5)["value"].tolist() == [0, 7, 9]
    assert_array_equal(W.critical_image(persistence=2), [[1, 0, 0], [0, 0, 0], [0, 0, 0]])


def test_vertices_of_an_explicit_complex_take_the_steepest_edge():
    K = fm.SimplicialComplex(["ab", "bc", "cd"])
    for a, c, basins in [(0, 1, [1, 1, 2, 2]), (1, 0, [1, 2, 2, 2])]:
        assert (
            fm.flood(fm.Stack.from_vertices(K, {"a": a, "b": 5, "c": c, "d": 2})).basins().tolist() == basins
        )


def test_paths_into_the_start_have_label_zero():
    stack = fm.Stack.from_image([[0, 1, 5, 2]])
    assert_array_equal(fm.flood(stack, start=[(0,)]).basins(), [[0, 0, 0, 1]])


def test_the_stack_keeps_its_own_image():
    image = np.array([[0, 5, 2]], np.uint8)
    W = fm.flood(fm.Stack.from_image(image))
    image[:] = 0
    assert [len(step) for step in W] == [1, 1, 2, 1]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fm.flood(np.zeros((2, 2))), TypeError, "Stack.from_image"),
        (lambda: fm.flood(fm.SimplicialComplex(["ab"])), TypeError, "morse_sequence"),
        (lambda: fm.morse_sequence(["ab"]), TypeError, "SimplicialComplex"),
        (lambda: fm.flood(fm.Stack.from_image([[0]]), "max"), ValueError, "Unknown scheme 'max'.*'minmax'"),
        (lambda: fm.morse_sequence(fm.SimplicialComplex(["ab"]), start=["ab"]), ValueError, "not its face"),
        (lambda: fm.morse_sequence(fm.SimplicialComplex(["ab"]), start=["c"]), ValueError, "start.*'c'"),
        (lambda: fm.morse_sequence(fm.SimplicialComplex(["ab"]), restarts=-1), ValueError, "restarts"),
    ],
)
def test_bad_arguments(call, error, message):
    with pytest.raises(error, match=message):
        call()
