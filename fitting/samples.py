"""Labelled images to fit on: read from a data set, or altered from one."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import skimage
from camera import dots, log_uniform, mottle, photograph
from scipy import ndimage


class Sample(NamedTuple):
    """An image with its labels."""

    image: np.ndarray
    labels: np.ndarray
    spacing: tuple[float, ...] | None = None
    dark: bool = False  #: whether the stain is dark, as it is in every colour image
    weight: float = 1
    in_check: bool = False  #: whether it comes from the half of a set that a check leaves out

    @property
    def in_colour(self) -> bool:
        """Whether it is a stained image with red, green and blue along its last axis."""
        return self.image.ndim > self.labels.ndim


def read_set(folder: Path, *, dark: bool = False) -> Iterator[Sample]:
    """Read the pairs in ``images/`` and ``labels/``. Every other one belongs to the check."""
    for number, path in enumerate(sorted((folder / "images").iterdir())):
        labels = skimage.segmentation.relabel_sequential(iio.imread(folder / "labels" / path.name))[0]
        yield Sample(iio.imread(path), labels.astype(np.int32), dark=dark, in_check=number % 2 == 1)


def rescaled(rng: np.random.Generator, sample: Sample) -> Sample:
    """Return a crop of a plane, at another magnification."""
    factor = log_uniform(rng, 0.6, 2.2)
    side = int(300 / factor)
    corner = [rng.integers(max(length - side, 0) + 1) for length in sample.labels.shape]
    box = tuple(slice(start, start + side) for start in corner)
    colours = 2 if sample.image.ndim == 3 else None
    image = skimage.transform.rescale(sample.image[box].astype(np.float32), factor, 1, channel_axis=colours)
    labels = skimage.transform.resize(sample.labels[box], image.shape[:2], 0, anti_aliasing=False)
    labels = skimage.segmentation.relabel_sequential(labels)[0]
    return sample._replace(image=image, labels=labels, weight=0.6 * sample.weight)


def relit(rng: np.random.Generator, sample: Sample) -> Sample:
    """Make some bright nuclei far brighter, and add uneven light, haze, debris and noise."""
    image, labels = sample.image, sample.labels
    if not labels.any() or labels.all():
        return sample
    ground, count = np.median(image[labels == 0]), labels.max() + 1
    image = (image - ground) / (np.median(image[labels > 0]) - ground)
    diameter = 2 * np.sqrt(np.count_nonzero(labels) / labels.max() / np.pi)
    if rng.random() < 0.45:
        brighter = (rng.random(count) < rng.uniform(0.1, 0.6)) & (np.arange(count) > 0)
        gains = np.where(brighter, log_uniform(rng, 2, 20) ** rng.uniform(0.5, 1, count), 1)
        image *= ndimage.gaussian_filter(
            gains[skimage.segmentation.expand_labels(labels, rng.integers(3))], 1
        )
    if rng.random() < 0.3:
        image += log_uniform(rng, 0.05, 1) * (3 + mottle(rng, image.shape, diameter * rng.uniform(2, 5)))
    if rng.random() < 0.4:  # haze
        haze = dots(rng, image.shape, np.ones(2), 0.05 / diameter**2, diameter * rng.uniform(0.33, 0.6))
        image += log_uniform(rng, 0.04, 0.3) * haze
    if rng.random() < 0.3:
        sigma = min(rng.uniform(0.8, 2), diameter / 8)
        specks = (rng.random(image.shape) < 3 / image.size) & (labels == 0)
        image += log_uniform(rng, 3, 80) * 2 * np.pi * sigma**2 * ndimage.gaussian_filter(1.0 * specks, sigma)
    if rng.random() < 0.5:
        image = photograph(rng, image, log_uniform(rng, 0.01, 0.3))
    return sample._replace(image=image)


def deepened(rng: np.random.Generator, sample: Sample) -> Sample:
    """Make a volume of a small crop of a plane, in which each nucleus swells to its own depth and height."""
    places = np.argwhere(sample.labels)
    diameter = 2 * np.sqrt(len(places) / sample.labels.max() / np.pi)
    factor = min(rng.uniform(10, 22) / diameter, 1.5)
    reach = int(36 / factor)
    box = tuple(slice(max(at - reach, 0), at + reach) for at in rng.choice(places))
    image = skimage.transform.rescale(sample.image[box].astype(np.float32), factor, 1)
    labels = skimage.transform.resize(sample.labels[box], image.shape, 0, anti_aliasing=False)
    ground = np.percentile(sample.image, 10)
    image = (image - ground) / (np.median(sample.image[sample.labels > 0]) - ground)

    radius, step, count = diameter * factor / 2, rng.choice([1, 1.5, 2, 3]), sample.labels.max() + 1
    z = np.arange(0, max(radius * rng.uniform(3, 6), 3 * step), step)[:, None, None]
    owner = skimage.segmentation.expand_labels(labels, 200)
    middles = z.mean() * (1 + rng.choice([0.1, 0.5, 1]) * rng.uniform(-1, 1, count))
    heights = radius * log_uniform(rng, 0.5, 1.6) * rng.uniform(0.8, 1.2, count)
    within = ndimage.distance_transform_edt((labels > 0) & ~skimage.segmentation.find_boundaries(labels)) + 1
    deepest = np.maximum(ndimage.maximum(within, labels, np.arange(count)), 1)
    half_height = heights[owner] * np.sqrt(1 - (1 - np.minimum(within / deepest[owner], 1)) ** 2)
    is_lit = np.abs(z - middles[owner]) < half_height
    light = image * ndimage.gaussian_filter(1.0 * is_lit, (radius * rng.uniform(0.05, 0.4) / step, 0.5, 0.5))
    solid = skimage.segmentation.relabel_sequential(labels * is_lit)[0]
    return Sample(
        photograph(rng, light, log_uniform(rng, 0.01, 0.6)), solid, (step, 1, 1), False, 0.7, sample.in_check
    )
