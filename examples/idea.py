"""The idea in one picture: an image, the critical cells of its flooding sequence, and its basins."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import floodmorse as fm
from floodmorse.plots import plot_basins, plot_critical_cells

image = fm.read_image(Path(__file__).parents[1] / "images/membranes.png")[90:210, 120:280]
relief, _ = fm.make_relief(image, "intensity", smooth=2.5)  # the walls are its ridges
depth = 10  # in grey levels: shallower pools are noise

figure, axes = plt.subplots(1, 3, figsize=(12, 3.7), layout="constrained")
for ax in axes[:2]:
    plot_basins(image, np.zeros(image.shape, int), ax=ax)
plot_critical_cells(fm.flood(fm.Stack.from_image(relief)), persistence=depth, ax=axes[1])
axes[1].get_legend().set_title(None)
plot_basins(image, fm.segment(relief, persistence=depth), ax=axes[2])
for ax, title in zip(axes, ("The image", "Its critical cells", "A basin for each minimum"), strict=True):
    ax.set_title(title)
figure.savefig("idea.png", dpi=110)
