"""Segment 8-bit volumes from Zarr to Zarr, and measure time and memory.

    python benchmarks/large.py FOLDER [SIDE ...]

FOLDER needs about 2 bytes for each voxel. A volume that fits in memory is also segmented whole, and the
labels must be equal. One that does not is checked on crops, which they must split as `segment` does.
"""

import argparse
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import zarr
from measuring import heading, machine, row
from scipy import ndimage as ndi

import floodmorse as fm

DEPTH = 12
_PERIOD = 250  # of the texture, which no chunk's side is a multiple of
_WHOLE_BYTES = 14  # for each voxel that is segmented in memory
_CROP, _RIM = 300, 90


def make_volume(path: Path, side: int) -> zarr.Array:
    """Store smoothed noise, as in the `volume-u8` workload, repeated along each axis."""
    noise = ndi.gaussian_filter(np.random.default_rng(0).normal(size=(_PERIOD,) * 3), 3, mode="wrap")
    tile = np.round((noise - noise.min()) / np.ptp(noise) * 255).astype(np.uint8)
    volume = zarr.create_array(
        path, shape=(side,) * 3, chunks=(128,) * 3, dtype="u1", dimension_names="zyx", overwrite=True
    )
    repeated = np.arange(side) % _PERIOD
    for z in range(0, side, 128):
        volume[z : z + 128] = tile[repeated[z : z + 128]][:, repeated][:, :, repeated]
    return volume


def run_command(source: Path, target: Path) -> tuple[float, int]:
    """Return the seconds that the command takes, and the peak resident bytes of all its processes."""
    line = ["segment", source, "-o", target, "--chunks", "256", "--persistence", str(DEPTH)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, "-m", "floodmorse", *line], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(
                peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True)))
            )
        time.sleep(0.02)
    if process.returncode:
        sys.exit(f"floodmorse {' '.join(map(str, line))} failed")
    return time.perf_counter() - start, peak


def agrees_on_crops(volume: zarr.Array, labels: zarr.Array) -> bool:
    """Compare crops at both ends and across seams with `segment`, away from their cut sides."""
    side, inner = volume.shape[0], (slice(_RIM, -_RIM),) * 3
    windows = [(slice(first, first + _CROP),) * 3 for first in (0, 256 - _CROP // 2, side // 2, side - _CROP)]
    scores = (fm.compare(labels[w][inner], fm.segment(volume[w], persistence=DEPTH)[inner]) for w in windows)
    return all(score.agreement == 1 for score in scores)


def main() -> None:
    """Print one row for each side."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("sides", nargs="*", type=int, default=[476, 1024, 1300], metavar="SIDE")
    arguments = parser.parse_args()
    source, target = arguments.folder / "large.zarr", arguments.folder / "large-labels.ome.zarr"
    print(machine())
    heading(
        "Zarr to Zarr",
        "volume",
        "seconds",
        "ns/voxel",
        "peak GB",
        "in memory, ns/voxel",
        "ratio",
        "regions",
        "labels",
    )
    fm.segment(make_volume(source, 300)[:], persistence=DEPTH)  # both paths compile before they are timed
    run_command(source, target)
    for side in arguments.sides:
        volume = make_volume(source, side)
        took, peak = run_command(source, target)
        store = zarr.open_group(target, mode="r")
        labels, whole = store["0"], float("nan")
        if _WHOLE_BYTES * volume.size < psutil.virtual_memory().available:
            image, start = volume[:], time.perf_counter()
            expected = fm.segment(image, persistence=DEPTH)
            whole = time.perf_counter() - start
            right = all(
                np.array_equal(labels[z : z + 128], expected[z : z + 128]) for z in range(0, side, 128)
            )
            verdict = "all equal" if right else "WRONG"
            del image, expected
        else:
            verdict = "equal on crops" if agrees_on_crops(volume, labels) else "WRONG"
        regions = f"{store.attrs['floodmorse']['frames'][0]['regions']:,}"
        row(
            f"{side}³",
            took,
            1e9 * took / volume.size,
            peak / 1e9,
            1e9 * whole / volume.size,
            took / whole,
            regions,
            verdict,
        )
    shutil.rmtree(source)
    shutil.rmtree(target)


if __name__ == "__main__":
    main()
