"""Draw brightfield slides in colour, with whatever on them is stained and yet no nucleus."""

import io

import imageio.v3 as iio
import numpy as np
import skimage
from camera import dots, ground_texture, log_uniform
from drawn_nuclei import draw_section
from scipy import ndimage

#: What each dye absorbs of red, green and blue.
_BLUES = (0.65, 0.7, 0.29), (0.55, 0.78, 0.3), (0.72, 0.62, 0.3), (0.6, 0.66, 0.45)
_EOSIN, _BLOOD, _DAB = (0.1, 0.95, 0.25), (0.17, 0.85, 0.45), (0.27, 0.57, 0.78)
_INKS = (0.8, 0.25, 0.5), (0.75, 0.15, 0.65), (0.1, 0.7, 0.7), (0.58, 0.58, 0.58)


def draw_slide(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return an RGB image and its labels."""
    stain, labels = draw_section(rng)
    drawn = labels > 0
    shape, sizes = labels.shape, np.bincount(labels.ravel())[1:]
    diameter = 2 * np.sqrt(np.median(sizes) / np.pi) if sizes.size else 20
    blue, tissue = _BLUES[rng.integers(len(_BLUES))], np.ones(shape, bool)
    if rng.random() < 0.3:  # evenly stained nuclei
        stain = 0.3 * stain + 0.7 * ndimage.gaussian_filter(1.0 * (labels > 0), 0.8)
    if rng.random() < 0.35:  # glass beside the tissue, or nothing but glass
        tissue = ground_texture(rng, shape, 4 * diameter) > rng.choice([-0.5, 0.3, 0.8, 9])
        labels = labels * (np.bincount(labels.ravel(), ~tissue.ravel()) == 0)[labels]
    elif rng.random() < 0.2:  # hardly any nuclei
        labels = labels * (rng.random(labels.max() + 1) < 0.1)[labels]
    gone = ndimage.binary_dilation(drawn & (labels == 0), iterations=2) & (labels == 0)
    stain = np.where(gone, np.median(stain[~drawn]) if not drawn.all() else 0, stain)

    amount = log_uniform(rng, 0.5, 1.8) * (stain + rng.uniform(0.02, 0.15)).clip(0) * tissue
    free = tissue & (labels == 0)
    pink = log_uniform(rng, 0.15, 0.9) * (1 + 0.3 * ground_texture(rng, shape, diameter / rng.uniform(2, 10)))
    dyes = [(amount, blue)]
    if (kind := rng.random()) < 0.65:
        dyes.append((pink.clip(0) * (tissue - rng.uniform(0, 1) * (labels > 0)), _EOSIN))
    elif kind < 0.95:
        positive = np.r_[False, rng.random(labels.max()) < rng.uniform(0.2, 0.9)]
        if kind < 0.8:  # the nuclei are brown
            dyes = [(amount * (1 - 0.8 * positive[labels]), blue), (1.3 * amount * positive[labels], _DAB)]
        else:  # their cytoplasm is
            cells = skimage.segmentation.expand_labels(labels, diameter * rng.uniform(0.2, 0.7))
            dyes.append((rng.uniform(1, 3) * pink.clip(0) * positive[cells] * free, _DAB))
    if rng.random() < 0.4:
        room = ndimage.distance_transform_edt(labels == 0) > (radius := diameter * rng.uniform(0.25, 0.5))
        centres = tissue & room & (rng.random(shape) < log_uniform(rng, 0.05, 0.8) / diameter**2)
        blood = ndimage.distance_transform_edt(~centres) < radius if centres.any() else centres
        dyes = [*((own * ~blood, dye) for own, dye in dyes), (rng.uniform(0.8, 2) * blood, _BLOOD)]
    if rng.random() < 0.15:  # pigment
        grains = dots(rng, shape, np.ones(2), 0.5 / diameter**2, diameter / rng.uniform(8, 16))
        dyes.append((2 * grains * free, (0.4, 0.55, 0.72)))
    if not tissue.all() and rng.random() < 0.5:
        stroke = np.abs(ground_texture(rng, shape, 3 * diameter)) < rng.uniform(0.15, 0.6)
        ink = log_uniform(rng, 0.7, 3) * (1 + 0.25 * ground_texture(rng, shape, diameter / 4)).clip(0)
        dyes.append((ink * stroke * ~tissue, _INKS[rng.integers(len(_INKS))]))
    return _photographed(rng, dyes), skimage.segmentation.relabel_sequential(labels)[0]


def _photographed(rng: np.random.Generator, dyes: list[tuple[np.ndarray, tuple[float, ...]]]) -> np.ndarray:
    absorbance = sum(
        ndimage.gaussian_filter(1.0 * amount, 0.7)[..., None] * np.abs(rng.normal(dye, 0.04))
        for amount, dye in dyes
    )
    light = rng.uniform(200, 250) * rng.lognormal(0, 0.02, 3) * np.exp(-absorbance)
    image = rng.normal(light, log_uniform(rng, 0.7, 5)).clip(0, 255).astype(np.uint8)
    if rng.random() < 0.5:
        image = iio.imread(
            io.BytesIO(iio.imwrite("<bytes>", image, extension=".jpg", quality=int(rng.integers(50, 95))))
        )
    return image
