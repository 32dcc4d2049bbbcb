"""Drawn fields with known labels, and accidents to apply to them. No classifier was fitted on these."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from floodmorse import compare


def ellipses(diameter, across=4, aspect=1.3):
    """Return the labels of a square grid of ellipses, each turned its own way."""
    pitch = int(1.7 * diameter * aspect**0.5)
    y, x = np.mgrid[: across * pitch, : across * pitch]
    names = y // pitch * across + x // pitch + 1
    place = ((x % pitch - pitch / 2) + 1j * (y % pitch - pitch / 2)) * np.exp(1j * names)
    return names * (place.real**2 / aspect + place.imag**2 * aspect < diameter**2 / 4)


def mosaic(pitch, counts, steps=None, shake=0.25, seed=0):
    """Around a shaken grid, return each pixel's cell, its distance to the centre, and that to the wall."""
    ndim, steps = len(counts), steps or (1,) * len(counts)
    centres = np.indices(counts).reshape(ndim, -1).T + 0.5
    centres = pitch * (centres + np.random.default_rng(seed).uniform(-shake, shake, centres.shape))
    points = np.moveaxis(np.indices(np.multiply(counts, pitch) // steps), 0, -1) * steps
    distances, nearest = KDTree(centres).query(points, 2)
    apart = np.linalg.norm(centres[nearest[..., 0]] - centres[nearest[..., 1]], axis=-1)
    return nearest[..., 0] + 1, distances[..., 0], np.diff(distances**2)[..., 0] / (2 * apart)


def balls(diameter, counts, steps=None, seed=0):
    """Return the labels of discs or balls that stand apart."""
    cells, to_centre, _ = mosaic(int(1.8 * diameter), counts, steps, 0.1, seed)
    return cells * (to_centre < diameter / 2)


def tissue(diameter, counts=(6, 6), steps=None, seed=0):
    """Return the light of the walls, and the labels of the cells."""
    cells, _, to_wall = mosaic(diameter, counts, steps, seed=seed)
    return np.exp(-0.5 * (to_wall / 1.2) ** 2), cells


def photograph(light, noise=0.04, blur=0.8, seed=0):
    return np.random.default_rng(seed).normal(ndimage.gaussian_filter(light * 1.0, blur), noise)


def by_label(labels, values):
    """Paint the labels with some values in turn, and the background with 0."""
    return np.take(values, labels, mode="wrap") * (labels > 0)


def faulty_pixels(image, rng):
    """Set hot pixels, alone, in pairs and in squares, and dead ones."""
    for size, value in (((1, 1), 500), ((1, 2), 90), ((2, 2), 200), ((1, 1), -50)):
        places = rng.random(image.shape) < 1e-4
        image = np.where(ndimage.maximum_filter(places, size, axes=(-2, -1)), value, image)
    return image


def spoil_corner(image, rng, side):
    """Put one of several accidents into the first corner."""
    spoiled, box = image.copy(), (..., slice(side), slice(side))
    shape = image[box].shape
    spoiled[box] = [
        -3,
        1e4,
        rng.normal(0, 30, shape),
        image[box] * 50,
        image[box] + 300 * ndimage.gaussian_filter(1.0 * (rng.random(shape) < 0.01), 1.5),
    ][rng.integers(5)]
    return spoiled


def within(labels, area):
    """Keep the regions that lie mostly in an area."""
    return labels * (2 * np.bincount(labels.ravel(), area.ravel()) > np.bincount(labels.ravel()))[labels]


def errors(labels, truth, threshold=0.5):
    """Return how many objects are missed, and how many are extra."""
    scores = compare(labels, truth).at(threshold)
    return scores.missed, scores.extra
