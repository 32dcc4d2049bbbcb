"""Trace the ridges that part the basins of a relief, and watch the water rise to them."""

from pathlib import Path

import matplotlib.pyplot as plt

import floodmorse as fm
from floodmorse.plots import plot_critical_cells, plot_separatrices, save_flood

image = fm.read_image(Path(__file__).parents[1] / "images/nuclei.tif").data[:200, :200]
relief, _ = fm.make_relief(image, "inverted", smooth=3)  # nuclei are basins, and the gaps are ridges
depth = 2

sequence = fm.flood(fm.Stack.from_image(relief))

figure, axes = plt.subplots(1, 2, figsize=(12, 7), layout="constrained")
titles = {"ridges": "Ridges climb from saddles to maxima", "valleys": "Valleys fall from saddles to minima"}
for ax, (kind, title) in zip(axes, titles.items(), strict=True):
    ax.imshow(image, cmap="gray")
    plot_separatrices(sequence.separatrices(kind, persistence=depth), ax=ax)
    plot_critical_cells(sequence, persistence=depth, ax=ax)
    ax.set_title(title)
figure.suptitle("The relief is the image inverted: a bright nucleus is a minimum")
figure.savefig("ridges.png")

save_flood("ridges.gif", relief, fm.segment(relief, persistence=depth), frames=16)
