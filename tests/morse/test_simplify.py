"""Cancellation, and the separatrices that it leaves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage as ndi

import floodmorse as fm
from tests.oracles import literal, peers, surfaces
from tests.oracles.cases import SCHEMES, every_complex, generators, images, larger_images, stacks


def assert_simplified(W, F, bars, threshold, cubical=False):
    simple = W.simplify(threshold)
    filled = literal.Literal(dict(zip(simple.complex, simple.stack.values().tolist(), strict=True)), cubical)
    assert filled.is_sequence(list(simple)) and filled.is_flooding(list(simple))
    long = [bar for bar in bars if bar[1][1] - bar[1][0] > threshold]
    assert sum(simple.morse_vector) == peers.fewest_critical_cells(long) + 2 * len(simple.uncancelled)
    assert simple.morse_complex().betti_numbers == W.morse_complex().betti_numbers
    assert {cell for pair in simple.uncancelled for cell in pair} <= {
        step[0] for step in simple if len(step) == 1
    }
    for step in simple:  # the least stack above the old one
        faces = set().union(*(F.faces[cell] for cell in step)) - set(step)
        assert filled.value[step[0]] == max(
            [F.value[cell] for cell in step] + [filled.value[face] for face in faces]
        )
    return simple


@every_complex
@given(case=images(side={2: 10, 3: 4}), scheme=st.sampled_from(SCHEMES), share=st.sampled_from([0, 0.3, 1]))
def test_images(complex, case, scheme, share):
    image, mask = case
    W = fm.flood(fm.Stack.from_image(image, complex=complex, mask=mask), scheme)
    F, bars = literal.image_stack(image, complex, mask), peers.image_bars(image, complex, mask)
    simple = assert_simplified(W, F, bars, share * float(np.ptp(image)), complex == "cubical")
    assert all(image.ndim == 3 and len(birth) == 2 for birth, _ in simple.uncancelled)


@given(F=stacks(), rng=generators, threshold=st.integers(0, 3))
def test_any_sequence_on_an_explicit_complex(F, rng, threshold):
    W = fm.MorseSequence(
        fm.Stack(fm.SimplicialComplex(F.value), F.value), F.random_sequence(rng, eagerness=0.5)
    )
    assert_simplified(W, F, peers.simplicial_bars(F.value), threshold)


@given(rng=generators)
def test_everything_cancels_on_a_surface(rng):
    stack = fm.Stack.from_vertices(fm.SimplicialComplex(surfaces.torus(6)), rng.random(36))
    assert fm.flood(stack).simplify(1).morse_vector == (1, 2, 1)


def test_the_pair_of_the_dunce_hat_is_reported():
    simple = fm.morse_sequence(fm.SimplicialComplex(surfaces.dunce_hat())).simplify(0)
    assert simple.morse_vector == (1, 1, 1)
    assert [[len(cell) for cell in pair] for pair in simple.uncancelled] == [[2, 3]]


@every_complex
@given(case=larger_images(), share=st.sampled_from([0.1, 0.4]))
def test_the_basins_after_cancelling_are_the_regions_of_segment(complex, case, share):
    image, mask = case
    threshold, W = (
        share * float(np.ptp(image)),
        fm.flood(fm.Stack.from_image(image, complex=complex, mask=mask)),
    )
    regions = fm.segment(image, persistence=threshold, complex=complex, mask=mask)
    basins = W.simplify(threshold).basins()
    assert_array_equal(basins, regions)


def ring(noise=0.0):
    y, x = np.indices((61, 61)) - 30
    radius = np.hypot(y, x)
    image = np.exp(-((radius - 18) ** 2) / 18) * (1 + x / 100)
    return image + noise * np.random.default_rng(0).normal(size=image.shape), radius


@every_complex
@pytest.mark.parametrize(("kind", "sign"), [("ridges", 1), ("valleys", -1)])
def test_a_noisy_ring_is_traced_as_one_closed_line(complex, kind, sign):
    image, radius = ring(noise=0.02)
    W = fm.flood(fm.Stack.from_image(sign * image, complex=complex))
    lines = W.separatrices(kind, persistence=0.3, level=sign * 0.3)
    assert len(lines) == 2 and len(W.separatrices(kind)) > 100
    drawn = lines.image()
    assert np.abs(radius[drawn] - 18).max() < 2.5
    sides = ndi.label(~drawn)[0]
    assert 0 < sides[0, 0] != sides[30, 30] > 0
    assert all(np.abs(np.hypot(*(line - 30).T) - 18).max() < 2.5 for line in lines.polylines())


@pytest.mark.parametrize(("kind", "sign"), [("ridges", 1), ("valleys", -1)])
def test_a_filament_in_a_volume_joins_its_two_bright_ends(kind, sign):
    z, y, x = np.indices((15, 15, 41))
    along = np.exp(-((x - 8) ** 2) / 30) + np.exp(-((x - 32) ** 2) / 30) + 0.5 * (np.abs(x - 20) < 14)
    volume = along * np.exp(-((z - 7) ** 2 + (y - 7 - 3 * np.sin(x / 6)) ** 2) / 6)
    lines = (
        fm.flood(fm.Stack.from_image(sign * volume))
        .separatrices(kind, persistence=0.3, level=sign * 0.3)
        .polylines()
    )
    assert sorted(round(line[-1, 2] / 8) for line in lines) == [1, 4]
    points = np.concatenate(lines)
    assert np.hypot(points[:, 0] - 7, points[:, 1] - 7 - 3 * np.sin(points[:, 2] / 6)).max() < 1.6


@pytest.mark.parametrize("kind", ["ridges", "valleys"])
@given(F=stacks(levels=50))
def test_lines_are_the_gradient_paths_from_saddles(kind, F):
    W = fm.flood(fm.Stack(fm.SimplicialComplex(F.value), F.value))
    simple, lines = W.simplify(0), W.separatrices(kind)
    step = dict(pair if kind == "valleys" else pair[::-1] for pair in simple.gradient())
    onward = F.faces if kind == "valleys" else F.cofaces
    critical = {s[0] for s in simple if len(s) == 1}
    expected = set(todo := W.complex.cells(lines.saddles))
    while todo:
        for cell in onward[todo.pop()] & (critical | step.keys()) - expected:
            expected |= {cell, step.get(cell, cell)}
            todo += [step[cell]] if cell in step else []
    paths = [W.complex.cells(path) for path in lines.paths()]
    assert set().union(*paths) == expected
    assert all(path[i + 1] in onward[path[i]] for path in paths for i in range(0, len(path) - 1, 2))


def test_polylines_on_a_mesh_need_points():
    W = fm.flood(fm.Stack.from_vertices(fm.SimplicialComplex([(0, 1), (1, 2)]), [0, 5, 2]))
    valleys = W.separatrices("valleys")
    lines = sorted(line.tolist() for line in valleys.polylines([[0, 0], [2, 2], [4, 0]]))
    assert lines == [[[3, 1], [2, 2], [1, 1], [0, 0]], [[3, 1], [4, 0]]]
    assert valleys.persistence.tolist() == [3, 3]
    with pytest.raises(ValueError, match="points"):
        valleys.polylines()
    with pytest.raises(ValueError, match="polylines"):
        valleys.image()
