"""Describe each wall beside the regions that it parts, and each region beside its neighbours.

Brightness is given in units of the local contrast, and lengths in diameters.
"""

import numpy as np

from floodmorse.microscopy.membranes import relief
from floodmorse.microscopy.membranes.relief import Basins
from floodmorse.microscopy.moments import Shapes
from floodmorse.microscopy.region_graph import Graph

Features = dict[str, np.ndarray]


def measure_regions(basins: Basins, graph: Graph) -> Features:
    """By region: its means and its shape, in the image's own units."""
    sums, walls, steps = graph.sums, graph.walls, basins.level.steps
    is_volume = len(basins.level.values) > 1
    shapes = Shapes.of(sums, steps, is_volume)
    mean, area, light = (
        sums[:, relief.LIGHT] / shapes.size,
        graph.around(walls["area"]),
        graph.around(walls["light"]),
    )
    gone = sums[:, relief.EVER_AREA] - area  # the area of the walls that merging has removed from its inside
    width = (
        np.cbrt(1.91 * shapes.size * steps.prod())
        if is_volume
        else np.sqrt(1.27 * shapes.size * steps[1:].prod())
    )
    outline = np.maximum(area + sums[:, relief.SIDES], 1e-9)
    columns = {
        "width": width / basins.diameter,
        "roundness": shapes.roundness,
        "elongation": shapes.elongation,
        "raggedness": outline / width ** (1 + is_volume),
        "on_side": sums[:, relief.SIDES] / outline,
        "outline": outline,
        "mean": mean,
        "floor": graph.floor,
        "deviation": np.sqrt(np.maximum(sums[:, relief.SQUARED] / shapes.size - mean**2, 0)),
        "grain": np.sqrt(sums[:, relief.RIDGE_SQUARED] / shapes.size),
        "inner": np.where(
            gone > 0.25, (sums[:, relief.EVER_LIGHT] - light) / np.maximum(gone, 0.25), graph.floor
        ),
        "contrast": np.maximum(sums[:, relief.CONTRAST] / shapes.size, 1e-9),
        "wide_contrast": sums[:, relief.WIDE_CONTRAST] / shapes.size,
        "noise": sums[:, relief.NOISE] / shapes.size,
        "ground": sums[:, relief.GROUND] / shapes.size,
        "crest": sums[:, relief.CREST] / shapes.size,
        "area": area,
        "light": light,
        "ridge": graph.around(walls["ridge"]),
    }
    return {name: column.astype(np.float32) for name, column in columns.items()}


def describe_walls(basins: Basins, graph: Graph, regions: Features, rows: np.ndarray) -> Features:
    """Return the features of some walls. Of the two regions, "small" is the smaller."""
    walls = graph.walls[rows]
    one, other, area = walls["one"], walls["other"], walls["area"]
    is_smaller = graph.sums[one, 0] < graph.sums[other, 0]
    sides = {"small": np.where(is_smaller, one, other), "large": np.where(is_smaller, other, one)}
    small, large = ({name: column[side] for name, column in regions.items()} for side in sides.values())
    contrast, is_volume = small["contrast"], len(basins.level.values) > 1
    level, ridge = (walls["light"] / area).astype(np.float32), walls["ridge"] / area
    height = np.maximum(level - np.minimum(small["floor"], large["floor"]), 1e-9)
    pooled = graph.sums[one, : relief.LIGHT] + graph.sums[other, : relief.LIGHT]
    union = Shapes.of(pooled, basins.level.steps, is_volume)
    ground, usual = small["ground"], np.maximum(small["crest"] - small["ground"], 1e-9)
    across_z, across_y, across_x = np.abs(walls["facing"].T)
    features = {
        "level": (level - ground) / usual,
        "pass_level": (walls["lowest"] - ground) / usual,
        "usual": usual / contrast,
        "height": (level - np.maximum(small["mean"], large["mean"])) / contrast,
        "pass": (walls["lowest"] - np.maximum(small["floor"], large["floor"])) / contrast,
        "sag": (level - walls["lowest"]) / height,
        "bump": (walls["highest"] - level) / height,
        "unevenness": np.sqrt(np.maximum(walls["squared"] / area - (walls["light"] / area) ** 2, 0)) / height,
        "ridge": ridge / contrast,
        "sharpness": ridge / height,
        "step": (small["mean"] - large["mean"]) / contrast,
        "over_noise": ridge / np.maximum(small["noise"], contrast / 100),
        "noise": small["noise"] / contrast,
        "over_wide": ridge / small["wide_contrast"],
        "contrast": contrast / small["wide_contrast"],
        # A real wall seldom winds, and the optics blur it most if it lies across Z.
        "straightness": (across_z + across_y + across_x) / area,
        "across_z": across_z / area,
        "anisotropy": np.full(len(rows), np.log(basins.level.steps[0]) * is_volume),
        "length": area / basins.diameter ** (1 + is_volume),
        "roundness": union.roundness,
        "elongation": union.elongation,
        "gain": np.minimum(small["roundness"], large["roundness"]) - union.roundness,
        "volume": np.full(len(rows), is_volume),
        "diameter": np.full(len(rows), basins.diameter),
    }
    for side, region in (("small", small), ("large", large)):
        rest = np.maximum(region["area"] - area, 0.25)
        has_others = region["area"] - area > 0.25
        others = np.where(has_others, (region["light"] - level * area) / rest, level)
        own = {
            **{name: region[name] for name in ("width", "roundness", "elongation", "raggedness", "on_side")},
            "level": (region["mean"] - ground) / usual,
            "rise": (level - region["mean"]) / usual,
            "share": area / region["outline"],
            "height": (level - region["mean"]) / contrast,
            "depth": (level - region["floor"]) / contrast,
            "over_inner": (level - region["inner"]) / contrast,
            "over_texture": (level - region["inner"])
            / np.maximum(region["inner"] - region["floor"], contrast / 20),
            "over_others": (level - region["floor"]) / np.maximum(others - region["floor"], contrast / 20),
            "ridge_over_others": ridge / np.maximum((region["ridge"] - walls["ridge"]) / rest, contrast / 20),
            "deviation": region["deviation"] / height,
            "grain": ridge / np.maximum(region["grain"], contrast / 100),
        }
        features |= {f"{side}_{name}": column for name, column in own.items()}
    return features


def describe_regions(basins: Basins, graph: Graph) -> Features:
    """Return the features of every region, after its walls have been judged. Row 0 means nothing."""
    walls, regions, count = graph.walls, measure_regions(basins, graph), len(graph.sums)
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
    return {
        **{name: regions[name] for name in ("width", "roundness", "elongation", "raggedness", "on_side")},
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
        "volume": np.full(count, len(basins.level.values) > 1),
        "diameter": np.full(count, basins.diameter),
    }
