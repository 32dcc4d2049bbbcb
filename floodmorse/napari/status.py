"""What the panel says under its controls. This touches neither Qt nor a layer."""

from floodmorse.pipeline.modes import BASINS, uses
from floodmorse.pipeline.recutting import Flooded, Regions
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


def describe(flooded: Flooded, regions: Regions) -> str:
    """Say how many regions there are, how they came about, and which critical cells are shown."""
    found, recipe = counted_regions(regions.count), flooded.recipe
    if regions.seeded:
        lines = [f"{found} from seeds."]
    elif regions.persistence is not None:
        lines = [f"{found} deeper than {regions.persistence:.3g}."]
    elif recipe.mode is not BASINS:
        lines = [f"{found} by the rules of the {recipe.mode.name} mode."]
        lines += [worded(warning, as_control) for warning in flooded.warnings]
    else:
        lines = [f"{found} deeper than the noise."]
        if recipe.settings["relief"] == "intensity":
            lines.append(
                "Basins are dark. For bright objects, choose the mode nuclei or the relief inverted."
            )
    if regions.cells is not None:
        shown = f"{len(regions.cells['id']):,} critical cells of persistence above {regions.cells_above:.3g}"
        lines.append(f"{shown}: {_MARKS[regions.labels.ndim]}.")
    return "\n".join(lines)
