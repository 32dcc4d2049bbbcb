"""Reference maps, the Morse complex and persistence."""

import gudhi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import floodmorse as fm
from tests.oracles import literal, peers, surfaces
from tests.oracles.cases import (
    SCHEMES,
    every_complex,
    every_ndim,
    every_scheme,
    generators,
    images,
    sample,
    stacks,
)


def as_stack(F):
    return fm.Stack(fm.SimplicialComplex(F.value), F.value)


def assert_matches_the_scans(W, F):
    ref, morse = F.reference(list(W)), W.morse_complex()
    assert {cell: chain for cell, chain in W.reference_map().items() if chain} == {
        c: r for c, r in ref.items() if r
    }
    coref = F.reference(list(W), dual=True)
    assert all(W.coreference_map()[cell] == chain for cell, chain in coref.items())
    for d in range(1, len(W.morse_vector)):
        matrix, rows = morse.boundary(d).toarray(), morse.cells(d - 1)
        for column, cell in zip(matrix.T, morse.cells(d), strict=True):
            faces = [ref.get(face, ()) for face in F.faces[cell]]
            assert column.tolist() == [sum(row in chain for chain in faces) % 2 for row in rows]
        assert not (matrix @ morse.boundary(d + 1).toarray() % 2).any()


@given(F=stacks(), rng=generators)
def test_maps_and_boundaries_of_any_sequence_equal_the_scans(F, rng):
    assert_matches_the_scans(fm.MorseSequence(as_stack(F), F.random_sequence(rng)), F)


@given(F=stacks(), rng=generators)
def test_maps_and_boundaries_from_a_subcomplex_equal_the_scans(F, rng):
    start = literal.closure([cell for cell in F.value if rng.random() < 0.1])
    assert_matches_the_scans(fm.flood(as_stack(F), start=start), F)


@every_complex
@settings(max_examples=12)
@given(case=images(side={2: 6, 3: 3}), scheme=st.sampled_from(SCHEMES))
def test_maps_and_boundaries_on_images_equal_the_scans(complex, case, scheme):
    W = fm.flood(fm.Stack.from_image(case.image, complex=complex, mask=case.mask), scheme)
    assert_matches_the_scans(W, literal.image_stack(case.image, complex, case.mask))
    minima = {(int(i),): label for label, i in enumerate(sorted(c[0] for c in W.morse_complex().cells(0)), 1)}
    ref = W.reference_map()
    assert all(W.basins().flat[v] == minima[next(iter(ref[v,]))] for v in W.complex.vertices)


@every_scheme
@pytest.mark.parametrize(
    ("facets", "betti", "best"),
    [
        (surfaces.sphere(2), (1, 0, 1), (1, 0, 1)),
        (surfaces.sphere(5), (1, 0, 0, 0, 0, 1), (1, 0, 0, 0, 0, 1)),
        (surfaces.torus(), (1, 2, 1), (1, 2, 1)),
        (surfaces.projective_plane(), (1, 1, 1), (1, 1, 1)),
        (surfaces.dunce_hat(), (1, 0, 0), (1, 1, 1)),
    ],
    ids=["sphere", "5-sphere", "torus", "projective plane", "dunce hat"],
)
def test_classical_complexes(scheme, facets, betti, best):
    W = fm.morse_sequence(fm.SimplicialComplex(facets), scheme, restarts=5)
    assert W.morse_vector == best and W.morse_complex().betti_numbers == betti
    assert_matches_the_scans(W, literal.Literal(dict.fromkeys(literal.closure(facets), 1)))


def test_a_disc_relative_to_its_rim_is_a_sphere_less_a_point():
    W = fm.morse_sequence(fm.SimplicialComplex(["abc"]), start=fm.SimplicialComplex(["ab", "bc", "ac"]))
    assert W.morse_complex().betti_numbers == (0, 0, 1)


def test_restarts_are_seeded_and_find_fewer_critical_cells():
    stack = fm.Stack.from_image(sample("nuclei_3d.tif")[20:40, 40:70, 40:70] // 16)
    plain, once, again = (fm.flood(stack, "minimal", restarts=n, rng=7) for n in (0, 4, 4))
    assert sum(once.morse_vector) < sum(plain.morse_vector)
    assert_array_equal(once.steps, again.steps)
    assert fm.MorseSequence(stack, once.steps).follows("minimal")


@every_scheme
@every_complex
@every_ndim
@settings(max_examples=25)
@given(data=st.data())
def test_diagrams_of_images_equal_gudhis(scheme, complex, ndim, data):
    image, mask = data.draw(images(ndim, side={2: 14, 3: 9 if complex == "cubical" else 5}))
    diagram = fm.flood(fm.Stack.from_image(image, complex=complex, mask=mask), scheme).persistence()
    assert sorted(diagram.to_gudhi()) == peers.image_bars(image, complex, mask)


@given(F=stacks(), rng=generators)
def test_the_diagram_of_any_sequence_equals_gudhis(F, rng):
    W = fm.MorseSequence(as_stack(F), F.random_sequence(rng, eagerness=0.5))
    assert sorted(W.persistence().to_gudhi()) == peers.simplicial_bars(F.value)


def test_the_diagram_of_a_real_volume_equals_gudhis():
    volume = sample("nuclei_3d.tif")[15:45, 30:80, 30:80]
    assert sorted(fm.flood(fm.Stack.from_image(volume)).persistence().to_gudhi()) == peers.image_bars(volume)


def test_each_bar_can_be_found_in_the_image():
    image = sample("nuclei.tif")[:40, :40]
    W = fm.flood(fm.Stack.from_image(image))
    diagram = W.persistence()
    table, mortal = diagram.table(), np.isfinite(diagram.bars[:, 2])
    assert_array_equal(image[table["birth_y"], table["birth_x"]], diagram.bars[:, 1])
    assert_array_equal(image[table["death_y"], table["death_x"]][mortal], diagram.bars[mortal, 2])
    assert table["death_y"][~mortal].tolist() == diagram.death_cells[~mortal].tolist() == [-1]
    assert [len(cell) for cell in W.complex.cells(diagram.birth_cells)] == (2 ** table["dimension"]).tolist()
    assert [len(bars) for bars in diagram.to_persim()] == np.bincount(
        table["dimension"], minlength=3
    ).tolist()
    assert (
        gudhi.bottleneck_distance(diagram.to_persim()[1], [b for d, b in peers.image_bars(image) if d == 1])
        < 1e-9
    )


def test_infinities_are_ordinary_values():
    diagram = fm.flood(fm.Stack.from_image([[-np.inf, 3, 1, np.inf, 2]])).persistence()
    assert diagram.to_gudhi() == [(0, (-np.inf, np.inf)), (0, (2, np.inf)), (0, (1, 3))]


def test_the_table_of_an_explicit_complex_names_cells():
    stack = fm.Stack.from_vertices(fm.SimplicialComplex(["ab", "bc"]), [0, 5, 2])
    table = fm.flood(stack).persistence().table()
    assert table["birth_cell"].tolist() == [("a",), ("c",)] and table["death_cell"].tolist() == [
        None,
        ("b", "c"),
    ]
