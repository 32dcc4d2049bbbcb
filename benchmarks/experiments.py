"""What a whole experiment adds to segmenting: grouping a plate's files, and linking a movie's frames."""

import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from measuring import heading, row, seconds
from modes import WORKLOADS

import floodmorse
from floodmorse.files.batches.plates import group_files
from floodmorse.files.reading.patterns import Pattern


def experiments() -> None:
    """Time both. The movie is the sample of nuclei, mirrored, which drifts by a pixel in each frame."""
    heading("Plates and movies", "job", "s")
    with tempfile.TemporaryDirectory() as folder:
        for letter, column, site, channel in product("ABCDEFGHIJKLMNOP", range(1, 25), range(4), range(3)):
            Path(folder, f"{letter}{column:02}_s{site}_w{channel}.tif").touch()
        pattern = Pattern("{well}_s{site}_w{channel}.tif")
        grouping = seconds(lambda: group_files([Path(folder)], pattern, Path(folder, "results")))
        row("Grouping 384 wells, 4 sites and 3 channels", *grouping)

    scene = WORKLOADS["nuclei, 24 px wide"](1600)
    movie = [scene[at : at + 1500, at : at + 1500] for at in range(100)]
    labels = np.zeros((100, 1500, 1500), np.uint16)

    def segment() -> None:
        for frame, image in zip(labels, movie, strict=True):
            frame[:] = floodmorse.segment_nuclei(image)

    segmenting, linking = seconds(segment, lambda: floodmorse.track(labels))
    row(f"Segmenting 100 frames of {labels[0].max():,} nuclei", segmenting)
    row("Linking them", linking)
