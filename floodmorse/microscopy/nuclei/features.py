"""Describe each candidate by its shape, its inside, and what lies around it.

Brightness is always given as a share of the candidate's own *contrast*: its mean less the *ground*, which is
the level of the darker part of its surroundings. So no feature depends on the rest of the image.
"""

import math

import numpy as np

from floodmorse.microscopy.moments import stretches
from floodmorse.microscopy.nuclei.proposals import Proposals
from floodmorse.microscopy.nuclei.rays import read_rays
from floodmorse.microscopy.pyramid import Level

Features = dict[str, np.ndarray]

_LEAST, _LOW, _MEDIAN, _GREATEST = range(4)


def describe(level: Level, proposals: Proposals) -> tuple[Features, np.ndarray, np.ndarray]:
    """Return the candidates' features, their grounds and their contrasts."""
    nodes, rows, shapes = proposals.nodes, proposals.rows, proposals.shapes
    is_volume, centres = len(level.values) > 1, shapes.centre[rows]
    stretch = stretches(proposals.moments[rows], is_volume)
    rays = read_rays(proposals.views, nodes.first.astype(np.int32), nodes.ranges(rows), centres, stretch)

    sums, size, means = proposals.sums[rows], shapes.size[rows], proposals.sums["light"] / shapes.size
    mean, ground, faces = means[rows], rays["ground"][_LOW], np.maximum(sums["faces"], 1)
    contrast = np.maximum(mean - ground, 1e-7).astype(np.float32)
    section = size / np.maximum(4 / 3 * stretch[0, 0], 1)  # the largest cut across an ellipsoid
    width = 2 * np.sqrt(section * level.steps[1] * level.steps[2] / math.pi)
    all_faces, (one, other), whole = (
        faces + sums["sides"] + sums["ends"],
        nodes.parts[rows].T,
        nodes.whole[rows],
    )

    brightness = {
        "deviation": np.sqrt(np.maximum(sums["squared"] / size - mean**2, 0)),
        "texture": np.sqrt(sums["grain"] / size),
        "peak": sums["peak"] - mean,
        "core": rays["core"][_MEDIAN] - mean,
        "least_core": rays["core"][_LEAST] - mean,
        "edge": sums["edge_light"] / faces - ground,
        "slope": sums["slope"] / faces,
        "sharpness": sums["slope"] / faces * width,
        "least_drop": rays["drop"][_LEAST],
        "low_drop": rays["drop"][_LOW],
        "median_drop": rays["drop"][_MEDIAN],
        "greatest_drop": rays["drop"][_GREATEST],
        "median_near": rays["near"][_MEDIAN] - ground,
        "greatest_near": rays["near"][_GREATEST] - ground,
        "least_far": rays["far"][_LEAST] - ground,
        "median_far": rays["far"][_MEDIAN] - ground,
        "greatest_far": rays["far"][_GREATEST] - ground,
        "halo": rays["halo"][_MEDIAN],
        "greatest_halo": rays["halo"][_GREATEST],
        "grain": rays["grain"][_MEDIAN],
        "noise": proposals.noise[tuple(np.rint(centres).astype(int).T)],
        "outer_seam": np.where(
            sums["walls"] > 0, sums["wall_light"] / np.maximum(sums["walls"], 1) - ground, 0
        ),
        "inner_seam": np.where(
            one > 0,
            np.minimum(means[one], means[other]) - sums["seam_light"] / np.maximum(sums["seam"], 1),
            -contrast,
        ),
        "parts_differ": np.abs(means[one] - means[other]),
        "over_its_whole": np.where(whole > 0, mean - means[whole], 0),
    }
    shares = {name: values.astype(np.float32) / contrast for name, values in brightness.items()}
    features = {
        **shares,
        # Logarithms tell an image with next to no noise from one with little.
        **{f"log_{name}": np.log(shares[name] + np.float32(1e-3)) for name in ("noise", "grain", "texture")},
        **{name: getattr(shapes, name)[rows] for name in ("roundness", "elongation", "tallness")},
        "notch": rays["radius"][_LEAST],
        "bulge": rays["radius"][_GREATEST],
        "width": width * level.unit,
        "width_in_units": width,
        "raggedness": all_faces / size ** (2 / 3 if is_volume else 1 / 2),
        "on_side": sums["sides"] / all_faces,
        "on_end": sums["ends"] / all_faces,
        "on_neighbours": sums["walls"] / faces,
        "seam": sums["seam"] / all_faces,
        "inner_neck": nodes.inner_neck[rows],
        "outer_neck": nodes.outer_neck[rows],
        "balance": np.minimum(nodes.size[one], nodes.size[other]) / size,
        "share_of_whole": np.where(whole > 0, size / shapes.size[whole], 0),
        "whole_roundness": np.where(whole > 0, shapes.roundness[whole], 0),
        "parts_roundness": np.where(one > 0, np.minimum(shapes.roundness[one], shapes.roundness[other]), 0),
        "volume": np.full(len(rows), is_volume),
    }
    return (
        {name: values.astype(np.float32, copy=False) for name, values in features.items()},
        ground,
        contrast,
    )
