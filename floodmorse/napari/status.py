"""What the panel says under its controls. This touches neither Qt nor a layer."""

from collections.abc import Mapping
from typing import Any

from floodmorse.pipeline.flags import as_typed, uses
from floodmorse.runtime.errors import Argument

LEARNING = "Learning. This takes about half a minute, and longer the first time."


def as_control(named: Argument) -> str:
    """Spell an argument as the panel captions it."""
    label = next((one.label for one in uses(named.name).values() if one.label), named.name.capitalize())
    return f'"{label}: {named.text}"' if named.text else f'"{label}"'


def describe_compiling(count: int) -> str:
    """Say that a first run is getting on."""
    return f"Compiling routine {count}. This is done once after installing, and may take a few minutes."


def folder_command(settings: Mapping[str, Any]) -> str:
    """Return the command that segments a folder with these settings, which are named as in a record."""
    outputs = "--table results/regions.csv --report results/report.html"
    return f"floodmorse segment FOLDER -o results/ {as_typed(settings)} {outputs}"
