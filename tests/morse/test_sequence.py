import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import floodmorse as fm
from tests.oracles import literal
from tests.oracles.cases import SCHEMES, every_complex, generators, images, stacks

TRIANGLE = fm.SimplicialComplex(["abc"])


def as_stack(F):
    return fm.Stack(fm.SimplicialComplex(F.value), F.value)


@settings(max_examples=150)
@given(F=stacks(), rng=generators)
def test_the_constructor_stops_where_the_literal_checker_does(F, rng):
    steps = F.random_sequence(rng)
    i, j = rng.integers(len(steps), size=2)
    steps[i], steps[j] = (
        (steps[j], steps[i]) if rng.random() < 0.7 else (steps[i][:1] + steps[j][-1:], steps[j])
    )
    if F.is_sequence(steps):
        assert list(fm.MorseSequence(as_stack(F), steps)) == steps
        return

    def sound_up_to(count):
        rest = literal.Literal({cell: F.value[cell] for cell in F.value.keys() - set().union(*steps[:count])})
        return F.is_sequence(steps[:count] + [(cell,) for cell in sorted(rest.value, key=len)])

    first = next(i for i in range(len(steps)) if not sound_up_to(i + 1))
    with pytest.raises(ValueError, match=f"Step {first}, "):
        fm.MorseSequence(as_stack(F), steps)


@settings(max_examples=200)
@given(F=stacks(levels=2), rng=generators, source=st.sampled_from([*SCHEMES, 1.0, 0.9]))
def test_follows_agrees_with_trying_every_order(F, rng, source):
    if source in SCHEMES:
        W = fm.flood(as_stack(F), source, restarts=1, rng=rng)
    else:
        W = fm.MorseSequence(as_stack(F), F.random_sequence(rng, source)).to_flooding()
    assert [W.follows(scheme) for scheme in SCHEMES] == [F.follows(list(W), scheme) for scheme in SCHEMES]


@every_complex
@given(case=images(), source=st.sampled_from(SCHEMES))
def test_a_sequence_on_an_image_goes_round_through_cells_ids_and_its_gradient(complex, case, source):
    stack = fm.Stack.from_image(case.image, complex=complex, mask=case.mask)
    W, F = fm.flood(stack, source), literal.image_stack(case.image, complex, case.mask)
    assert_array_equal(fm.MorseSequence(stack, W).steps, W.steps)
    assert fm.MorseSequence(stack, W.steps).is_equivalent(W)
    assert F.is_sequence(list(fm.MorseSequence.from_gradient(stack, W.gradient())))
    assert [W.follows(scheme) for scheme in SCHEMES] == [F.follows(list(W), scheme) for scheme in SCHEMES]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (["a", "a"], r"Step 1, \('a',\), is wrong: \('a',\) has been used before"),
        (["a", "ab"], r"Step 1.*the face \('b',\) must come first"),
        ([("a", "ab")], r"Step 0.*the face \('b',\) must come first"),
        (["a", ("b", "ac")], r"Step 1.*\('b',\) is not a face of \('a', 'c'\)"),
        (["a", ("b", "abc")], "Step 1.*one dimension down"),
        (["a", "z"], "Step 1.*'z' is not a cell"),
        (["a", ("b", "bz")], "Step 1.*'bz' is not a cell"),
        (["ab", "z"], "Step 0"),
        (["a", ("b", "ab", "abc")], r"Step 1.*\(face, coface\)"),
        (["a", ()], r"Step 1.*\(face, coface\)"),
        (["a"], "stops short: it leaves out 6"),
        (np.array([[0, -1], [99, -1]]), "Step 1.*not ids"),
    ],
)
def test_the_first_wrong_step_is_named(steps, message):
    with pytest.raises(ValueError, match=message):
        fm.MorseSequence(TRIANGLE, steps)


def test_a_step_may_not_repeat_the_start():
    with pytest.raises(ValueError, match=r"Step 0.*already in the subcomplex"):
        fm.MorseSequence(TRIANGLE, ["a"], start=["a"])


def test_a_wrong_field_is_named():
    with pytest.raises(
        ValueError, match=r"closed path \('a',\) -> \('a', 'b'\) -> \('b',\) .* -> \('a',\)\.$"
    ):
        fm.MorseSequence.from_gradient(TRIANGLE, {"a": "ab", "b": "bc", "c": "ac"})
    with pytest.raises(ValueError, match=r"Pair 1.*used before"):
        fm.MorseSequence.from_gradient(TRIANGLE, [("a", "ab"), ("b", "ab")])


def test_complex_after_runs_from_the_start_to_the_whole():
    W = fm.morse_sequence(TRIANGLE, start=["a"])
    assert [len(W.complex_after(i)) for i in range(4)] == [1, 3, 5, 7]
    assert W.complex_after(3) == TRIANGLE and isinstance(W.complex_after(1), fm.SimplicialComplex)
    with pytest.raises(ValueError, match="only 3 steps"):
        W.complex_after(4)


def test_steps_cannot_be_changed_and_a_sequence_can_be_pickled():
    W = fm.flood(fm.Stack.from_image([[0, 5, 2]]))
    assert list(pickle.loads(pickle.dumps(W))) == list(W) == [*W[:-1], W[-1]]
    with pytest.raises(ValueError, match="read-only"):
        W.steps[0] = 0


@pytest.mark.parametrize(
    "stack", [fm.Stack(fm.SimplicialComplex([]), {}), fm.Stack.from_image([[1, 2]], mask=[[0, 0]])], ids=repr
)
def test_the_empty_complex_yields_nothing(stack):
    W = fm.flood(stack, restarts=1)
    assert list(W) == [] and not any(W.morse_vector) and not W.basins().any() and W.follows("minmax")
    assert W.persistence().bars.shape == (0, 3) and not any(W.morse_complex().betti_numbers)
    assert len(W.simplify(1)) == len(W.separatrices()) == len(W.critical_cells()["id"]) == 0
