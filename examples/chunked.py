"""Segment a volume chunk by chunk with Dask, as for one that does not fit in memory. No seam shows."""

from pathlib import Path

import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage

import floodmorse as fm
from floodmorse.plots import plot_slices

image = fm.read_image(Path(__file__).parents[1] / "images/nuclei_3d.tif")
volume = da.from_array(image.data, chunks=(30, 64, 64))  # for a large one: da.from_zarr(...)

# Each chunk borrows as much of its neighbours as the filter reaches.
smooth = volume.astype(np.float32).map_overlap(ndimage.gaussian_filter, sigma=3, depth=12, boundary="reflect")
relief, mask = -smooth, smooth > 28
options = {"persistence": 4, "spacing": image.spacing}

labels = fm.segment_chunked(relief, mask=mask, **options).compute()  # for a large one: .to_zarr(...)
assert np.array_equal(labels, fm.segment(relief.compute(), mask=mask.compute(), **options))

front, below, beside = plot_slices(image, labels, point=(34, 70, 70))
for ax, (row, column) in {front: (64, 64), below: (30, 64), beside: (64, 30)}.items():
    ax.axhline(row - 0.5, color="white", linestyle="--")
    ax.axvline(column - 0.5, color="white", linestyle="--")
plt.suptitle(f"{labels.max()} regions from {volume.npartitions} chunks (dashed), the same as in one piece")
plt.savefig("chunked.png")
