"""The candidates of all levels and bands, each described by its shape, inside and surroundings.

Brightness is always given as a share of the candidate's own *contrast*: its mean less the *ground*, which is
the level of the darker part of its surroundings. So no feature depends on the rest of the image.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from floodmorse.imaging.classifier import Features, record_of
from floodmorse.imaging.moments import Shapes
from floodmorse.imaging.pyramid import Level
from floodmorse.modes.nuclei.nodes import Nodes
from floodmorse.modes.nuclei.proposals import BANDS, Band, Proposals, propose
from floodmorse.modes.nuclei.rays import GREATEST, LEAST, LOW, MEDIAN, ground_texture, read_rays
from floodmorse.runtime.compiled import helper, kernel

#: Gives each row of a table of features a chance from 0 to 1.
Chances: TypeAlias = Callable[[Mapping[str, np.ndarray]], np.ndarray]

_HOPELESS = 0.05  # a candidate of less promise is forgotten at once

#: The shares of the contrast. They come first in a row, so that they can be divided together.
_BRIGHTNESS = (
    "deviation texture peak edge slope sharpness outer_seam inner_seam parts_differ over_its_whole core "
    "least_core least_drop low_drop median_drop greatest_drop median_near greatest_near least_far median_far "
    "greatest_far halo greatest_halo grain noise"
)
_SHAPE = (
    "roundness elongation tallness notch bulge width width_in_units raggedness on_side on_end on_neighbours "
    "seam inner_neck outer_neck balance share_of_whole whole_roundness parts_roundness"
)
_LOGARITHMS = "log_noise log_grain log_texture"  # these tell next to no noise from little noise
_BANDS = [f"band_{k}" for k in range(len(BANDS))]
_ROW = record_of(_BRIGHTNESS, _SHAPE, _LOGARITHMS, "volume unit stained", *_BANDS)


@dataclass(frozen=True, eq=False)
class Candidates:
    """Possible nuclei, which overlap freely. Each is a set of boxes of its level."""

    features: Features
    centres: np.ndarray  #: (n, 3), in pixels of the image
    ground: np.ndarray
    contrast: np.ndarray
    factors: np.ndarray  #: (n, 3): the `Level.factors` of its level
    spans: np.ndarray  #: (n, 2): where its boxes start and stop in `boxes`
    boxes: np.ndarray  #: flat indices into levels

    @classmethod
    def on(cls, level: Level, band: Band, promise: Chances, *, stained: bool) -> "Candidates":
        """Propose and describe the candidates of one band on one level, and keep those of some promise."""
        proposals = propose(level, band)
        features, ground, contrast = describe(level, proposals, stained=stained)
        chances = promise(features)
        kept = np.flatnonzero(chances > _HOPELESS)
        features, rows = features.take(kept), proposals.rows[kept]

        centres, widths = proposals.shapes.centre[rows], features["width_in_units"][:, None] / level.steps
        textured = np.log(ground_texture(proposals.views.smooth, centres, widths) / contrast[kept] + 0.01)
        features |= {"promise": chances[kept], "ground_texture": textured}
        boxes, spans = proposals.pixels(rows)
        centres, factors = (centres + 0.5) * level.factors - 0.5, np.tile(level.factors, (len(rows), 1))
        return cls(features, centres, ground[kept], contrast[kept], factors, spans, boxes)

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Put several tables into one."""
        offsets = np.cumsum([0] + [part.boxes.size for part in parts[:-1]])
        return cls(
            Features.joined([part.features for part in parts]),
            np.concatenate([part.centres for part in parts]),
            np.concatenate([part.ground for part in parts]),
            np.concatenate([part.contrast for part in parts]),
            np.concatenate([part.factors for part in parts]),
            np.concatenate([part.spans + offset for part, offset in zip(parts, offsets, strict=True)]),
            np.concatenate([part.boxes for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.spans)

    def take(self, rows: np.ndarray) -> "Candidates":
        """Return some of the candidates."""
        return Candidates(
            self.features.take(rows),
            self.centres[rows],
            self.ground[rows],
            self.contrast[rows],
            self.factors[rows],
            self.spans[rows],
            self.boxes,
        )

    def where(self, is_kept: np.ndarray) -> "Candidates":
        """Return the candidates that a mask picks. If those are all, nothing is copied."""
        return self if is_kept.all() else self.take(is_kept)

    def with_features(self, **features: np.ndarray) -> "Candidates":
        """Return the table with more features."""
        return replace(self, features=self.features | features)


def describe(
    level: Level, proposals: Proposals, *, stained: bool = False
) -> tuple[Features, np.ndarray, np.ndarray]:
    """Return the candidates' features, their grounds and their contrasts."""
    nodes, rows, shapes = proposals.nodes, proposals.rows, proposals.shapes
    rays, is_volume = read_rays(proposals.views, nodes, shapes, rows), len(level.values) > 1
    records, contrast = np.empty(len(rows), _ROW), np.empty(len(rows), np.float32)
    pixel_area = level.steps[1] * level.steps[2]
    _describe(
        nodes, shapes, proposals.sums, rows, rays, proposals.noise, pixel_area, is_volume, records, contrast
    )
    features = Features.from_records(records)
    features.rows[:, : len(_BRIGHTNESS.split())] /= contrast[:, None]
    for name in _LOGARITHMS.split():
        records[name] = np.log(records[name.removeprefix("log_")] + np.float32(1e-3))
    records["width"] = records["width_in_units"] * level.unit
    records["volume"], records["unit"], records["stained"] = is_volume, level.unit, stained
    for name, band in zip(_BANDS, BANDS, strict=True):
        records[name] = band is proposals.band
    return features, rays["ground"][:, LOW], contrast


@kernel
def _describe(
    nodes: Nodes,
    shapes: Shapes,
    sums: np.ndarray,
    rows: np.ndarray,
    rays: np.ndarray,
    noise: np.ndarray,
    pixel_area: float,
    is_volume: bool,
    features: np.ndarray,
    contrasts: np.ndarray,
) -> None:
    """Fill in a row for each candidate. Brightness is still in the units of the image."""
    for row in range(rows.size):
        node, own, seen = np.uint64(rows[row]), features[row], rays[row]
        one = np.uint64(nodes.parts[node, 0])
        other = np.uint64(nodes.parts[node, 1])
        whole = np.uint64(nodes.whole[node])
        total, size, ground = sums[node], shapes.size[node], seen["ground"][LOW]
        faces, mean = max(total["faces"], 1), total["light"] / size
        contrasts[row] = max(mean - ground, 1e-7)

        # Its outline
        section = size / max(4 / 3 * shapes.stretch[node, 0, 0], 1.0)  # the largest cut across an ellipsoid
        width, all_faces = 2 * np.sqrt(section * pixel_area / math.pi), faces + total["sides"] + total["ends"]
        own["width_in_units"], own["roundness"] = width, shapes.roundness[node]
        own["elongation"], own["tallness"] = shapes.elongation[node], shapes.tallness[node]
        own["raggedness"] = all_faces / (size ** (2 / 3) if is_volume else np.sqrt(size))
        own["on_side"], own["on_end"] = total["sides"] / all_faces, total["ends"] / all_faces
        own["on_neighbours"], own["seam"] = total["walls"] / faces, total["seam"] / all_faces

        # Its light
        own["deviation"] = np.sqrt(max(total["squared"] / size - mean * mean, 0.0))
        own["texture"], own["peak"] = np.sqrt(total["grain"] / size), total["peak"] - mean
        own["edge"] = total["edge_light"] / faces - ground
        own["slope"], own["sharpness"] = total["slope"] / faces, total["slope"] / faces * width
        own["outer_seam"] = total["wall_light"] / total["walls"] - ground if total["walls"] else 0
        centre = shapes.centre[node]
        own["noise"] = noise[round(centre[0]), round(centre[1]), round(centre[2])]
        _describe_rays(seen, mean, ground, own)

        # Its two parts, and the whole of which it is one
        of_one, of_other = sums[one]["light"] / shapes.size[one], sums[other]["light"] / shapes.size[other]
        on_seam = total["seam_light"] / max(total["seam"], 1)
        own["inner_seam"] = min(of_one, of_other) - on_seam if one else -contrasts[row]
        own["parts_differ"] = abs(of_one - of_other)
        own["balance"] = min(nodes.size[one], nodes.size[other]) / size
        own["parts_roundness"] = min(shapes.roundness[one], shapes.roundness[other]) if one else 0
        own["inner_neck"], own["outer_neck"] = nodes.inner_neck[node], nodes.outer_neck[node]
        own["over_its_whole"] = mean - sums[whole]["light"] / shapes.size[whole] if whole else 0
        own["share_of_whole"] = size / shapes.size[whole] if whole else 0
        own["whole_roundness"] = shapes.roundness[whole] if whole else 0


@helper
def _describe_rays(seen: np.ndarray, mean: float, ground: float, own: np.ndarray) -> None:
    radius, core, drop, near, far = seen["radius"], seen["core"], seen["drop"], seen["near"], seen["far"]
    own["notch"], own["bulge"] = radius[LEAST], radius[GREATEST]
    own["core"], own["least_core"] = core[MEDIAN] - mean, core[LEAST] - mean
    own["least_drop"], own["low_drop"] = drop[LEAST], drop[LOW]
    own["median_drop"], own["greatest_drop"] = drop[MEDIAN], drop[GREATEST]
    own["median_near"], own["greatest_near"] = near[MEDIAN] - ground, near[GREATEST] - ground
    own["least_far"], own["median_far"] = far[LEAST] - ground, far[MEDIAN] - ground
    own["greatest_far"], own["grain"] = far[GREATEST] - ground, seen["grain"][MEDIAN]
    own["halo"], own["greatest_halo"] = seen["halo"][MEDIAN], seen["halo"][GREATEST]
