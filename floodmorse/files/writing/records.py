"""The record of how a result was made, as JSON."""

import json
import math
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from floodmorse.files.reading.patterns import files_with_places, is_joint

#: Raised whenever a field changes its meaning. A record of another format is never trusted.
FORMAT_VERSION = 1


def plain(value: Any) -> Any:
    """Return a value as it will come back from strict JSON, which has no tuples and no infinity."""
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def new_record(version: str, **fields: Any) -> dict[str, Any]:
    """Return a record, with the versions of its format and of the program."""
    return {"format_version": FORMAT_VERSION, "floodmorse_version": version, **plain(fields)}


def write_record(file: BinaryIO, record: dict[str, Any]) -> None:
    """Write a record."""
    file.write(json.dumps(record, indent=2, allow_nan=False).encode() + b"\n")


def read_record(path: Path) -> dict[str, Any]:
    """Return a record, or an empty one if the file is missing, damaged or of another format."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return record if isinstance(record, dict) and record.get("format_version") == FORMAT_VERSION else {}


def is_of_later_format(path: Path) -> bool:
    """Tell whether a later release wrote a record."""
    try:
        return json.loads(path.read_bytes())["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, LookupError, TypeError):
        return False


def files_in(path: Path) -> list[Path]:
    """Return the files below a folder, those of a joint name, or the file itself."""
    if is_joint(path):
        return [file for member in files_with_places(path) for file in files_in(member)]
    return [file for file in path.rglob("*") if file.is_file()] if path.is_dir() else [path]


def fingerprint(path: Path, start: Path) -> dict[str, Any]:
    """Return where an input is, seen from the folder `start`, and what shows whether it has changed since."""
    states = [file.stat() for file in files_in(path)]
    return {
        "path": relative(path, start),
        "bytes": sum(state.st_size for state in states),
        "modified": max((state.st_mtime for state in states), default=0),
    }


def relative(path: Path, start: Path) -> str:
    """Return the way from a folder to a file, so that the two can move together."""
    whole = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(whole, start.resolve())).as_posix()
    except ValueError:  # another drive
        return whole.as_posix()
