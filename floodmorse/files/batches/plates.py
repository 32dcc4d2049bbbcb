"""Group files into images by a pattern."""

import glob
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from floodmorse.files.batches.data_sets import DataSet
from floodmorse.files.batches.finding import expand, recorded_outputs
from floodmorse.files.batches.results import LABELS
from floodmorse.files.reading.folders import natural_order
from floodmorse.files.reading.formats import image_suffix
from floodmorse.files.reading.patterns import Pattern, fill
from floodmorse.runtime.checks import warn
from floodmorse.runtime.errors import argument
from floodmorse.runtime.file_errors import FileError


def group_files(inputs: Sequence[Path], pattern: Pattern, results: Path) -> list[DataSet]:
    """Return the images that the files in some folders make, without opening any.

    One that lacks a channel which at least half of them have is `incomplete`.
    """
    groups: dict[Path, dict[Path, dict[str, str]]] = {}
    missed = []
    for path in _candidates(inputs, pattern.depth, results):
        if values := pattern.values(path):
            groups.setdefault(pattern.joint_name(path, values), {})[path] = values
        elif image_suffix(path):
            missed.append(path)
    if not groups:
        example = (
            f", such as {'/'.join(missed[0].parts[-1 - pattern.depth :])}" if missed else f" in {inputs[0]}"
        )
        raise FileError(
            f"{argument('pattern', pattern.text)} matches no image{example}. It must match whole names."
        )
    if missed:
        warn(f"{len(missed):,} image(s) do not match the pattern, such as {missed[0]}. They are left out.")

    channels = {
        joint: {values.get("channel", "") for values in files.values()} for joint, files in groups.items()
    }
    counts = Counter(channel for own in channels.values() for channel in own)
    usual, images = {channel for channel, count in counts.items() if 2 * count >= len(groups)}, []
    for joint in sorted(groups, key=natural_order):
        lacking = [fill(str(joint), {"channel": one}) for one in sorted(usual - channels[joint])]
        files = tuple(path.absolute() for path in groups[joint] if path != joint)
        images.append(DataSet(joint, results, files, files, incomplete=" and ".join(lacking)))
    return images


def _candidates(inputs: Sequence[Path], depth: int, results: Path) -> list[Path]:
    """Return the files that are named, and those up to so many folders below a named one, but for results."""
    found: dict[Path, None] = {}
    for path in (match for given in inputs for match in expand(given)):
        path.stat()  # a missing name is an error
        if path.is_dir() and not image_suffix(path):
            names = (name for at in range(depth + 1) for name in glob.glob("*/" * at + "*", root_dir=path))  # noqa: PTH207
            found |= dict.fromkeys(path / name for name in names)
        else:
            found[path] = None
    own = {Path(place).name for place in recorded_outputs(results, results)}
    return [
        path
        for path in found
        if not path.name.endswith(LABELS) and path.name not in own and (image_suffix(path) or path.is_file())
    ]
