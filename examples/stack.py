"""Find the nuclei of a 3D stack, with the spacing that its file gives."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import floodmorse as fm
from floodmorse.plots import plot_slices

image = fm.read_image(Path(__file__).parents[1] / "images/nuclei_3d.tif")
print(image.axes, image.data.shape, image.spacing)

labels = fm.segment_nuclei(image)
volumes = np.bincount(labels.ravel())[1:] * np.prod(list(image.spacing.values()))

plot_slices(image, labels)
plt.suptitle(f"{len(volumes)} nuclei, of median volume {np.median(volumes):.0f} µm³")
plt.savefig("stack.png")
