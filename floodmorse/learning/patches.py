"""Choose a bounded number of places: altered ones to fit on, and plain ones to score on."""

import itertools

import numpy as np
from scipy import ndimage

from floodmorse.imaging.filters import blur
from floodmorse.imaging.resampling import enlarge
from floodmorse.learning.census import Census, Patch, Place

_FITTED, _SCORED = 1_000_000, 1_000_000  # working pixels in all the patches of each kind
_MOST_PATCHES = 300
_ALTERED_SIDE, _PLAIN_SIDE = {2: 144, 3: 48}, {2: 512, 3: 128}  # in working units
_MARGIN = 16  # around a known part, which its pixels need for their features
_ANYWHERE = 0.3  # the share of altered patches that need not be on an object, so that they meet debris

_ZOOM, _STRETCH, _GAIN, _GAMMA = 0.4, 0.15, 0.5, 0.3  # the greatest logarithms of these changes
_MIX, _SHADE, _NOISE = 0.15, 0.2, 0.05
_BY_SIZE = 0.7  # the power of its object's size by which a pixel matters less


def altered_patches(census: Census, rng: np.random.Generator) -> list[Patch]:
    """Return patches as other images of the same kind might look, most of them around an object."""
    grid, patches = census.grid, []
    sides = np.r_[np.ones(3 - grid.ndim), _ALTERED_SIDE[grid.ndim] / grid.steps[-grid.ndim :]]
    # Small images give small patches, and so more of them.
    usual = np.minimum(sides, np.divide(census.shapes, census.factors)).prod(axis=1).mean()
    count = int(census.effort * min(_FITTED / usual, _MOST_PATCHES))
    chosen = np.resize(rng.permutation(len(census.owners)), count)
    anywhere = rng.random(len(chosen)) < _ANYWHERE
    owners = np.where(anywhere, rng.integers(len(census.shapes), size=len(chosen)), census.owners[chosen])
    for at in np.argsort(owners, kind="stable").tolist():  # so that each example is read once
        index, centre = int(owners[at]), census.centres[chosen[at]]
        if anywhere[at]:
            centre, own = rng.integers(*census.bounds[index]), census.centres[census.owners == index]
            if len(own) and not census.example(index).known[tuple(centre)]:
                centre = rng.choice(own)
        shape = census.shapes[index]
        zoom = np.exp(rng.uniform(-_ZOOM, _ZOOM) + rng.uniform(-_STRETCH, _STRETCH, 3))
        factors = census.factors[index] * np.where(shape > 1, zoom, 1)
        extent = np.minimum(np.ceil(sides * factors), shape).astype(int)
        start = (centre - extent * rng.uniform(0.2, 0.8, 3)).clip(0, shape - extent).astype(int)
        patch = census.patch(Place(index, start, extent, factors))
        patches.append(patch._replace(channels=_altered(patch.channels, grid.steps, rng)))
    return patches


def plain_places(census: Census, rng: np.random.Generator) -> list[Place]:
    """Return tiles of the known parts: all of them, or a random share if they are many."""
    steps, tiles = census.grid.steps, []
    for index, (factors, (low, high)) in enumerate(zip(census.factors, census.bounds, strict=True)):
        margin = (_MARGIN / steps * factors).astype(int)
        low, high = np.maximum(low - margin, 0), np.minimum(high + margin, census.shapes[index])
        counts = np.ceil((high - low) / factors * steps / _PLAIN_SIDE[census.ndim] - 0.25).clip(1).astype(int)
        extent = (high - low) // counts
        places = (
            Place(index, low + extent * at, extent, factors) for at in itertools.product(*map(range, counts))
        )
        tiles += [place for place in places if census.example(index).known[place.box].any()]
    order = rng.permutation(len(tiles))
    pixels = np.array([(tile.extent / tile.factors).prod() for tile in tiles])[order]
    return [tiles[at] for at in np.sort(order[pixels.cumsum() - pixels < _SCORED])]


def targets(patch: Patch, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the three maps that are to be predicted, and how much each pixel matters.

    The maps are the foreground, the depth of a pixel as a share of its object's greatest, and a thin rim
    inside each outline. The rim parts small objects from large ones, whose depth rises too slowly to do it.
    A pixel of a small object matters more, since the score counts objects, and so does the ground beside it.
    """
    labels, unknown = patch.labels, patch.folds < 0
    depth, rim, weights = np.zeros((3, *labels.shape), np.float32)
    for label, tight in enumerate(ndimage.find_objects(labels), 1):
        if tight is None:
            continue
        box = tuple(slice(max(part.start - 1, 0), part.stop + 1) for part in tight)
        own = labels[box] == label
        inside = own | unknown[box]  # where the labelling stops, an object need not
        if not inside.all():
            distances = ndimage.distance_transform_edt(inside, steps)[own]
            depth[box][own], rim[box][own] = distances / distances.max(), np.exp(-((distances - 1) ** 2) / 4)
            weights[box][own] = max(distances.size, 30) ** -_BY_SIZE
    foreground = labels > 0
    if weights.any():
        weights /= weights[foreground].mean()
    weights = np.where(foreground, weights, 2 * blur(weights, 3 / steps)).clip(0.15)
    return np.stack([foreground, depth, rim]), weights * ~unknown


def _altered(channels: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Change the response curve, the colours, the focus, the gain, the lighting and the noise."""
    count, shape = len(channels), channels.shape[1:]

    def uneven() -> np.ndarray:
        factors = np.minimum(32, shape)
        return enlarge(rng.standard_normal(-(-np.array(shape) // factors), np.float32), factors, shape)

    power = float(np.exp(rng.uniform(-_GAMMA, _GAMMA)))
    channels = np.sign(channels) * 0.3 * ((np.abs(channels) / 0.3 + 0.1) ** power - 0.1**power)
    mixture = np.eye(count) + rng.uniform(-_MIX, _MIX, (count, count))
    channels = np.tensordot(mixture.astype(np.float32), channels, 1)
    if rng.random() < 0.5:
        sigmas = rng.uniform(0.4, 1.3) / steps
        channels = np.stack([blur(channel, sigmas) for channel in channels])
    channels = channels * np.exp(rng.uniform(-_GAIN, _GAIN) + _SHADE * uneven())
    channels += _SHADE / 5 * uneven() + _SHADE / 2 * rng.uniform(-1, 1, (count, 1, 1, 1))
    if rng.random() < 0.5:
        channels += rng.uniform(0, _NOISE) * rng.standard_normal(channels.shape, np.float32)
    return channels
