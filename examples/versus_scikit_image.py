"""Compare the basins with scikit-image's. They are the same, except where pixels of equal value tie."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage.segmentation import watershed

import floodmorse as fm
from floodmorse.plots import plot_comparison

image = fm.read_image(Path(__file__).parents[1] / "images/nuclei.tif").data
floats = -ndimage.gaussian_filter(image.astype(float), 3)[:200, :200]
reliefs = {
    "As floats, no two pixels tie": floats,
    "Rounded, the relief has plateaus to share out": np.round(floats),
}

figure = plt.figure(figsize=(12, 9), layout="constrained")
for row, (title, relief) in zip(figure.subfigures(2), reliefs.items(), strict=True):
    ours, theirs = fm.segment(relief), watershed(relief)
    print(f"{title}: {fm.compare(ours, theirs).agreement:.1%} of pixels agree")
    plot_comparison(-relief, ours, theirs, ax=row.subplots(1, 3))
    row.suptitle(title, weight="bold")
figure.savefig("versus_scikit_image.png")
