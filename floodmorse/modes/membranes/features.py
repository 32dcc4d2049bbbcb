"""Describe each wall beside the regions that it parts, and each region beside its neighbours.

Brightness is given in units of the local contrast, and lengths in diameters.
"""

import numpy as np

from floodmorse.imaging.classifier import Features, names_of, record_of
from floodmorse.imaging.moments import covariances, ellipse_size, elongation
from floodmorse.imaging.region_graph import RegionGraph
from floodmorse.modes.membranes import relief
from floodmorse.modes.membranes.relief import Units
from floodmorse.runtime.compiled import helper, kernel

_SHAPE = "width roundness elongation raggedness on_side"

#: A region in the image's own units. *Inner* is the light on the walls that merging has removed from its
#: inside. The last three are sums over the walls around it.
_REGION = record_of(
    _SHAPE,
    "outline mean floor deviation grain inner contrast wide_contrast noise ground crest area light ridge",
)

#: The features of a wall itself, and those that it has once for each of its two regions.
_WALL = record_of(
    "level pass_level usual height pass sag bump unevenness ridge sharpness step over_noise noise over_wide",
    "contrast straightness across_z anisotropy length roundness elongation gain volume diameter",
)
_SIDE = record_of(
    _SHAPE,
    "level rise share height depth over_inner over_texture over_others ridge_over_others deviation grain",
)
_WALL_NAMES = [
    *names_of(_WALL),
    *(f"{side}_{name}" for side in ("small", "large") for name in names_of(_SIDE)),
]

_SLIVER = 0.25  # a smaller area of walls counts as none
_TINY = 1e-9


def measure_regions(graph: RegionGraph, units: Units) -> np.ndarray:
    """By region: a record of its means and its shape, in the image's own units."""
    regions = np.empty(len(graph.sums), _REGION)
    _measure_regions(graph, units, np.zeros((len(regions), 3)), regions)
    return regions


def describe_walls(graph: RegionGraph, units: Units, regions: np.ndarray, rows: np.ndarray) -> Features:
    """Return the features of some walls. Of the two regions, "small" is the smaller."""
    walls, sides = np.empty(len(rows), _WALL), np.empty((len(rows), 2), _SIDE)
    _describe_walls(graph, units, regions, rows, np.empty(relief.LIGHT), walls, sides)
    return Features(_WALL_NAMES, np.hstack([walls[:, None].view(np.float32), sides.view(np.float32)]))


@kernel
def _measure_regions(graph: RegionGraph, units: Units, around: np.ndarray, regions: np.ndarray) -> None:
    for row in range(len(graph.walls)):
        wall = graph.walls[row]
        for side in (np.uint64(wall["one"]), np.uint64(wall["other"])):
            around[side, 0] += wall["area"]
            around[side, 1] += wall["light"]
            around[side, 2] += wall["ridge"]
    for row in range(len(regions)):
        own, sums, floor = regions[row], graph.sums[row], graph.floor[row]
        area, light, size = around[row, 0], around[row, 1], max(sums[0], 1.0)
        own["area"], own["light"], own["ridge"] = area, light, around[row, 2]

        extent, spread = size * units.steps[1] * units.steps[2], covariances(sums)
        width = np.cbrt(1.91 * extent * units.steps[0]) if units.is_volume else np.sqrt(1.27 * extent)
        outline = max(area + sums[relief.SIDES], _TINY)
        own["width"] = width / units.diameter
        own["outline"] = outline
        own["on_side"] = sums[relief.SIDES] / outline
        own["roundness"] = size / ellipse_size(spread, units.is_volume)
        own["elongation"] = elongation(spread, units.steps)
        own["raggedness"] = outline / (width * width if units.is_volume else width)

        mean, gone = sums[relief.LIGHT] / size, sums[relief.EVER_AREA] - area
        own["mean"], own["floor"] = mean, floor
        own["deviation"] = np.sqrt(max(sums[relief.SQUARED] / size - mean * mean, 0.0))
        own["grain"], own["noise"] = np.sqrt(sums[relief.RIDGE_SQUARED] / size), sums[relief.NOISE] / size
        own["inner"] = (sums[relief.EVER_LIGHT] - light) / gone if gone > _SLIVER else floor
        own["contrast"] = max(sums[relief.CONTRAST] / size, _TINY)
        own["wide_contrast"] = sums[relief.WIDE_CONTRAST] / size
        own["ground"], own["crest"] = sums[relief.GROUND] / size, sums[relief.CREST] / size


