"""Draw movie.tif: made-up nuclei that wander and change in brightness, and one that divides."""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

rng = np.random.default_rng(0)
starts = 32 + 48 * np.indices((3, 4)).reshape(2, -1).T + rng.uniform(-6, 6, (12, 2))
paths = starts + np.cumsum(rng.normal(0, 1, (12, 2)) + rng.normal(0, 1, (12, 12, 2)), axis=0)
levels, trends = rng.uniform(60, 120, 12), rng.uniform(-3, 6, 12)
y, x = np.mgrid[:160, :208]

frames = np.zeros((12, *y.shape))
for time, frame in enumerate(frames):
    for number, (row, column) in enumerate(paths[time]):
        has_divided = number == 5 and time >= 6
        for shift in (-3 - time, 3 + time) if has_divided else (0,):
            inside = np.hypot(y - row, x - column - shift) < (7 if has_divided else 10)
            frame[inside] = levels[number] + trends[number] * time
movie = rng.poisson(10 + ndimage.gaussian_filter(frames, (0, 1, 1))).clip(0, 255).astype(np.uint8)
metadata = {"axes": "TYX", "finterval": 600}
tifffile.imwrite(Path(__file__).with_name("movie.tif"), movie, imagej=True, metadata=metadata)
