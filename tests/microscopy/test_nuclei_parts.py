"""The filters, shapes and graph under the modes, each against a slow and obvious twin."""

from collections import defaultdict

import numpy as np
import pytest
from scipy import ndimage

from floodmorse.microscopy import filters
from floodmorse.microscopy.nuclei.shapes import grow, moments, roundness
from floodmorse.microscopy.region_graph import Graph, find_walls, merge
from floodmorse.microscopy.stain import Stain

SHAPES = [(23, 31), (1, 9), (9, 1), (2, 3), (7, 12, 10)]


def noise(shape):
    return np.random.default_rng(0).random(shape, np.float32)


@pytest.mark.parametrize("shape", SHAPES)
def test_filters_match_scipy(shape):
    values, sizes = noise(shape), np.array([1, 3, 2])[-len(shape) :]
    np.testing.assert_allclose(
        filters.blur(values, sizes * 1.0), ndimage.gaussian_filter(values, sizes, truncate=3), atol=1e-6
    )
    np.testing.assert_array_equal(
        filters.dilate(values, sizes), ndimage.maximum_filter(values, 2 * sizes + 1)
    )
    np.testing.assert_array_equal(filters.erode(values, sizes), ndimage.minimum_filter(values, 2 * sizes + 1))
    mask = values > np.quantile(values, 0.03)
    exact = ndimage.distance_transform_edt(mask, sizes)
    np.testing.assert_allclose(filters.distance_inside(mask, sizes * 1.0, 6), np.minimum(exact, 6), rtol=1e-6)


def test_a_wide_blur_is_close_to_the_exact_one():
    values = np.zeros((120, 150), np.float32)
    values[40:80, 30:90] = 1
    assert (
        np.abs(filters.blur(values, np.array([12.0, 9.0])) - ndimage.gaussian_filter(values, (12, 9))).max()
        < 0.02
    )


def test_enlarging_undoes_shrinking_on_a_slope():
    values, factors = np.add.outer(np.arange(12), 2 * np.arange(20)).astype(np.float32), np.array([3, 4])
    again = filters.enlarge(filters.shrink(values, factors), factors, values.shape)
    np.testing.assert_allclose(again[2:-2, 2:-2], values[2:-2, 2:-2], rtol=1e-6)


@pytest.mark.parametrize("radii", [(25, 8), (7, 20, 12)])
def test_only_an_ellipse_is_round(radii):
    grid = np.ogrid[(slice(-27, 28),) * len(radii)]
    reach = sum((axis / radius) ** 2 for axis, radius in zip(grid, radii, strict=True))
    field = Stain.of(reach, "bright", None, None, 1)
    solid, hollow = (
        roundness(field, moments(field, shape.astype(np.int32), 1, field.values))[1]
        for shape in (reach < 1, (reach < 1) & (reach > 0.3))
    )
    assert solid == pytest.approx(1, abs=0.02)
    assert hollow < 0.8


def test_regions_grow_downhill_to_their_own_level():
    heights = np.array([[1, 6, 9, 7, 8, 2, 3, 4, 5, 6]], np.float32)
    labels = np.array([[0, 0, 1, 0, 0, 0, 0, 0, 0, 2]], np.int32)
    sizes, slopes = grow(
        Stain.of(heights, "bright", None, None, 1), labels, heights, np.array([0, 4.5, 1]), 2.0
    )
    assert labels.tolist() == [[0, 1, 1, 1, 0, 0, 0, 2, 2, 2]]
    assert sizes[1:].tolist() == [3, 3]
    assert slopes[1:].tolist() == [2, 1]


def naive_walls(labels, relief, image, steps):
    faces = defaultdict(list)
    for here in np.ndindex(labels.shape):
        for axis, step in enumerate(np.eye(labels.ndim, dtype=int)):
            there = tuple(here + step)
            if there[axis] < labels.shape[axis] and 0 != labels[here] != labels[there] != 0:
                area = np.prod(steps) / steps[axis]
                face = area, area * max(image[here], image[there]), max(relief[here], relief[there])
                faces[tuple(sorted((labels[here], labels[there])))].append(face)
    return {pair: (*np.sum(own, axis=0)[:2], np.min(own, axis=0)[2]) for pair, own in faces.items()}


@pytest.mark.parametrize("shape", [(23, 31), (7, 12, 10)])
def test_walls_stay_true_through_merging(shape):
    labels = np.random.default_rng(1).integers(61, size=shape, dtype=np.int32)
    relief, steps = noise(shape), np.array([2.0, 1.5, 1.0])[-len(shape) :]
    sizes = np.bincount(labels.ravel())[:, None].astype(float)
    graph = Graph(sizes, np.zeros(61), *find_walls(labels, 60, relief, 1 - relief, steps))

    def strength(graph):
        return graph.sums[graph.pairs, 0].min(axis=1) / 40

    merged, region_of = merge(graph, strength)
    assert 2 < len(merged.sums) < 30
    assert strength(merged).min() >= 1
    np.testing.assert_array_equal(merged.sums[:, 0], np.bincount(region_of[labels].ravel()))
    for found, regions in ((graph, labels), (merged, region_of[labels])):
        expected = naive_walls(regions, relief, 1 - relief, steps)
        assert len(found.pairs) == len(expected)
        np.testing.assert_allclose(found.walls, [expected[tuple(pair)] for pair in found.pairs], rtol=1e-6)
