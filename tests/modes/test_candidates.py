"""The candidates of the nuclei mode, against their pixels counted one by one."""

import numpy as np
import pytest
from scipy import ndimage

from floodmorse.imaging.moments import Shapes, moments
from floodmorse.imaging.pyramid import CleanImage, full_size
from floodmorse.modes.nuclei.candidates import describe
from floodmorse.modes.nuclei.proposals import BANDS, propose
from floodmorse.modes.nuclei.rays import ground_texture


def level_of(image, mask=None, spacing=None):
    return full_size(CleanImage.of(image, mask, spacing, 1, dark=False, mend_lines=False))


def naive_sums(own, views, steps):
    """Go through the faces that lead out of a mask."""
    sums = dict.fromkeys(("faces", "slope", "edge_light", "walls", "wall_light", "sides", "ends"), 0.0)
    for here in map(tuple, np.argwhere(own)):
        for axis, way in np.ndindex(3, 2):
            there = tuple(np.add(here, np.eye(3, dtype=int)[axis] * (2 * way - 1)))
            if not 0 <= there[axis] < own.shape[axis]:
                sums["sides" if axis else "ends"] += axis > 0 or len(own) > 1
            elif not views.inside[there]:
                sums["sides"] += 1
            elif not own[there]:
                light, is_wall = (views.smooth[here] + views.smooth[there]) / 2, views.labels[there] > 0
                slope = (views.smooth[here] - views.smooth[there]) / steps[axis]
                for name, value in zip(sums, (1, slope, light, is_wall, is_wall * light), strict=False):
                    sums[name] += value
    light = views.smooth[own].astype(float)
    grain = np.square(views.values[own] - light).sum()
    return sums | {"light": light.sum(), "squared": light @ light, "peak": light.max(), "grain": grain}


@pytest.mark.parametrize(("shape", "spacing"), [((50, 60), None), ((7, 20, 24), (1.5, 1, 1))])
def test_a_node_has_the_pixels_and_the_sums_of_its_basins(shape, spacing):
    image = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), 1.5)
    level = level_of(image, np.indices(shape).sum(axis=0) > 15, spacing)
    found = propose(level, BANDS[1])
    assert (found.nodes.basins[found.rows] > 2).any()
    pixels, spans = found.pixels(found.rows)
    ranks = found.nodes.first[found.views.labels]
    for node, span, (first, stop) in zip(found.rows, spans, found.nodes.ranges(found.rows).T, strict=True):
        own = (first <= ranks) & (ranks < stop)
        assert ndimage.label(own)[1] == 1
        assert sorted(pixels[slice(*span)]) == np.flatnonzero(own).tolist()
        shapes = Shapes.of(moments(own.astype(np.int32), 1)[1:], level.steps, len(own) > 1)
        for by_node, (expected,) in zip(found.shapes, shapes, strict=True):
            np.testing.assert_array_equal(by_node[node], expected)
        for name, expected in naive_sums(own, found.views, level.steps).items():
            assert found.sums[node][name] == pytest.approx(expected, rel=1e-3, abs=1e-3), name


def test_the_stretch_takes_a_ball_to_a_slanted_ellipsoid():
    matrix = np.array([[6, 2, -3], [0, 9, 4], [0, 0, 12]])
    places = np.moveaxis(np.indices((31, 31, 31)) - 15, 0, -1)
    solid = np.linalg.norm(places @ np.linalg.inv(matrix).T, axis=-1) < 1
    np.testing.assert_allclose(
        Shapes.of(moments(solid.astype(np.int32), 1), np.ones(3), True).stretch[1], matrix, atol=0.15
    )


def test_rays_see_a_neighbour_on_one_side_only_and_nothing_beyond_the_image():
    y, x = np.mgrid[:50, :90]
    alone, cut = np.hypot(y - 25, x - 25) < 7, np.hypot(y - 25, x - 89) < 7
    level = level_of(ndimage.gaussian_filter(1.0 * (alone | cut) + 0.5 * ((x > 35) & (x < 60)), 0.5))
    found = propose(level, BANDS[1])
    features, ground, contrast = describe(level, found)
    columns = found.shapes.centre[found.rows, 2]
    first, second = np.abs(columns - 25).argmin(), columns.argmax()
    np.testing.assert_allclose(ground[[first, second]], 0, atol=0.02)
    assert features["width"][first] == pytest.approx(14, abs=1.5)
    assert features["greatest_far"][first] * contrast[first] == pytest.approx(0.4, abs=0.15)
    assert features["median_far"][first] == pytest.approx(0, abs=0.02)
    assert features["least_drop"][second] > 0.5


def test_mottle_is_the_deviation_of_the_ground_whatever_its_slope():
    rng = np.random.default_rng(0)
    ground = rng.normal(np.arange(300), 3, (1, 300, 300)).astype(np.float32)
    centres = rng.uniform([0, 50, 50], [0, 250, 250], (200, 3))
    assert ground_texture(ground, centres, np.full((200, 3), 12.0)).mean() == pytest.approx(3, rel=0.15)
