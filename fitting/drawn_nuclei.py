"""Draw fields of nuclei, with the variety and the accidents that the labelled sets lack."""

import numpy as np
import skimage
from camera import dots, ground_texture, log_uniform, photograph
from scipy import ndimage


def draw_field(rng: np.random.Generator, ndim: int) -> tuple[np.ndarray, np.ndarray, tuple[float, ...]]:
    """Return an image, its labels and its spacing."""
    diameter = log_uniform(rng, 4.5, 80) if ndim == 2 else log_uniform(rng, 7, 26)
    side = int(np.clip(diameter * rng.uniform(5, 11), 100, 380) if ndim == 2 else 4 * diameter + 12)
    steps = np.ones(ndim)
    shape = (side,) * ndim
    if ndim == 3:
        steps[0] = min(rng.choice([1, 1, 1.5, 2, 3, 5]), diameter / 3)
        shape = (max(int(diameter * rng.choice([0.7, 1.6, 2.5, 3]) / steps[0]), 3), side, side)
    plain = rng.random() < 0.15  # even, round nuclei, as beads or a test pattern are
    labels, depth = _place(rng, shape, steps, diameter, plain)
    light = _stain(rng, labels, depth, steps, diameter, plain) + _clutter(rng, labels, steps, diameter)
    blur = log_uniform(rng, 0.5, max(diameter / 12, 0.8)) * np.array((log_uniform(rng, 1, 4), 1, 1)[-ndim:])
    if rng.random() < 0.05 and (labels > 0).mean() < 0.35:  # a mask
        return labels > 0, labels, tuple(steps)
    if rng.random() < 0.05 and (labels > 0).mean() < 0.35:  # a map of probabilities
        odds = rng.uniform(8, 24) * (ndimage.gaussian_filter(1.0 * (labels > 0), blur / steps) - 0.5)
        odds += rng.uniform(0.3, 1.3) * ground_texture(rng, shape, diameter / rng.uniform(3, 8) / steps)
        return 1 / (1 + np.exp(-odds)), labels, tuple(steps)
    if ndim == 3 and rng.random() < 0.4:  # the glow of each nucleus in far slices
        spread = diameter * np.array([rng.uniform(0.7, 2), *[rng.uniform(0.1, 0.3)] * 2])
        light = light + rng.uniform(0.1, 0.8) * ndimage.gaussian_filter(light, spread / steps)
    light = ndimage.gaussian_filter(light, blur / steps * (rng.random() < 0.93))
    noisiest = min(diameter / 30, 0.8) * (ndim - 1) ** 1.3
    return photograph(rng, light, log_uniform(rng, noisiest / 150, noisiest)), labels, tuple(steps)


