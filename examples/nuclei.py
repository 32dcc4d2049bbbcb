"""Find the nuclei of a plane in four ways, and score each against reference labels."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from skimage.feature import peak_local_max
from skimage.filters import threshold_li
from skimage.segmentation import watershed

import floodmorse as fm
from floodmorse.plots import plot_basins

images = Path(__file__).parents[1] / "images"
image = fm.read_image(images / "nuclei.tif").data
reference = fm.read_image(images / "nuclei_labels.tif").data

# A watershed needs a mask, and a relief whose basins are the objects. Both libraries get the same ones.
smooth = ndimage.gaussian_filter(image.astype(float), 1)
mask, relief = smooth > threshold_li(smooth), -smooth

# The usual cure for too many regions: markers at the peaks of the distance to the background.
distance = ndimage.distance_transform_edt(mask)
peaks = peak_local_max(distance, min_distance=6, exclude_border=False)  # 6 scores best on this image
markers = np.zeros(image.shape, int)
markers[tuple(peaks.T)] = np.arange(1, len(peaks) + 1)

results = {
    "scikit-image\nwatershed without markers": watershed(relief, mask=mask),
    "scikit-image\nwatershed with tuned markers": watershed(-distance, markers, mask=mask),
    'floodmorse\nsegment, persistence="auto"': fm.segment(relief, mask=mask, persistence="auto"),
    "floodmorse\nsegment_nuclei, no settings": fm.segment_nuclei(image),
}

figure, axes = plt.subplots(1, 4, figsize=(12, 4), layout="constrained")
corner = np.s_[:256, :256]
for ax, (title, labels) in zip(axes, results.items(), strict=True):
    scores = fm.compare(labels, reference)
    print(title.replace("\n", ", "), scores)
    plot_basins(image[corner], labels[corner], ax=ax).set_title(title, size=13)
    ax.set_xlabel(f"{scores.n_regions} regions, F1 {scores.f1:.2f}", size=13)
note = f"A quarter of the image is shown. The scores are for all of it, with {scores.n_reference} nuclei."
figure.supxlabel(note, size=11, color="0.3")
figure.savefig("nuclei.png")
