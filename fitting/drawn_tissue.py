"""Draw tissues with bright walls: epithelia, electron micrographs, boundary maps and bacteria."""

import numpy as np
import skimage
from camera import dots, ground_texture, log_uniform, photograph
from samples import Sample
from scipy import ndimage
from scipy.spatial import KDTree


def draw_tissue(rng: np.random.Generator, ndim: int) -> Sample:
    """Return an image and its labels, of which 0 is the space around the tissue."""
    if ndim == 2 and rng.random() < 0.25:
        return _colonies(rng)
    diameter = log_uniform(rng, 9, 110) if ndim == 2 else log_uniform(rng, 10, 34)
    side = int(np.clip(diameter * rng.uniform(5, 9), 96, 340) if ndim == 2 else 2.4 * diameter + 16)
    steps, shape = np.ones(ndim), (side,) * ndim
    if ndim == 3:
        steps[0] = min(rng.choice([1, 1, 1.5, 2, 3, 4]), diameter / 5)
        shape = (max(int(diameter * rng.choice([0.6, 1.5, 2]) / steps[0]), 4), side, side)
    is_section = diameter > 20 and rng.random() < 0.5  # cells of every size and shape, full of organelles
    labels = _cells(rng, shape, steps, diameter, is_section)
    if not is_section and rng.random() < 0.4:
        labels = _with_space(rng, labels, steps, diameter)
    walls, depth = _walls(rng, labels, steps, diameter, is_section)
    contents = _contents(rng, labels, depth, steps, diameter, is_section)
    light = np.maximum(walls, contents) if is_section or rng.random() < 0.3 else walls + contents
    if is_section and rng.random() < 0.8:  # the stain is grainy, on the walls too
        light += rng.uniform(0.08, 0.2) * ground_texture(
            rng, shape, rng.uniform(0.8, diameter / 25 + 0.8) / steps
        )
    if rng.random() < 0.12:  # a network's boundary map saturates at both ends
        light = 1 / (1 + np.exp(rng.uniform(5, 12) * (0.45 - light)))
    light = ndimage.gaussian_filter(light, rng.uniform(0, 1) * np.array((2, 1, 1)[-ndim:]) / steps)
    if rng.random() < 0.5:
        light = (light + rng.uniform(0, 2)) * np.exp(
            rng.uniform(0, 0.4) * ground_texture(rng, shape, 3 * diameter / steps)
        )
    if rng.random() < 0.1:  # debris
        light = light + log_uniform(rng, 3, 100) * dots(
            rng, shape, steps, 1.5 / labels.size, diameter / rng.uniform(3, 15)
        )
    noisiest = np.clip(diameter / 60, 0.2, 0.7) * (ndim - 1)
    image = (
        photograph(rng, light, log_uniform(rng, noisiest / 25, noisiest)) if rng.random() < 0.95 else light
    )
    return Sample(
        image,
        skimage.segmentation.relabel_sequential(labels)[0],
        tuple(steps),
        weight=1.5 if is_section else 1,
    )


def draw_fine_epithelium(rng: np.random.Generator) -> Sample:
    """Return cells so small that their blurred walls leave only a dark dot, with a few large ones."""
    diameter, steps = log_uniform(rng, 5.5, 11), np.ones(2)
    shape = (int(15 * diameter),) * 2
    labels = _cells(rng, shape, steps, diameter, is_section=False)
    walls, _ = _walls(rng, labels, steps, diameter, is_section=False)
    walls *= np.exp(rng.uniform(0.1, 0.45) * ground_texture(rng, shape, rng.uniform(0.8, 1.6)))  # puncta
    light = ndimage.gaussian_filter(walls, diameter * rng.uniform(0.07, 0.18))
    light = light / light.std() / 4 + (rng.random(labels.max() + 1) * rng.uniform(0, 0.2))[labels]
    light += rng.uniform(0, 0.35) * ground_texture(rng, shape, diameter * rng.uniform(1, 4))  # haze
    image = photograph(rng, light - light.min(), log_uniform(rng, 0.01, 0.12))
    return Sample(image, labels, weight=3)