@kernel
def _describe_walls(
    graph: RegionGraph,
    units: Units,
    regions: np.ndarray,
    rows: np.ndarray,
    pooled: np.ndarray,
    features: np.ndarray,
    sides: np.ndarray,
) -> None:
    for row in range(rows.size):
        wall, own = graph.walls[rows[row]], features[row]
        one, other, area = np.uint64(wall["one"]), np.uint64(wall["other"]), wall["area"]
        if graph.sums[one, 0] >= graph.sums[other, 0]:
            one, other = other, one
        small, large = regions[one], regions[other]
        level, ridge = wall["light"] / area, wall["ridge"] / area
        height = max(level - min(small["floor"], large["floor"]), _TINY)
        contrast, usual = small["contrast"], max(small["crest"] - small["ground"], _TINY)

        # Its light, against the walls and interiors nearby, and along itself
        own["level"] = (level - small["ground"]) / usual
        own["pass_level"] = (wall["lowest"] - small["ground"]) / usual
        own["usual"], own["step"] = usual / contrast, (small["mean"] - large["mean"]) / contrast
        own["height"] = (level - max(small["mean"], large["mean"])) / contrast
        own["pass"] = (wall["lowest"] - max(small["floor"], large["floor"])) / contrast
        own["sag"], own["bump"] = (level - wall["lowest"]) / height, (wall["highest"] - level) / height
        own["unevenness"] = np.sqrt(max(wall["squared"] / area - level * level, 0.0)) / height
        own["ridge"], own["sharpness"] = ridge / contrast, ridge / height
        own["over_noise"] = ridge / max(small["noise"], contrast / 100)
        own["noise"] = small["noise"] / contrast
        own["over_wide"], own["contrast"] = ridge / small["wide_contrast"], contrast / small["wide_contrast"]

        # Its shape. A real wall seldom winds, and the optics blur it most if it lies across Z.
        facing = wall["facing"]
        own["straightness"] = (abs(facing[0]) + abs(facing[1]) + abs(facing[2])) / area
        own["across_z"] = abs(facing[0]) / area
        own["anisotropy"] = np.log(units.steps[0]) if units.is_volume else 0
        own["length"] = area / (units.diameter**2 if units.is_volume else units.diameter)
        own["volume"], own["diameter"] = units.is_volume, units.diameter

        # The union of its two regions
        for column in range(pooled.size):
            pooled[column] = graph.sums[one, column] + graph.sums[other, column]
        spread = covariances(pooled)
        roundness = pooled[0] / ellipse_size(spread, units.is_volume)
        own["roundness"], own["elongation"] = roundness, elongation(spread, units.steps)
        own["gain"] = min(small["roundness"], large["roundness"]) - roundness

        for side, region in enumerate((one, other)):
            _describe_side(wall, regions[region], small, height, usual, sides[row, side])


@helper
def _describe_side(
    wall: np.ndarray, region: np.ndarray, small: np.ndarray, height: float, usual: float, own: np.ndarray
) -> None:
    """Describe one of a wall's regions, and the wall beside the region's inside and its other walls."""
    area, contrast, floor = wall["area"], small["contrast"], region["floor"]
    level, ridge, rest = wall["light"] / area, wall["ridge"] / area, region["area"] - area
    others = (region["light"] - wall["light"]) / rest if rest > _SLIVER else level
    their_ridge = (region["ridge"] - wall["ridge"]) / max(rest, _SLIVER)

    own["width"] = region["width"]
    own["roundness"] = region["roundness"]
    own["elongation"] = region["elongation"]
    own["raggedness"], own["on_side"] = region["raggedness"], region["on_side"]
    own["share"], own["deviation"] = area / region["outline"], region["deviation"] / height
    own["level"], own["rise"] = (region["mean"] - small["ground"]) / usual, (level - region["mean"]) / usual
    own["height"], own["depth"] = (level - region["mean"]) / contrast, (level - floor) / contrast
    own["over_inner"] = (level - region["inner"]) / contrast
    own["over_texture"] = (level - region["inner"]) / max(region["inner"] - floor, contrast / 20)
    own["over_others"] = (level - floor) / max(others - floor, contrast / 20)
    own["ridge_over_others"] = ridge / max(their_ridge, contrast / 20)
    own["grain"] = ridge / max(region["grain"], contrast / 100)


def describe_regions(graph: RegionGraph, units: Units) -> Features:
    """Return the features of every region, after its walls have been judged. Row 0 means nothing."""
    walls, regions, count = graph.walls, measure_regions(graph, units), len(graph.sums)
    area, contrast = np.maximum(regions["area"], 1e-9), regions["contrast"]
    level = np.where(regions["area"] > 0, regions["light"] / area, regions["mean"])
    height = np.maximum(level - regions["floor"], contrast / 100)

    usual = np.maximum(regions["crest"] - regions["ground"], 1e-9)

    def beyond(column: np.ndarray) -> np.ndarray:
        """By region: the mean of a column over its neighbours, by their share of its walls."""
        return (graph.around(walls["area"] * (column[walls["one"]] + column[walls["other"]]))) / area - column

    def over_walls(column: np.ndarray) -> np.ndarray:
        return graph.around(walls["area"] * column) / area

    weakest = np.ones(count, np.float32)
    for side in ("one", "other"):
        np.minimum.at(weakest, walls[side], walls["chance"])
    columns = {
        **{name: regions[name] for name in _SHAPE.split()},
        **{
            f"{name}_beyond": beyond(regions[name])
            for name in ("width", "roundness", "elongation", "raggedness")
        },
        "relative_width": regions["width"] / np.maximum(beyond(regions["width"]), 1e-3),
        "level": (regions["mean"] - regions["ground"]) / usual,
        "wall_level": (level - regions["ground"]) / usual,
        "neighbours": graph.around(np.ones(len(walls))),
        "weakest_wall": weakest,
        "mean_wall": over_walls(walls["chance"]),
        "height": (level - regions["mean"]) / contrast,
        "depth": height / contrast,
        "sharpness": regions["ridge"] / area / height,
        "sag": (level - over_walls(walls["lowest"])) / height,
        **{name: regions[name] / height for name in ("deviation", "grain", "noise")},
        "inner": (regions["inner"] - regions["floor"]) / height,
        **{
            f"{name}_over_beyond": (regions[name] - beyond(regions[name])) / contrast
            for name in ("mean", "floor")
        },
        "walls_over_beyond": (level - beyond(level)) / contrast,
        "grain_over_beyond": regions["grain"] / np.maximum(beyond(regions["grain"]), 1e-9),
        "contrast": contrast / np.maximum(regions["wide_contrast"], 1e-9),
        "volume": np.full(count, units.is_volume),
        "diameter": np.full(count, units.diameter),
    }
    return Features.of(columns)
