"""Labelled images to fit on: read from a data set, or altered from one."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import skimage
from accidents import Scene, spoil
from camera import log_uniform, photograph
from scipy import ndimage

from floodmorse import read_image


class Sample(NamedTuple):
    """An image with its labels."""

    image: np.ndarray
    labels: np.ndarray
    spacing: tuple[float, ...] | None = None
    dark: bool = False  #: whether the stain is dark, as it is in every colour image
    weight: float = 1
    in_check: bool = False  #: whether it comes from the half of a set that a check leaves out
    false_cost: float = (
        1  #: the weight of a candidate on the bare ground, which is high if no label can be missing
    )

    @property
    def in_colour(self) -> bool:
        """Whether it is a stained image with red, green and blue along its last axis."""
        return self.image.ndim > self.labels.ndim


def read_set(folder: Path, *, dark: bool = False) -> Iterator[Sample]:
    """Read the pairs in ``images/`` and ``labels/``. Every other one belongs to the check."""
    for number, path in enumerate(sorted((folder / "images").iterdir())):
        labels = skimage.segmentation.relabel_sequential(iio.imread(folder / "labels" / path.name))[0]
        image = iio.imread(path)
        spacing = tuple(read_image(path).spacing.values()) if labels.ndim == 3 else None
        yield Sample(image, labels.astype(np.int32), spacing, dark, 1, number % 2 == 1)


def warped(rng: np.random.Generator, sample: Sample, *, zoom: tuple[float, float] = (0.6, 2.2)) -> Sample:
    """Return a crop of a plane at another magnification, and often drawn out along a slanted line."""
    factor, stretch = log_uniform(rng, *zoom), log_uniform(rng, 1, 2.6) ** rng.choice([0, 0.5])
    angle, shape = rng.uniform(0, np.pi), np.array(sample.labels.shape)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    backwards = turn @ np.diag([stretch, 1 / stretch]) @ turn.T / factor
    reach = np.abs(backwards).sum(axis=1)  # what a square of side 1 spans in the original
    side = int(min(240, *((shape - 1) / reach)))
    middle = side * reach / 2 + rng.random(2) * (shape - 1 - side * reach)
    places = middle[:, None, None] + np.tensordot(backwards, np.indices((side, side)) - side / 2, 1)
    planes = np.atleast_3d(sample.image).astype(np.float32).transpose(2, 0, 1)
    image = np.dstack([ndimage.map_coordinates(plane, places, order=1, mode="nearest") for plane in planes])
    labels = skimage.segmentation.relabel_sequential(ndimage.map_coordinates(sample.labels, places, order=0))[
        0
    ]
    return sample._replace(
        image=image if sample.in_colour else image[..., 0], labels=labels, weight=0.5 * sample.weight
    )


def recoloured(rng: np.random.Generator, sample: Sample) -> Sample:
    """Return a colour image as another laboratory might have stained and photographed it."""
    if not sample.in_colour:
        return sample
    absorbance = -np.log((sample.image + 1) / 256)
    mixing = log_uniform(rng, 0.6, 1.4) * (np.diag(rng.lognormal(0, 0.12, 3)) + rng.normal(0, 0.07, (3, 3)))
    return sample._replace(image=(256 * np.exp(-absorbance @ mixing)).clip(0, 255))


def turned(rng: np.random.Generator, sample: Sample) -> Sample:
    """Return a flipped volume, at another magnification along Y and X."""
    factors = (1, *[log_uniform(rng, 0.8, 1.4)] * 2)
    flip = tuple(slice(None, None, way) for way in rng.choice([-1, 1], 3))
    image = ndimage.zoom(sample.image[flip].astype(np.float32), factors, order=1)
    spacing = tuple(np.divide(sample.spacing, factors))
    return sample._replace(
        image=image, labels=ndimage.zoom(sample.labels[flip], factors, order=0), spacing=spacing
    )


def crowded(rng: np.random.Generator, sample: Sample) -> Sample:
    """Press copies of a plane's bright nuclei in between them, wherever there is almost room."""
    if not sample.labels.any() or sample.labels.all():
        return sample
    ground = np.median(sample.image[sample.labels == 0])
    light, labels = sample.image - ground, sample.labels.copy()
    sizes, overlap = np.bincount(labels.ravel()), rng.uniform(0.03, 0.2)
    grown = skimage.segmentation.expand_labels(labels, 2)
    for _ in range(rng.integers(3, 15)):
        way, shift = rng.choice([-1, 1], 2), rng.integers(labels.shape)
        copy, own, halo = (
            np.roll(one[:: way[0], :: way[1]], shift, (0, 1)) for one in (sample.image, sample.labels, grown)
        )
        fits = np.bincount(own.ravel(), labels.ravel() > 0, len(sizes)) < overlap * sizes
        for one in (sample.labels, own):  # those that a side cuts, before or after the shift, stay out
            fits[one[[0, -1]]] = fits[one[:, [0, -1]]] = fits[0] = False
        glow = (copy - ground) * ndimage.gaussian_filter(1.0 * fits[halo], 0.8) * rng.lognormal(0, 0.2)
        labels = np.where(fits[own] & ((labels == 0) | (glow > light)), own + labels.max(), labels)
        light = np.where(fits[halo], np.maximum(light, glow), light)
    return sample._replace(image=light, labels=skimage.segmentation.relabel_sequential(labels)[0])


def spoiled(rng: np.random.Generator, sample: Sample) -> Sample:
    """Let accidents happen to a plane with bright nuclei, or with none."""
    image, labels = sample.image, sample.labels
    if labels.all():
        return sample
    ground = np.median(image[labels == 0])
    if labels.any():
        contrast = np.median(image[labels > 0]) - ground
        diameter = 2 * np.sqrt(np.count_nonzero(labels) / labels.max() / np.pi)
    else:
        contrast, diameter = image.std() * log_uniform(rng, 5, 50), log_uniform(rng, 10, 40)
    if contrast <= 0:
        return sample
    return sample._replace(image=spoil(Scene(rng, (image - ground) / contrast, labels, max(diameter, 4))))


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