def _cells(
    rng: np.random.Generator, shape: tuple[int, ...], steps: np.ndarray, diameter: float, is_section: bool
) -> np.ndarray:
    """Return the cells of a warped power diagram."""
    ndim = len(shape)
    is_mixed = is_section or rng.random() < 0.25
    pitch = diameter * (0.55 if is_mixed else 0.9)
    counts = (np.array(shape) * steps / pitch).astype(int) + 3
    centres = np.indices(counts).reshape(ndim, -1).T - 1.0
    centres[:, -1] += rng.choice([0, 0.5]) * (centres[:, -2] % 2)
    centres = pitch * (
        centres + rng.uniform(0, 1) + rng.uniform(0.08, 0.5) * rng.uniform(-1, 1, centres.shape)
    )
    radii = np.zeros(len(centres))
    if is_mixed:  # some cells swell, and swallow those near them
        swells = rng.random(len(centres)) < rng.uniform(0.01, 0.08 if is_section else 0.15) / (ndim - 1) ** 2
        radii = swells * pitch * rng.uniform(0.7, rng.uniform(1.5, 3 + is_section), len(centres))
    points = np.moveaxis(np.indices(shape), 0, -1) * steps
    for reach, most in ((1.2, 0.45 if is_section else 0.2), (0.25, 0.06 if is_section else 0.025)):
        warp = np.stack([ground_texture(rng, shape, reach * diameter / steps) for _ in shape], axis=-1)
        points += rng.uniform(0.5 * is_section, 1) * most * diameter * warp
    if rng.random() < 0.25:
        points[..., -1] /= rng.uniform(1, 2.5)
    lifted = np.column_stack([centres, np.sqrt(radii.max() ** 2 - radii**2)])
    labels = KDTree(lifted).query(np.concatenate([points, np.zeros((*shape, 1))], axis=-1))[1]
    if is_section:  # small cells fuse into long and branching ones
        name = np.arange(len(centres))
        for one, other in rng.permutation(KDTree(centres).query_pairs(1.2 * pitch, output_type="ndarray")):
            if rng.random() < 0.18 / (ndim - 1) ** 2:
                name[name == name[other]] = name[one]
        labels = name[labels]
    return skimage.measure.label(labels + 1, connectivity=1)


def _with_space(
    rng: np.random.Generator, labels: np.ndarray, steps: np.ndarray, diameter: float
) -> np.ndarray:
    """Remove the cells of some areas, or all of them, and round off those that are left."""
    sizes = np.maximum(np.bincount(labels.ravel()), 1)
    height = np.bincount(
        labels.ravel(), ground_texture(rng, labels.shape, rng.uniform(0.8, 2) * diameter / steps).ravel()
    )
    tissue = (height / sizes > (rng.uniform(-1, 0.7) if rng.random() < 0.85 else 9))[labels]
    return (
        labels
        * tissue
        * (ndimage.gaussian_filter(1.0 * tissue, diameter * rng.uniform(0, 0.15) / steps) > 0.55)
    )


