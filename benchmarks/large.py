"""Segment large images from Zarr to Zarr, and measure time and memory.

    python benchmarks/large.py FOLDER CASE [SIDE ...]

The cases are nuclei with a table in a `plane` or a `volume`, and `basins` in a volume. Each row is one run of
the command in chunks. The first row is the same command on an image that fits in memory, whose time for each
pixel the others are measured against, and whose labels the chunks must give too. FOLDER needs about 2 bytes
for each pixel.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
import zarr
from measuring import heading, machine, row
from scipy import ndimage as ndi

import floodmorse as fm

_IMAGES = Path(__file__).parents[1] / "images"
_STORED_SIDE = {2: 1024, 3: 128}


def _mirrored(image: np.ndarray) -> np.ndarray:
    return np.pad(image, [(0, length) for length in image.shape], "symmetric")


def _nuclei_plane() -> np.ndarray:
    """Return the sample, whose nuclei are about 25 pixels wide."""
    return _mirrored(fm.read_image(_IMAGES / "nuclei.tif").data[:500, :490])


def _nuclei_volume() -> np.ndarray:
    """Return the sample on cubic voxels of 0.37 um, with noise. Its nuclei are about 36 voxels wide."""
    sample = fm.read_image(_IMAGES / "nuclei_3d.tif")
    cubic = ndi.zoom(
        sample.data.astype(np.float32), [step / 0.37 for step in sample.spacing.values()], order=1
    )
    tile = _mirrored(cubic)
    return np.random.default_rng(0).normal(tile + 20, 4).clip(0, 255).astype(np.uint8)


def _smooth_noise() -> np.ndarray:
    """Return the texture of the `volume-u8` workload."""
    noise = ndi.gaussian_filter(np.random.default_rng(0).normal(size=(250,) * 3), 3, mode="wrap")
    return np.round((noise - noise.min()) / np.ptp(noise) * 255).astype(np.uint8)


class Case(NamedTuple):
    """An image that repeats a tile, and what to find in it. No chunk's side is a multiple of the tile's."""

    tile: Callable[[], np.ndarray]
    flags: str
    in_memory: int  #: the side of the image that is also segmented whole
    sides: tuple[int, ...]  #: the first has a tenth of the pixels of the second


CASES = {
    "plane": Case(_nuclei_plane, "--mode nuclei --table table.csv", 6144, (10362, 32768)),
    "volume": Case(_nuclei_volume, "--mode nuclei --table table.csv", 476, (476, 1024)),
    "basins": Case(_smooth_noise, "--persistence 12", 476, (476, 1024, 1300)),
}


def store_image(path: Path, tile: np.ndarray, side: int) -> None:
    """Repeat a tile along each axis, a stored chunk at a time."""
    step, axes = _STORED_SIDE[tile.ndim], "zyx"[-tile.ndim :]
    image = zarr.create_array(
        path,
        shape=(side,) * tile.ndim,
        chunks=(step,) * tile.ndim,
        dtype=tile.dtype,
        dimension_names=axes,
        overwrite=True,
    )
    for corner in product(range(0, side, step), repeat=tile.ndim):
        block = tile
        for axis, start in enumerate(corner):
            block = block.take(np.arange(start, min(start + step, side)), axis, mode="wrap")
        image[tuple(slice(start, start + step) for start in corner)] = block


def run_command(folder: Path, output: str, flags: str) -> tuple[float, int]:
    """Return the seconds that the command takes, and the peak of its resident bytes."""
    line = ["segment", "image.zarr", "-o", output, *flags.split()]
    start, peak = time.perf_counter(), 0
    with (folder / "log.txt").open("w") as log:
        process = psutil.Popen(
            [sys.executable, "-m", "floodmorse", *line], cwd=folder, stdout=log, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"floodmorse {' '.join(line)} failed:\n{(folder / 'log.txt').read_text()}")
    return time.perf_counter() - start, peak


def measure_case(case: Case, folder: Path, sides: list[int], in_memory: int) -> None:
    """Print a row for the image in memory, and one for each side in chunks."""
    tile = case.tile()
    store_image(folder / "image.zarr", tile, 4 * _STORED_SIDE[tile.ndim] // 3)
    for output in ("labels.npy", "labels.ome.zarr"):  # both paths compile before they are timed
        run_command(folder, output, case.flags)

    def show(side: int, way: str, took: float, peak: int, *more: object) -> None:
        name = f"{side}{'²³'[tile.ndim - 2]}, {way}"
        row(name, took, 1e9 * took / side**tile.ndim, peak / 1e9, *more)

    store_image(folder / "image.zarr", tile, in_memory)
    took, peak = run_command(folder, "labels.npy", case.flags)
    usual = took / in_memory**tile.ndim
    show(in_memory, "in memory", took, peak, 1.0, "", f"{np.load(folder / 'labels.npy').max():,}", "")
    before = None
    for side in sorted({in_memory, *sides}):
        store_image(folder / "image.zarr", tile, side)
        took, peak = run_command(folder, "labels.ome.zarr", case.flags)
        store, each = zarr.open_group(folder / "labels.ome.zarr", mode="r"), took / side**tile.ndim
        growth = "" if before is None else f"{each / before[0]:.2f}, {peak / before[1]:.2f}"
        likeness = _likeness(store["0"][:], np.load(folder / "labels.npy")) if side == in_memory else ""
        regions = store.attrs["floodmorse"]["frames"][0]["regions"]
        show(side, "in chunks", took, peak, each / usual, growth, f"{regions:,}", likeness)
        before = each, peak


def _likeness(labels: np.ndarray, expected: np.ndarray) -> str:
    return (
        "all equal"
        if np.array_equal(labels, expected)
        else f"F1 {fm.compare(labels, expected).at(0.5).f1:.4f}"
    )


def main() -> None:
    """Run one case."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("sides", nargs="*", type=int, metavar="SIDE")
    arguments = parser.parse_args()
    case = CASES[arguments.case]
    sides = arguments.sides or list(case.sides)
    print(machine())
    heading(
        f"{arguments.case}: {case.flags}",
        "image",
        "seconds",
        "ns/pixel",
        "peak GB",
        "times the in-memory time",
        "time a pixel, and memory, over the row before",
        "regions",
        "against the labels in memory",
    )
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        measure_case(case, Path(folder), sides, min(case.in_memory, *sides))


if __name__ == "__main__":
    main()
