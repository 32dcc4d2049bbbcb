"""Costs of floodmorse alone: re-cutting, and growth with size."""

from collections.abc import Callable
from functools import partial

import numpy as np
from measuring import heading, peak_bytes, row, seconds
from workloads import SIDES, WORKLOADS, WORST_CASES, plane

import floodmorse as fm


def recut() -> None:
    """Cut a kept hierarchy again."""
    heading(
        "Cutting a hierarchy again",
        "workload",
        "hierarchy, ms",
        "cut, ms",
        "cut over hierarchy",
        "bytes/px, `segment` with a threshold",
    )
    for name, make in WORKLOADS.items():
        image = make()
        threshold = 0.05 * float(np.ptp(image))
        build, cut = seconds(
            partial(fm.hierarchy, image), partial(fm.hierarchy(image).cut, persistence=threshold)
        )
        row(
            name,
            1e3 * build,
            1e3 * cut,
            cut / build,
            peak_bytes(partial(fm.segment, image, persistence=threshold)) / image.size,
        )


def worst() -> None:
    """The inputs that cost most, over the real 8-bit plane."""
    columns = "`segment`, ns/px", "over `plane-u8`", "with a threshold, ns/px", "over `plane-u8`"
    heading("The worst inputs", "image", *columns)
    real = WORKLOADS["plane-u8"]()
    for name, make in WORST_CASES.items():
        image, cells = make(SIDES["plane"]), []
        for persistence in (0, 5):
            own, usual = seconds(
                *(partial(fm.segment, one, persistence=persistence) for one in (image, real))
            )
            cells += [1e9 * own / image.size, own / usual]
        row(name, *cells)


def _growth_heading(title: str, unit: str) -> None:
    heading(title, "job", f"ns/{unit}", "at ten times", "ratio", f"bytes/{unit}", "at ten times")


def _growth(name: str, sizes: list[int], calls: list[Callable[[], object]]) -> None:
    small, large = (time / size for time, size in zip(seconds(*calls), sizes, strict=True))
    little, much = (peak_bytes(call) / size for call, size in zip(calls, sizes, strict=True))
    row(name, 1e9 * small, 1e9 * large, large / small, little, much)


def images() -> None:
    """Ordinary and worst inputs at 2048 x 2048 and at ten times the pixels."""
    _growth_heading("From 2048² to ten times the pixels", "px")
    for name, make in {"plane-u8": plane, **WORST_CASES}.items():
        both = [make(side) for side in (SIDES["plane"], int(SIDES["plane"] * 10**0.5))]
        sizes = [image.size for image in both]
        _growth(f"{name}, `segment`", sizes, [partial(fm.segment, image) for image in both])
        _growth(
            f"{name}, with a threshold", sizes, [partial(fm.segment, image, persistence=5) for image in both]
        )


def lines() -> None:
    """Lines between two seeds in a flat volume."""
    _growth_heading("Lines in a flat volume, from 3 x 300² to ten times the pixels", "px")
    seeds = [np.zeros((3, side, side), np.int32) for side in (300, 949)]
    for markers in seeds:
        markers[0, 0, 0], markers[2, 0, 0] = 1, 2
    sizes, flat = (
        [markers.size for markers in seeds],
        [np.zeros(markers.shape, np.uint8) for markers in seeds],
    )
    for name, function in (
        ("segment", partial(fm.segment, lines=True)),
        ("watershed", partial(fm.watershed, watershed_line=True)),
    ):
        _growth(
            f"`{name}`",
            sizes,
            [partial(function, image, markers=markers) for image, markers in zip(flat, seeds, strict=True)],
        )


def _torus(side: int) -> np.ndarray:
    corner = np.arange(side * side).reshape(side, side)
    right, below, across = np.roll(corner, -1, 1), np.roll(corner, -1, 0), np.roll(corner, (-1, -1), (0, 1))
    return np.concatenate(
        [np.stack([corner, other, across], axis=-1).reshape(-1, 3) for other in (right, below)]
    )


def explicit() -> None:
    """A triangulated torus with random vertex values, of 100,000 and of a million simplices."""
    _growth_heading("From 100,000 simplices to a million", "simplex")
    meshes = [_torus(side) for side in (130, 409)]
    complexes = [fm.SimplicialComplex(mesh) for mesh in meshes]
    sizes, rng = [len(K) for K in complexes], np.random.default_rng(0)
    values = [rng.integers(256, size=K.f_vector[0]) for K in complexes]
    _growth("`SimplicialComplex`", sizes, [partial(fm.SimplicialComplex, mesh) for mesh in meshes])

    def steps(K: fm.Complex, heights: np.ndarray, scheme: str) -> np.ndarray:
        return fm.flood(fm.Stack.from_vertices(K, heights), scheme).steps

    for scheme in ("maximal", "minimal", "minmax"):
        _growth(
            f"stack, flood and steps, {scheme}",
            sizes,
            [partial(steps, *given, scheme) for given in zip(complexes, values, strict=True)],
        )
