"""Draw membranes.png: a made-up sheet of cells with stained walls, uneven light and a camera's noise."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from scipy import ndimage, spatial

SHAPE, CELLS = (300, 400), 130
rng = np.random.default_rng(0)


def waves(length: float) -> np.ndarray:
    """Return smooth noise of deviation 1."""
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), length)
    return field / field.std()


# Each pixel belongs to the nearest centre. Centres move to the middle of their cells, and the walls are bent.
places = np.stack([along + 1.5 * waves(10) for along in np.indices(SHAPE)], axis=-1)
centres = rng.random((CELLS, 2)) * SHAPE
for _ in range(3):
    distances, nearest = spatial.KDTree(centres).query(places, 2)
    centres = np.array([places[nearest[..., 0] == cell].mean(axis=0) for cell in range(CELLS)])

strengths = rng.lognormal(0, 0.3, (CELLS, CELLS))[nearest.min(axis=-1), nearest.max(axis=-1)]
walls = strengths * np.exp(-((np.diff(distances)[..., 0] / 2.5) ** 2) + 0.25 * waves(2))
bodies = rng.uniform(0.08, 0.2, CELLS)[nearest[..., 0]] * np.exp(0.3 * waves(2))
vesicles = 12 * ndimage.gaussian_filter(1.0 * (rng.random(SHAPE) < 0.001), 1.5)
light = np.linspace(1, 0.45, SHAPE[1]) * ndimage.gaussian_filter(walls + bodies + vesicles, 1)
photograph = 4 * rng.poisson(45 * light) + rng.normal(8, 2, SHAPE)
iio.imwrite(Path(__file__).with_name("membranes.png"), photograph.clip(0, 255).astype(np.uint8))
