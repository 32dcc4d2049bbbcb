"""Learn fibroblasts in phase contrast from three labelled fields, and segment a folder of them."""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

import floodmorse as fm
from floodmorse.plots import plot_basins

samples = Path(__file__).parents[1] / "images"
labelled = sorted((samples / "phase_labels").glob("*.png"))
model = fm.learn(
    [fm.read_image(samples / "phase" / path.name) for path in labelled],
    [fm.read_image(path) for path in labelled],
)
print(model)

figure, axes = plt.subplots(1, 2, figsize=(12, 6.3), layout="constrained")
with tempfile.TemporaryDirectory() as results:
    fm.segment_files(samples / "phase", results, model=model)
    for name, ax in zip(("field_4", "field_5"), axes, strict=True):
        image, labels = (
            fm.read_image(samples / f"phase/{name}.png"),
            fm.read_image(f"{results}/{name}_labels.tif"),
        )
        plot_basins(image, labels, ax=ax).set_title(
            f"{labels.data.max()} cells in {name}, which has no labels"
        )
figure.savefig("learn.png")
