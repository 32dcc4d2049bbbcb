"""Describe each candidate by its shape, its inside, and what lies around it.

Brightness is always given as a share of the candidate's own *contrast*: its mean less the *ground*, which is
the level of the darker part of its surroundings. So no feature depends on the rest of the image.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from floodmorse.microscopy.cleaning.noise import BLOCK, block_noise
from floodmorse.microscopy.nuclei.proposals import BANDS, Band, Proposals
from floodmorse.microscopy.pyramid import Level
from floodmorse.runtime.compiled import as_int, helper, kernel

# The sums over a candidate's pixels, and over the faces between them and other pixels.
_BODY = np.dtype(
    [(name, np.float32) for name in ["light", "deviation", "peak", "section", "core", "core_light"]]
    + [
        (name, np.float32)
        for name in ["side_faces", "end_faces", "wall_faces", "wall_light", "faces", "edge_light", "slope"]
    ]
)
# The sums over the outline in one of eight directions, of the image just within it, and near and far outside.
_SECTOR = np.dtype([(name, np.float32) for name in ["faces", "within", "near", "far", "far_squared"]])
_SECTORS = 8
_ZERO, _HALF, _ONE = (
    np.float32(0),
    np.float32(0.5),
    np.float32(1),
)  # plain numbers would make the sums float64


class _Outline(NamedTuple):
    """Sums over the faces that leave a candidate. A wall is a face that it shares with other foreground."""

    faces: Any
    light: Any
    slope: Any
    wall_faces: Any
    wall_light: Any
    masked_faces: Any


class Description(NamedTuple):
    """By candidate: its features by name, and what is needed to draw it."""

    features: dict[str, np.ndarray]
    centres: np.ndarray  #: (n, 3), in pixels of the image
    ground: np.ndarray
    contrast: np.ndarray


def describe(level: Level, band: Band, proposals: Proposals, *, stained: bool) -> Description:
    """Measure the candidates."""
    nodes, shapes, count = proposals.nodes, proposals.shapes, len(proposals.nodes.first)
    body, sectors = np.zeros(count, _BODY), np.zeros((count, _SECTORS), _SECTOR)
    inside = np.empty((0, 0, 0), bool) if level.inside is None else level.inside
    _measure(proposals, inside, level.steps, body, sectors)

    size, centres, faces = shapes.size, shapes.centre, np.maximum(body["faces"], 1)
    mean = body["light"]
    within, near, far, texture = _around(sectors)
    used = np.count_nonzero(sectors["faces"], axis=1)  # sorting puts the others last, since they are NaN
    places = _SECTORS * np.arange(count) + np.array([0 * used, used // 4, used // 2, np.maximum(used - 1, 0)])
    ranked = partial(_ranked, places=places)
    ground = ranked(np.minimum(near, far))[1]
    contrast = np.maximum(mean - ground, 1e-7)
    drops, nears, fars = ranked(within - near), ranked(near) - ground, ranked(far) - ground
    noise = proposals.noise[tuple(np.rint(centres).astype(int).T)]
    # Optics and resampling hide noise from the pixel scale. It shows on a coarser level.
    grain = block_noise(level.values, level.inside)[
        tuple(np.rint(centres).astype(int).T // [[1], [BLOCK], [BLOCK]])
    ]
    width = 2 * np.sqrt(body["section"] * level.steps[1] * level.steps[2] / math.pi)
    all_faces = faces + body["side_faces"] + body["end_faces"]
    ndim = 2 if len(level.values) == 1 else 3

    brightness = {
        "deviation": body["deviation"],
        "peak": body["peak"] - mean,
        "core": np.where(body["core"] > 0, body["core_light"] / np.maximum(body["core"], 1) - mean, 0),
        "edge": body["edge_light"] / faces - ground,
        "slope": body["slope"] / faces,
        "sharpness": body["slope"] / faces * width,
        "least_drop": drops[0],
        "low_drop": drops[1],
        "median_drop": drops[2],
        "greatest_drop": drops[3],
        "median_near": nears[2],
        "greatest_near": nears[3],
        "least_far": fars[0],
        "median_far": fars[2],
        "greatest_far": fars[3],
        "halo": ranked(near - far)[2],
        "texture_around": ranked(texture)[1],
        "noise": noise,
        "grain": grain,
        "outer_seam": np.where(
            body["wall_faces"] > 0, body["wall_light"] / np.maximum(body["wall_faces"], 1) - ground, 0
        ),
        "inner_seam": np.where(nodes.basins > 1, mean - nodes.inner_seam, -contrast),
    }
    features = {
        **{name: (values / contrast).clip(-20, 20) for name, values in brightness.items()},
        "roundness": shapes.roundness,
        "elongation": shapes.elongation,
        "tallness": shapes.tallness,
        "width": width * level.unit,
        "width_in_units": width,
        "raggedness": all_faces / size ** (1 - 1 / ndim),
        "on_side": body["side_faces"] / all_faces,
        "on_end": body["end_faces"] / all_faces,
        "on_neighbours": body["wall_faces"] / faces,
        "inner_neck": nodes.inner_neck,
        "outer_neck": nodes.outer_neck,
        "balance": nodes.balance,
        "band": np.full(count, BANDS.index(band)),
        "volume": np.full(count, ndim == 3),
        "stained": np.full(count, stained),
    }
    features = {name: values.astype(np.float32) for name, values in features.items()}
    return Description(features, (centres + 0.5) * level.factors - 0.5, ground, contrast)


def _around(sectors: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return by sector the means within, near and far, and the deviation far out; NaN with no outline."""
    faces = np.where(sectors["faces"] > 0, sectors["faces"], np.float32(np.nan))
    within, near, far = (sectors[name] / faces for name in ("within", "near", "far"))
    return within, near, far, np.sqrt(np.maximum(sectors["far_squared"] / faces - (far - within) ** 2, 0))


