"""Choose a persistence threshold: build the hierarchy once, and cut it as often as you like."""

from pathlib import Path

import matplotlib.pyplot as plt
from scipy import ndimage

import floodmorse as fm
from floodmorse.plots import plot_basins, plot_diagram, plot_thresholds

image = fm.read_image(Path(__file__).parents[1] / "images/nuclei.tif").data[:256, :256]
relief = -ndimage.gaussian_filter(image.astype(float), 1.5)  # upside down, so that nuclei are basins

tree = fm.hierarchy(relief)
auto = tree.auto_persistence

figure, axes = plt.subplot_mosaic("aabbcc;dddeee", figsize=(12, 9), layout="constrained")
for name, depth in zip("abc", (0, auto, 15 * auto), strict=True):
    labels = tree.cut(persistence=depth)
    plot_basins(image, labels, alpha=0.15, ax=axes[name])
    axes[name].set_title(f"persistence {depth:.3g}{' (auto)' * (depth == auto)}: {labels.max()} regions")

plot_thresholds(tree, ax=axes["d"]).set_title("Every threshold at once")
diagram = fm.flood(fm.Stack.from_image(relief)).persistence()
plot_diagram(diagram, persistence=auto, ax=axes["e"]).set_title("Noise lies near the diagonal")
figure.savefig("threshold.png")