def _walls(
    rng: np.random.Generator, labels: np.ndarray, steps: np.ndarray, diameter: float, is_section: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the light of the walls, about 1 on their crests, and each pixel's distance from them."""
    shape, higher = labels.shape, ndimage.maximum_filter(labels, 2)
    lower = ndimage.minimum_filter(labels, 2)
    if (higher == lower).all():
        return np.zeros(shape), np.full(shape, 9 * diameter)
    depth, nearest = ndimage.distance_transform_edt(higher == lower, steps, return_indices=True)
    brightness = np.exp(rng.choice([0.02, 0.12, 0.08 if is_section else 0.45]) * rng.standard_normal(1009))
    crest = brightness[(31 * higher + lower) % 1009]
    if not is_section and rng.random() < 0.2:  # each cell makes its own amount of the stain
        by_cell = log_uniform(rng, 2, 20) ** rng.random(labels.max() + 1)
        crest = (by_cell[higher] + by_cell[lower]) / 2
    crest = crest[tuple(nearest)] * np.exp(
        rng.uniform(0, 0.12 if is_section else 0.35)
        * ground_texture(rng, shape, diameter / rng.uniform(4, 20) / steps)
    )
    if is_section:  # a wall that the section cuts at a slant is faint
        crest *= np.clip(
            0.9 + rng.uniform(0.05, 0.15) * ground_texture(rng, shape, diameter / 5 / steps), 0.65, 1.2
        )
    elif rng.random() < 0.4:  # gaps
        crest *= np.clip(
            4 * (rng.uniform(0.7, 1.8) - ground_texture(rng, shape, diameter / 11 / steps)),
            rng.uniform(0, 0.4),
            1,
        )
    width = log_uniform(
        rng, max(diameter / (45 if is_section else 80), 0.35), diameter / (11 if is_section else 8)
    )
    width = width * np.exp(rng.uniform(0, 0.4) * ground_texture(rng, shape, diameter / 3 / steps))
    return crest * np.exp(-0.5 * (depth / width) ** rng.choice([1.2, 2, 2, 3])), depth


def _contents(
    rng: np.random.Generator,
    labels: np.ndarray,
    depth: np.ndarray,
    steps: np.ndarray,
    diameter: float,
    is_section: bool,
) -> np.ndarray:
    """Return the light inside the cells."""
    shape, count, per_cell = labels.shape, labels.max() + 1, diameter**-labels.ndim
    light = (rng.random(count) ** 2 * rng.choice([0, 0.15, 0.4, 0.8 if not is_section else 0.4]))[labels]
    if is_section or rng.random() < 0.5:  # grain
        grain = ground_texture(rng, shape, max(diameter / log_uniform(rng, 8, 50), 0.7) / steps)
        if is_section:  # filaments that run along some cells
            streaks = ground_texture(
                rng, shape, np.array((1, 1, 5)[-labels.ndim :]) * max(diameter / 35, 0.7) / steps
            )
            grain = np.where((rng.random(count) < 0.25)[labels], streaks, grain)
        light += (
            0.15
            + log_uniform(rng, 0.05, 0.15 if is_section else 0.2)
            * grain
            * rng.uniform(0.5, 1.3, count)[labels]
        )
    if is_section or rng.random() < 0.3:  # vesicles, which crowd in some places
        crowd = ground_texture(rng, shape, diameter / 3 / steps) > rng.uniform(-2, 0.7)
        vesicles = dots(
            rng,
            shape,
            steps,
            log_uniform(rng, 1, 40 if is_section else 6) * per_cell,
            diameter / rng.uniform(15, 45),
        )
        light += (rng.uniform(0.15, 0.55) if is_section else log_uniform(rng, 0.4, 4)) * vesicles * crowd
    if rng.random() < (0.6 if is_section else 0.12):  # mitochondria, or nuclei
        field = ground_texture(rng, shape, diameter / rng.uniform(3, 6) / steps)
        body = ndimage.gaussian_filter(
            1.0 * ((field > rng.uniform(0.9, 1.8)) & (depth > diameter / 6)), diameter / 30 / steps
        )
        inner = rng.uniform(0.3, 0.8) + 0.15 * ground_texture(rng, shape, max(diameter / 35, 0.7) / steps)
        light = light * (1 - body) + body * inner + rng.uniform(0, 1.6) * body * (1 - body)
    return np.where(labels > 0, light, rng.choice([0, 0, -0.2, 0.1]))


def _colonies(rng: np.random.Generator) -> Sample:
    """Return packed rods as phase contrast shows them: dark, in a bright halo."""
    width = log_uniform(rng, 4.5, 18)
    shape = (int(min(22 * width, 260)),) * 2
    inside = ground_texture(rng, shape, width * rng.uniform(1.5, 5)) > rng.uniform(-0.6, 1.8)
    angles, longest = (
        rng.uniform(0.3, 1.2) * ground_texture(rng, shape, 4 * width) + rng.uniform(0, 3),
        rng.uniform(1, 4.5),
    )
    labels, count, reach = np.zeros(shape, np.int32), 0, int(3.2 * width) + 1
    for y, x in rng.permutation(np.argwhere(inside))[:3500]:
        if labels[y, x]:
            continue
        box = np.s_[max(y - reach, 0) : y + reach, max(x - reach, 0) : x + reach]
        rows, columns = np.indices(labels[box].shape)
        turned = (columns + box[1].start - x + 1j * (rows + box[0].start - y)) * np.exp(1j * angles[y, x])
        half = width * longest * rng.uniform(0.35, 1) / 2
        rod = np.hypot(np.maximum(np.abs(turned.real) - half, 0), turned.imag) < width / 2
        if (labels[box][rod] > 0).mean() < 0.14:
            count += 1
            labels[box][rod & (labels[box] == 0)] = count
    # Rods in a colony press together, and close the narrow gaps between them.
    closed = ndimage.gaussian_filter(1.0 * (labels > 0), width / 2) > 0.55
    labels = np.where(
        closed, skimage.segmentation.expand_labels(labels, width * rng.uniform(0.1, 0.4)), labels
    )
    within = ndimage.distance_transform_edt(~skimage.segmentation.find_boundaries(labels)) + 0.5
    thickness = (1 - (1 - np.minimum(2 * within / width, 1)) ** 2) ** rng.uniform(0.15, 0.7) * (labels > 0)
    thickness *= rng.uniform(0.95, 1.05, count + 1)[labels] + rng.uniform(0, 0.06) * ground_texture(
        rng, shape, width / 3
    )
    body = ndimage.gaussian_filter(thickness, width * rng.uniform(0.08, 0.2))
    light = (
        1.2 - body + rng.uniform(0.2, 0.8) * ndimage.gaussian_filter(body, width * log_uniform(rng, 0.4, 3))
    )
    light += rng.uniform(0, 0.6) * (
        ndimage.gaussian_filter(body, width * rng.uniform(0.5, 1.2))
        - ndimage.gaussian_filter(body, 3 * width)
    )
    light += rng.uniform(0, 0.15) * ground_texture(rng, shape, 8 * width)
    if rng.random() < 0.5:  # a mottled ground
        light += log_uniform(rng, 0.008, 0.06) * ground_texture(rng, shape, width * rng.uniform(0.2, 0.8))
    image = photograph(rng, light, log_uniform(rng, 0.003, 0.04))
    return Sample(image, skimage.segmentation.relabel_sequential(labels)[0], weight=2)
