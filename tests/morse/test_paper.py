"""The worked sequences and the theorems of "Morse Sequences on Stacks and Flooding Sequences"."""

import re
from itertools import pairwise

import pytest
from hypothesis import given

import floodmorse as fm
from tests.oracles import literal
from tests.oracles.cases import SCHEMES, generators, stacks

K = fm.SimplicialComplex(["ab", "bc", "cd", "bde"])
SECTIONS = {1: "c", 3: "d e de cd", 5: "a b ab bc be", 8: "bd bde"}
F = fm.Stack(K, {cell: level for level, cells in SECTIONS.items() for cell in cells.split()})


def steps(text):
    return [tuple(tuple(sorted(cell)) for cell in step.split("-")) for step in text.split()]


def critical(W):
    return ["".join(cell) for cell in W.critical_cells()["cell"]]


W = steps("a b-ab c-bc d-cd e-ed be bd-bde")
W1 = steps("a b-ab c bc d-cd e-ed be bd-bde")
W2 = steps("c d-cd e-ed b-bc a-ab be bd-bde")
W3_SORTED = steps("c d-cd e-ed a b-ab bc be bd-bde")
W3_MINIMAL = steps("b c-bc d-cd e-ed be a-ab bd-bde")  # the paper calls both of these W'''


def test_w_is_a_maximal_morse_sequence_but_no_f_sequence():
    sequence = fm.MorseSequence(K, W)
    assert critical(sequence) == ["a", "be"]
    assert sequence.follows("maximal") and not sequence.follows("minimal")
    with pytest.raises(ValueError, match=r"Step 2, .*equal values, but these have 1 and 5"):
        fm.MorseSequence(F, W)


def test_w1_is_an_f_sequence_but_not_flooding():
    sequence = fm.MorseSequence(F, W1)
    assert sorted(critical(sequence)) == ["a", "bc", "be", "c"]
    assert not sequence.is_flooding


def test_w2_is_an_optimal_maximal_flooding_sequence():
    sequence = fm.MorseSequence(F, W2)
    assert sequence.is_flooding and sequence.follows("maximal")
    assert critical(sequence) == ["c", "be"]
    assert fm.flood(F).morse_vector == sequence.morse_vector == (1, 1, 0)


def test_sorting_w1_gives_an_equivalent_flooding_sequence():
    sorted_ = fm.MorseSequence(F, W1).to_flooding()
    assert list(sorted_) == W3_SORTED
    assert sorted_.is_flooding and sorted_.is_equivalent(fm.MorseSequence(F, W1))
    assert not sorted_.is_equivalent(fm.MorseSequence(F, W2))


def test_w3_is_minimal_and_minmax_but_not_maximal():
    sequence = fm.MorseSequence(K, W3_MINIMAL)
    assert [sequence.follows(scheme) for scheme in SCHEMES] == [False, True, True]


@pytest.mark.parametrize(("level", "text"), [(1, "c"), (3, "d-cd e-ed"), (5, "b-bc a-ab be"), (8, "bd-bde")])
def test_each_section_has_the_maximal_sequence_that_the_paper_gives(level, text):
    section = F.section(level)
    assert section == fm.CosimplicialComplex(SECTIONS[level].split())
    assert fm.MorseSequence(section, steps(text)).follows("maximal")
    assert fm.MorseSequence(section.closure(), steps(text), start=section.mouth()).follows("maximal")


def test_the_minmax_example_may_open_with_other_pairs_too():
    assert len(K.reduction("a", "ab").reduction("bd", "bde")) == len(K.reduction("be", "bde")) - 2


def test_the_one_term_sequence_goes_from_k_to_k():
    assert list(fm.MorseSequence(K, [], start=K)) == list(fm.morse_sequence(K, start=K)) == []
    with pytest.raises(ValueError, match="stops short"):
        fm.MorseSequence(K, [])


def any_sequence(G, rng):
    return fm.MorseSequence(fm.Stack(fm.SimplicialComplex(G.value), G.value), G.random_sequence(rng))


@given(G=stacks(), rng=generators)
def test_cuts_collapse_between_critical_steps(G, rng):
    sequence = any_sequence(G, rng)
    marks = [i + 1 for i, step in enumerate(sequence) if len(step) == 1] + [len(sequence) + 1]
    for level in sequence.stack.levels:
        cut = set(sequence.stack.cut(level))
        for i, j in pairwise(marks):
            left = cut & set(sequence.complex_after(j - 1))
            for face, coface in reversed([step for step in sequence[i : j - 1] if step[0] in cut]):
                assert [cell for cell in left if set(face) < set(cell)] == [coface]
                left -= {face, coface}
            assert left == cut & set(sequence.complex_after(i))


@given(G=stacks(), rng=generators)
def test_the_stable_sort_is_flooding_and_keeps_the_gradient(G, rng):
    sequence = any_sequence(G, rng)
    flooding = sequence.to_flooding()
    assert list(flooding) == sorted(sequence, key=lambda step: G.value[step[0]])
    assert G.is_sequence(list(flooding)) and flooding.is_flooding
    assert flooding.gradient() == sequence.gradient() == {step for step in sequence if len(step) == 2}


@given(G=stacks(), rng=generators)
def test_field_to_sequence_and_back_is_the_identity(G, rng):
    sequence = any_sequence(G, rng)
    again = fm.MorseSequence.from_gradient(sequence.stack, sequence.gradient())
    assert G.is_sequence(list(again)) and G.is_flooding(list(again))
    assert again.gradient() == sequence.gradient() and again.is_equivalent(any_copy(sequence, G))


def any_copy(sequence, G):
    return fm.MorseSequence(fm.Stack(fm.SimplicialComplex(G.value), G.value), list(sequence))


@given(G=stacks(), rng=generators)
def test_the_two_characterisations_of_flooding(G, rng):
    unsorted = any_sequence(G, rng)
    for sequence in (unsorted, unsorted.to_flooding()):
        stack, complexes = sequence.stack, [sequence.complex_after(i) for i in range(len(sequence) + 1)]
        assert sequence.is_flooding == G.is_flooding(list(sequence))
        assert sequence.is_flooding == all(map(stack.is_subcomplex, complexes))
        assert sequence.is_flooding == all(stack.cut(level) in complexes for level in stack.levels)


@given(G=stacks(), rng=generators)
def test_a_random_vector_field_is_a_gradient_or_has_the_closed_path_that_is_named(G, rng):
    flat, pairs, used = literal.Literal(dict.fromkeys(G.value, 1)), {}, set()
    options = sorted((face, cell) for cell in G.value for face in G.faces[cell])
    for face, coface in (options[i] for i in rng.permutation(len(options))):
        if not used & {face, coface}:
            pairs[face] = coface
            used |= {face, coface}
    try:
        assert flat.is_sequence(list(fm.MorseSequence.from_gradient(fm.SimplicialComplex(G.value), pairs)))
    except ValueError as error:
        path = [tuple(map(int, re.findall(r"\d+", cell))) for cell in str(error).split("->")]
        assert path[0] == path[-1] and len(path) >= 7
        for face, coface, following in zip(path[::2], path[1::2], path[2::2], strict=False):
            assert pairs[face] == coface and following in G.faces[coface] - {face}
