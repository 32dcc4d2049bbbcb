"""Write tracks in the layout of the Cell Tracking Challenge: a TIFF for each frame, and res_track.txt."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from floodmorse.files.writing.labels import LabelWriter
from floodmorse.runtime.file_errors import FileError
from floodmorse.runtime.outputs import Outputs, writing


def challenge_files(folder: Path, frames: int) -> list[Path]:
    """Make the folder, and return the names of its list of tracks and of its frames."""
    digits = max(len(str(frames - 1)), 3)
    paths = [folder / "res_track.txt", *(folder / f"mask{time:0{digits}}.tif" for time in range(frames))]
    if stray := sorted(set(folder.glob("mask*.tif")) - set(paths)):
        raise FileError(f"{stray[0]} is a frame of another movie. Choose another folder for the tracks.")
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    return paths


def write_challenge(paths: list[Path], frames: Iterable[np.ndarray], parents: np.ndarray) -> None:
    """Write frames that are numbered by track, given the parent of each track from 0.

    The layout has no gaps, so after one a track goes on under a new number, with the old one for its parent.
    """
    numbers, rows = np.arange(len(parents)), dict[int, list[int]]()
    paths[0].unlink(missing_ok=True)  # it is written last, and so vouches for the frames
    fresh = len(parents)
    for time, (path, frame) in enumerate(zip(paths[1:], frames, strict=True)):
        for track in np.unique(frame[frame > 0]).tolist():
            if (number := int(numbers[track])) not in rows:
                rows[number] = [number, time, time, int(numbers[parents[track]])]
            elif rows[number][2] < time - 1:
                numbers[track], rows[fresh] = fresh, [fresh, time, time, number]
                fresh += 1
            rows[int(numbers[track])][2] = time
        with (
            LabelWriter(path, "ZYX"[-frame.ndim :]) as writer,
            Outputs() as outputs,
            outputs.open(path) as file,
        ):
            writer.add(numbers[frame])
            writer.write(file)
    with Outputs() as outputs, outputs.open(paths[0]) as file:
        file.write("".join(" ".join(map(str, row)) + "\n" for row in sorted(rows.values())).encode())