def draw_section(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the amount of nuclear stain in a tissue, which stains all over, and the labels."""
    diameter = log_uniform(rng, 10, 48)
    shape, steps = (int(np.clip(8 * diameter, 110, 300)),) * 2, np.ones(2)
    labels, depth = _place(rng, shape, steps, diameter, plain=False, crowdings=(0.15, 0.3, 0.6, 1.5))
    count = labels.max() + 1

    # Nuclei run from solid to pale bladders with a stained rim, clumps of chromatin and a nucleolus.
    is_pale = rng.random(count) < rng.choice([0.05, 0.4, 0.8])
    body = np.where(is_pale, rng.uniform(0.15, 0.7, count), rng.lognormal(0.1, 0.25, count))[labels]
    rim = depth > 1 - max(rng.uniform(0.1, 0.25), 2.5 / diameter)
    nuclei = np.where(
        rim, np.maximum(body, rng.uniform(0.5, 1) + 0.2 * ground_texture(rng, shape, diameter / 8)), body
    )
    nuclei += (0.1 + rng.uniform(0.05, 0.25) * is_pale[labels]) * ground_texture(
        rng, shape, max(diameter / 22, 0.7)
    )
    nuclei += rng.uniform(0, 1) * is_pale[labels] * dots(rng, shape, steps, 2 / diameter**2, diameter / 13)

    near = ndimage.gaussian_filter(1.0 * (labels > 0), diameter / 2)
    tissue = rng.uniform(0, 0.6) * near + rng.uniform(0, 0.1) * ground_texture(rng, shape, diameter)
    for grain in (diameter / 22, diameter / 9):
        tissue += rng.uniform(0.01, 0.09) * ground_texture(rng, shape, max(grain, 0.6))
    if rng.random() < 0.5:  # collagen
        tissue += rng.uniform(0.03, 0.14) * ground_texture(rng, shape, diameter * np.array([1 / 16, 0.7]))
    if rng.random() < 0.4:  # the walls of clear cells
        tissue += rng.uniform(0.1, 0.4) * np.exp(-((8 * ground_texture(rng, shape, diameter / 2)) ** 2))
    if rng.random() < 0.7:  # lumens and clefts
        clefts = ground_texture(rng, shape, diameter * log_uniform(rng, 0.12, 1)) - 2 * near > rng.uniform(
            -0.3, 1.2
        )
        tissue = np.where(clefts, rng.uniform(-0.5, 0), tissue)
    stain = ndimage.gaussian_filter(np.where(labels > 0, nuclei + 0.3 * near, tissue), rng.uniform(0.5, 1.3))
    return stain + log_uniform(rng, 0.01, 0.08) * ground_texture(rng, shape, rng.uniform(0, 1)), labels


def draw_empty_field(rng: np.random.Generator, ndim: int) -> tuple[np.ndarray, np.ndarray, tuple[float, ...]]:
    """Return what `draw_field` does, for noise of some grain and uneven light alone."""
    shape = (170, 170) if ndim == 2 else (20, 56, 56)
    light = rng.choice([0, 0, 3]) * (3 + ground_texture(rng, shape, log_uniform(rng, 12, 60)))
    light += rng.choice([0, 1, 1, 1]) * ground_texture(rng, shape, log_uniform(rng, 0.7, 8))
    return photograph(rng, light, log_uniform(rng, 0.003, 1)), np.zeros(shape, np.int32), (1.0,) * ndim


def _place(
    rng: np.random.Generator,
    shape: tuple[int, ...],
    steps: np.ndarray,
    diameter: float,
    plain: bool,
    crowdings: tuple[float, ...] = (0.03, 0.08, 0.15, 0.3, 0.3, 0.5, 1.5),
) -> tuple[np.ndarray, np.ndarray]:
    """Return the labels, and each pixel's distance from its nucleus's centre as a share of the radius.

    One of the `crowdings` says how many nuclei are tried for each square of their width.
    """
    ndim, extent = len(shape), np.array(shape) * steps
    room = np.prod(extent / diameter + 0.5)
    count = int(room * rng.choice(crowdings))
    spread, longest = rng.choice([0.08, 0.15, 0.25]), rng.choice([1.1, 1.5, 2, 3.2], p=[0.25, 0.4, 0.25, 0.1])
    sizes = np.ones(count)
    if rng.random() < (0.7 if plain else 0.3):  # a second kind of nucleus, of another size
        other = rng.choice([0.16, 0.2, 0.25, 0.4]) if diameter > 28 else rng.choice([0.5, 2, 3, 4, 5])
        others = rng.uniform(0.2, 2) * min(count, 15) / max(other, 1) ** 1.3
        sizes = np.append(
            sizes[: int(0.3 * room) + 1], np.full(int(np.ceil(others)), max(other, 7 / diameter))
        )
    elif ndim == 2 and diameter > 14 and rng.random() < 0.15:  # particles of all sizes
        sizes = np.maximum(np.exp(rng.uniform(-1.2, 1.2, count)), 6 / diameter)
    sizes *= np.exp(rng.normal(0, 0.03 if plain else spread, len(sizes)))
    longest = 1.05 if plain else longest
    closest, clumping = rng.uniform(0.8, 1.2), rng.choice([0, 0.4, 0.8])
    flat = log_uniform(rng, 0.35, 1.8) if rng.random() < 0.6 else 1
    wobble = rng.uniform(0, 0 if plain else 0.1) * ground_texture(
        rng, shape, diameter / rng.uniform(5, 9) / steps
    )
    lobed = 0 if plain or diameter < 18 else rng.choice([0, 0.2, 0.4])

    labels, depth = np.zeros(shape, np.int32), np.full(shape, np.inf, np.float32)
    centres, radii = np.empty((0, ndim)), np.empty(0)
    for radius in np.sort(sizes)[::-1] * diameter / 2:
        for _ in range(12):
            centre = rng.uniform(-0.6 * radius, extent + 0.6 * radius)
            if len(radii) and rng.random() < clumping:
                way, friend = rng.standard_normal(ndim), rng.integers(len(radii))
                centre = (
                    centres[friend] + way / np.linalg.norm(way) * (radii[friend] + radius) * closest * 1.02
                )
            apart = np.linalg.norm(centres - centre, axis=1) >= closest * (radii + radius)
            if apart.all() and (centre > -radius).all() and (centre < extent + radius).all():
                break
        else:
            continue
        centres, radii = np.vstack([centres, centre]), np.append(radii, radius)
        stretch, angle = rng.uniform(1, longest) ** 0.5, rng.uniform(0, np.pi)
        reach = 1.3 * radius * max(stretch, flat if ndim == 3 else 1)
        box = tuple(
            slice(max(int((c - reach) / s), 0), max(int((c + reach) / s) + 2, 0))
            for c, s in zip(centre, steps, strict=True)
        )
        *z, y, x = (
            (grid + part.start) * step - at
            for grid, part, step, at in zip(np.indices(labels[box].shape), box, steps, centre, strict=True)
        )
        turned = (x + 1j * y) * np.exp(1j * angle)
        squared = (turned.real / stretch) ** 2 + (turned.imag * stretch) ** 2 + (z[0] / flat if z else 0) ** 2
        own = np.sqrt(squared) / radius + wobble[box] * min(diameter / 2 / radius, 1)
        if rng.random() < lobed:  # one or two notches, as in a kidney or a lobed nucleus
            for _ in range(rng.integers(1, 3)):
                aside = np.angle(turned * np.exp(2j * np.pi * rng.random())) / rng.uniform(0.15, 0.5)
                own *= 1 + rng.uniform(0.2, 0.8) * np.exp(-(aside**2))
        taken = (own < 1) & (own < depth[box])
        labels[box][taken], depth[box][taken] = len(radii), own[taken]
    return skimage.segmentation.relabel_sequential(labels)[0], np.minimum(depth, 1)


def _stain(
    rng: np.random.Generator,
    labels: np.ndarray,
    depth: np.ndarray,
    steps: np.ndarray,
    diameter: float,
    plain: bool,
) -> np.ndarray:
    """Return the light of the nuclei. The dimmest are about 1."""
    count, shape = labels.max() + 1, labels.shape
    brightness = np.exp(rng.normal(0, rng.choice([0.03, 0.2, 0.4]), count))
    if rng.random() < 0.2:
        brightness *= log_uniform(rng, 3, 30) ** rng.random(count)
    elif rng.random() < 0.15:
        brightness *= np.where(rng.random(count) < 0.2, log_uniform(rng, 3, 30), 1)
    if plain:
        return brightness[labels] * (labels > 0)
    light = np.sqrt(1 - rng.choice([0, 0, 0.5, 0.85]) * depth.clip(0, 1) ** 2)
    if diameter > 10:
        if rng.random() < 0.18:  # a stained rim
            light = np.where(depth > 1 - max(rng.uniform(0.1, 0.3), 3 / diameter), 2, rng.uniform(0.2, 1.4))
        if rng.random() < 0.6:  # chromatin
            grain = max(diameter / log_uniform(rng, 7, 30), 0.7)
            light = light * np.exp(log_uniform(rng, 0.08, 0.9) * ground_texture(rng, shape, grain / steps))
        if rng.random() < 0.25:  # nucleoli
            holes = (ground_texture(rng, shape, diameter / 10 / steps) > 1) & (depth < 0.7)
            light = light * np.where(holes, rng.uniform(0.05, 0.6), 1)
        if rng.random() < 0.25:
            foci = dots(
                rng, shape, steps, rng.uniform(2, 15) / diameter**labels.ndim, diameter / rng.uniform(14, 35)
            )
            light = light + log_uniform(rng, 1, 8) * foci
    if rng.random() < 0.5:  # a seam where nuclei meet
        highest = ndimage.maximum_filter(labels, 3 if diameter > 14 else 2)
        light = light * np.where(highest != labels, rng.uniform(0, 0.8), 1)
    return light * brightness[labels] * (labels > 0)


def _clutter(rng: np.random.Generator, labels: np.ndarray, steps: np.ndarray, diameter: float) -> np.ndarray:
    """Return the light of whatever is not a nucleus."""
    shape, per_nucleus = labels.shape, diameter**-labels.ndim
    light, places = np.zeros(shape), np.indices(shape)
    if rng.random() < 0.4:  # uneven light
        light += log_uniform(rng, 0.03, 1.5) * (
            3 + ground_texture(rng, shape, rng.uniform(1, 4) * diameter / steps)
        )
    if rng.random() < 0.15:  # a slope
        light += log_uniform(rng, 0.05, 0.7) * places[rng.integers(-2, 0)] / diameter
    if rng.random() < 0.45:  # haze
        light += log_uniform(rng, 0.03, 0.4) * dots(
            rng, shape, steps, 0.1 * per_nucleus, diameter * log_uniform(rng, 0.33, 0.7)
        )
    if rng.random() < 0.3:  # cytoplasm
        body = ndimage.gaussian_filter(1.0 * (labels > 0), diameter * rng.uniform(0.3, 0.7) / steps)
        if rng.random() < 0.5:
            body = 0.5 * (body * np.exp(0.4 * ground_texture(rng, shape, diameter / 3 / steps)) > 0.08)
        light += (
            rng.uniform(0.1, 0.8) * body * np.exp(0.2 * ground_texture(rng, shape, diameter / 10 / steps))
        )
    if rng.random() < 0.3 and diameter > 11:  # dust
        density = log_uniform(rng, 0.01, 2) * per_nucleus
        brightness = log_uniform(rng, 0.5, 50 if density < 0.05 * per_nucleus else 5)
        if rng.random() < 0.3 and diameter > 24:
            light += brightness * ndimage.maximum_filter(rng.random(shape) < density, 3)
        else:
            light += brightness * dots(rng, shape, steps, density, min(diameter / rng.uniform(14, 40), 1.8))
    if rng.random() < 0.12:  # fibres
        line = ground_texture(rng, shape, 3 * diameter / steps) - 1
        light += log_uniform(rng, 0.2, 3) * np.exp(-((line * rng.uniform(20, 60)) ** 2))
    if rng.random() < 0.1:  # a seam between tiles, or a band
        along = places[rng.integers(-2, 0)] - rng.uniform(0, shape[-1])
        light += log_uniform(rng, 0.2, 3) * ((along > 0) & (along < rng.choice([2, 4, 1000])))
    return light
