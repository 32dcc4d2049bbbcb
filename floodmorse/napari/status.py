"""What the panel says under its controls. This touches neither Qt nor a layer."""

from collections.abc import Mapping
from typing import Any

from floodmorse.pipeline.flags import as_typed
from floodmorse.pipeline.modes import uses
from floodmorse.pipeline.recutting import Flooded, Recut
from floodmorse.pipeline.steering import Steer, Steered
from floodmorse.plots.canvas import counted_regions
from floodmorse.runtime.errors import Argument, worded

_MARKS = {
    2: "discs are minima, crosses saddles, and triangles maxima",
    3: "discs are minima, crosses and triangles saddles, and squares maxima",
}


def as_control(named: Argument) -> str:
    """Spell an argument as the panel captions it."""
    label = next((one.label for one in uses(named.name).values() if one.label), named.name.capitalize())
    return f'"{label}: {named.text}"' if named.text else f'"{label}"'


def describe_cut(flooded: Flooded, cut: Recut) -> str:
    """Say how many basins there are, how they came about, and which critical cells are shown."""
    found = counted_regions(cut.regions.count)
    if cut.seeded:
        lines = [f"{found} from seeds."]
    elif cut.persistence is not None:
        lines = [f"{found} deeper than {cut.persistence:.3g}."]
    else:
        lines = [f"{found} deeper than the noise."]
        if flooded.recipe.settings["relief"] == "intensity":
            lines.append(
                "Basins are dark. For bright objects, choose the mode nuclei or the relief inverted."
            )
    if cut.cells is not None:
        shown = f"{len(cut.cells['id']):,} critical cells of persistence above {cut.cells_above:.3g}"
        lines.append(f"{shown}: {_MARKS[cut.regions.labels.ndim]}.")
    return "\n".join(lines)


def describe_steer(steered: Steered, steer: Steer) -> str:
    """Say how many objects a mode has found, after how many corrections, and what is amiss."""
    found = counted_regions(steer.regions.count)
    if steer.corrections:
        found += f" after {steer.corrections:,} {'correction' if steer.corrections == 1 else 'corrections'}"
    diameter = f" The diameter is {steered.diameter:g} pixels." if steered.diameter else ""
    return "\n".join([f"{found}.{diameter}", *(worded(note, as_control) for note in steer.notes)])


def describe_compiling(count: int) -> str:
    """Say that a first run is getting on."""
    return f"Compiling routine {count}. This is done once after installing, and may take a few minutes."


def folder_command(settings: Mapping[str, Any]) -> str:
    """Return the command that segments a folder with these settings, which are named as in a record."""
    outputs = "--table results/regions.csv --report results/report.html"
    return f"floodmorse segment FOLDER -o results/ {as_typed(settings)} {outputs}"
