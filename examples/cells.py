"""Find whole cells around their nuclei, and count those in mitosis by their phospho-histone H3."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import floodmorse as fm
from floodmorse.plots import plot_basins

path = Path(__file__).parents[1] / "images" / "cells.tif"
dna, ph3, actin = (fm.read_image(path, channel=name).data for name in ("DNA", "PH3", "actin"))

found = fm.segment_cells(actin, nuclei=dna, full_output=True)
table = fm.measure(found.labels, {"dna": dna, "ph3": ph3}, nuclei=found.nuclei)

# The mark is on the chromosomes of mitotic cells only, so these lie far above the typical nucleus.
level = table["nucleus_mean_intensity_ph3"]
is_mitotic = level > 3 * np.median(level)
print(f"{is_mitotic.sum()} of {len(level)} cells are positive for phospho-histone H3")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(14, 5), layout="constrained")
corner = np.s_[:256, :256]
plot_basins(dna[corner], found.nuclei[corner], ax=left).set_title("Nuclei, on DNA")
plot_basins(actin[corner], found.labels[corner], ax=middle).set_title("Cells, on actin")
for rows, name, colour in ((~is_mitotic, "negative", "0.5"), (is_mitotic, "positive", "tab:red")):
    content = table["nucleus_total_intensity_dna"][rows]
    right.scatter(content, level[rows], s=14, color=colour, label=f"{rows.sum()} {name}")
right.set(xlabel="Total DNA in the nucleus", ylabel="Mean phospho-histone H3 in the nucleus")
right.set(yscale="log", title="Each nucleus of the whole image")
right.legend()
figure.savefig("cells.png")