def _ranked(by_sector: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return the least, the lower quartile, the median and the greatest of each candidate's sectors."""
    rising = np.sort(by_sector, axis=1)
    return np.nan_to_num(rising.take(places), copy=False)


@kernel
def _measure(
    proposals: Proposals, inside: np.ndarray, steps: np.ndarray, bodies: np.ndarray, sectors: np.ndarray
) -> None:
    for node in range(bodies.size):
        _measure_one(proposals, inside, steps, node, bodies[node], sectors[node])


@helper
def place_of(pixel: int, shape: tuple[int, ...]) -> tuple[int, int, int]:
    """Return the Z, Y and X of a flat index."""
    row = as_int(np.uint64(pixel) // np.uint64(shape[2]))
    z = as_int(np.uint64(row) // np.uint64(shape[1])) if shape[0] > 1 else 0
    return z, row - z * shape[1], pixel - row * shape[2]


@helper
def _measure_one(
    proposals: Proposals,
    inside: np.ndarray,
    steps: np.ndarray,
    node: int,
    body: np.ndarray,
    sectors: np.ndarray,
) -> None:
    smooth, ranks, spread = proposals.smooth, proposals.ranks, np.float32(proposals.shapes.spread[node])
    depth, height, width = ranks.shape
    first = proposals.nodes.first[node]
    stop = first + proposals.nodes.basins[node]
    pixels = proposals.pixels[proposals.starts[first] : proposals.starts[stop]]
    centre, pitch = _triple(proposals.shapes.centre[node]), _triple(steps)
    per_unit = _ONE / pitch[0], _ONE / pitch[1], _ONE / pitch[2]
    reach = max(np.float32(0.28) * np.sqrt(spread), _ONE)  # about a fifth of the radius

    section = core = side_faces = end_faces = 0
    light, squared, core_light, peak = 0.0, 0.0, 0.0, np.float32(-np.inf)
    outline = _Outline(_ZERO, _ZERO, _ZERO, _ZERO, _ZERO, _ZERO)
    for pixel in pixels:
        z, y, x = place_of(pixel, ranks.shape)
        own, place = _read(smooth, z, y, x), (np.float32(z), np.float32(y), np.float32(x))
        light, squared, peak = light + own, squared + np.float64(own) * own, max(peak, own)
        dz, dy, dx = place[0] - centre[0], place[1] - centre[1], place[2] - centre[2]
        section += (dz >= -0.5) & (dz < 0.5)
        distance = (dz * pitch[0]) ** 2 + (dy * pitch[1]) ** 2 + (dx * pitch[2]) ** 2
        in_core = distance + distance < spread
        core, core_light = core + in_core, core_light + in_core * own
        side_faces += (y == 0) + (y == height - 1) + (x == 0) + (x == width - 1)

        # Beyond a side of the image, a pixel's neighbour is itself.
        before, own_ranks = outline.faces, (first, stop)
        for j, i in ((max(y - 1, 0), x), (min(y + 1, height - 1), x)):
            outline = _with_face(outline, proposals, inside, own_ranks, own, (z, j, i), per_unit[1])
        for j, i in ((y, max(x - 1, 0)), (y, min(x + 1, width - 1))):
            outline = _with_face(outline, proposals, inside, own_ranks, own, (z, j, i), per_unit[2])
        if depth > 1:
            end_faces += (z == 0) + (z == depth - 1)
            for k in (max(z - 1, 0), min(z + 1, depth - 1)):
                outline = _with_face(outline, proposals, inside, own_ranks, own, (k, y, x), per_unit[0])
        if outline.faces > before:
            scale = _ONE / np.sqrt(distance + np.float32(1e-9))
            _add_ray(smooth, place, (dz * scale, dy * scale, dx * scale), reach, sectors)

    mean = light / pixels.size
    body["light"], body["deviation"] = mean, math.sqrt(max(squared / pixels.size - mean * mean, 0))
    body["peak"], body["section"], body["core"], body["core_light"] = peak, max(section, 1), core, core_light
    body["faces"], body["edge_light"], body["slope"] = outline.faces, outline.light / 2, outline.slope
    body["wall_faces"], body["wall_light"] = outline.wall_faces, outline.wall_light / 2
    body["side_faces"], body["end_faces"] = side_faces + outline.masked_faces, end_faces


@helper
def _triple(values: np.ndarray) -> tuple[Any, Any, Any]:
    return np.float32(values[0]), np.float32(values[1]), np.float32(values[2])


@helper
def _read(array: np.ndarray, z: Any, y: Any, x: Any) -> Any:
    """Index without the test for negative indices."""
    return array[np.uint64(z), np.uint64(y), np.uint64(x)]


@helper
def _with_face(
    outline: _Outline,
    proposals: Proposals,
    inside: np.ndarray,
    own_ranks: tuple[int, int],
    own: Any,
    neighbour: tuple[int, int, int],
    per_unit: Any,
) -> _Outline:
    """Add the face between a pixel and its neighbour, if the neighbour's rank is not among its own."""
    z, y, x = neighbour
    rank, beyond = _read(proposals.ranks, z, y, x), _read(proposals.smooth, z, y, x)
    is_masked = inside.size > 0 and not _read(inside, z, y, x)
    leaves = _ONE if ((rank < own_ranks[0]) | (rank >= own_ranks[1])) & (not is_masked) else _ZERO
    is_wall = leaves if rank > 0 else _ZERO
    return _Outline(
        outline.faces + leaves,
        outline.light + leaves * (own + beyond),
        outline.slope + leaves * (own - beyond) * per_unit,
        outline.wall_faces + is_wall,
        outline.wall_light + is_wall * (own + beyond),
        outline.masked_faces + (_ONE if is_masked else _ZERO),
    )


@helper
def _add_ray(
    smooth: np.ndarray,
    place: tuple[Any, Any, Any],
    way: tuple[Any, Any, Any],
    reach: Any,
    sectors: np.ndarray,
) -> None:
    """Sample the ray from the centre through a pixel of the outline. `way` is one unit long."""
    dz, dy, dx = way
    third = dz > 0 if smooth.shape[0] > 1 else abs(dy) > abs(dx)
    sector = sectors[np.uint64(4 * third + 2 * (dy > 0) + (dx > 0))]
    within = _along(smooth, place, way, _HALF - reach)
    far = _along(smooth, place, way, _ONE + np.float32(2.5) * reach)
    sector["faces"] += _ONE
    sector["within"] += within
    sector["near"] += _along(smooth, place, way, _HALF + reach)
    sector["far"] += far
    sector["far_squared"] += (far - within) * (far - within)


@helper
def _along(smooth: np.ndarray, place: tuple[Any, Any, Any], way: tuple[Any, Any, Any], distance: Any) -> Any:
    """Return the pixel nearest to a point on a ray."""
    z = min(max(int(place[0] + distance * way[0] + _HALF), 0), smooth.shape[0] - 1)
    y = min(max(int(place[1] + distance * way[1] + _HALF), 0), smooth.shape[1] - 1)
    x = min(max(int(place[2] + distance * way[2] + _HALF), 0), smooth.shape[2] - 1)
    return _read(smooth, z, y, x)
