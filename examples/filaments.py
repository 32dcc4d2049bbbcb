"""Trace the neurites of a neuron, and chart the lengths of their branches."""

from pathlib import Path

import matplotlib.pyplot as plt

import floodmorse as fm

image = fm.read_image(Path(__file__).parents[1] / "images" / "neuron.tif")
found = fm.segment_filaments(image, diameter=6, full_output=True)
lengths = found.columns["physical_length"]

figure, (picture, chart) = plt.subplots(1, 2, figsize=(12, 6), layout="constrained")
picture.imshow(image.data, cmap="gray", vmax=4000)
for label, (line, length) in enumerate(zip(found.lines, lengths, strict=True), 1):
    (drawn,) = picture.plot(line[:, 1], line[:, 0], linewidth=1.5)
    chart.barh(label, length, color=drawn.get_color())
picture.set(title=f"{len(lengths)} branches, {lengths.sum():.0f} µm in all", xticks=[], yticks=[])
chart.set(xlabel="length in µm", ylabel="branch")
figure.savefig("filaments.png")
