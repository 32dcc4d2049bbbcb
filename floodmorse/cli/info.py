"""floodmorse info."""

import json
import math
from typing import Any

from floodmorse.cli.messages import say
from floodmorse.cli.options import ImageArgument, JsonOption
from floodmorse.files.memory import in_bytes, in_pixels
from floodmorse.files.reading.opening import ImageFile
from floodmorse.files.reading.selection import channel_names, listing
from floodmorse.files.series import SPACE, Series

_FORMAT_VERSION = 1
_ODD_AXES = {"S": "S is colour", "Q": "the file does not name Q: see --axes"}


def info(image: ImageArgument, as_json: JsonOption = False) -> None:
    """Show a file's series, axes, spacing and channels, from its header alone."""
    with ImageFile(image) as file:
        found = [_facts(series) for series in file.series]
    if as_json:
        whole = {
            "format_version": _FORMAT_VERSION,
            "path": str(image),
            "format": file.format,
            "series": found,
        }
        say(json.dumps(whole, indent=2))
        return
    say(f"{image}: {file.format}")
    for number, facts in enumerate(found):
        if len(found) > 1:
            say(f"series {number} ({facts['name']})" if facts["name"] else f"series {number}")
        for name, text in _lines(facts).items():
            say(f"  {name:9} {text}")


def _facts(series: Series) -> dict[str, Any]:
    spacing = {axis: series.spacing[axis] for axis in series.axes if axis in SPACE and axis in series.spacing}
    return {
        "name": series.name,
        "axes": series.axes,
        "shape": list(series.shape),
        "dtype": series.dtype.name,
        "bytes": math.prod(series.shape) * series.dtype.itemsize,
        "spacing": spacing or None,
        "interval": series.interval if "T" in series.axes else None,
        "channels": channel_names(series, series.axes),
    }


def _lines(facts: dict[str, Any]) -> dict[str, str]:
    axes, spacing = facts["axes"], facts["spacing"] or {}
    legend = [note for axis, note in _ODD_AXES.items() if axis in axes]
    lines = {
        "axes": f"{axes} ({'; '.join(legend)})" if legend else axes,
        "shape": in_pixels(facts["shape"]),
        "type": f"{facts['dtype']}, {in_bytes(facts['bytes'])}",
        "spacing": ", ".join(f"{axis} {size:.6g} um" for axis, size in spacing.items()) or "not given",
    }
    if facts["interval"]:
        lines["interval"] = f"{facts['interval']:g} s"
    if len(facts["channels"]) > 1 or any(facts["channels"]):
        lines["channels"] = listing(facts["channels"])
    return lines
