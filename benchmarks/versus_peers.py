"""floodmorse beside the other libraries. Their inputs are converted beforehand, outside the time."""

from functools import partial
from itertools import permutations

import cripser
import diplib as dip
import gudhi
import higra as hg
import morseframes
import numpy as np
import SimpleITK as sitk
from measuring import Call, heading, peak_bytes, race, row
from workloads import WITH_FLAT, WORKLOADS, seeded_workloads

import floodmorse as fm


def _count(labels: object) -> int:
    array = sitk.GetArrayViewFromImage(labels) if isinstance(labels, sitk.Image) else np.asarray(labels)
    return np.count_nonzero(np.unique(array))


def _race(name: str, size: int, ours: partial, peers: list[Call]) -> None:
    """Print ns per pixel for each side, our lead over the fastest, and everyone's number of regions."""
    threaded = [partial(ours, workers=1)] if ours.func is fm.segment else []
    results = race([ours, *threaded], peers)
    times = [result.seconds for result in results]
    own, others = times[: -len(peers)], times[-len(peers) :]
    counts = ", ".join(f"{_count(result.value):,}" for result in (results[0], *results[-len(peers) :]))
    row(
        name,
        *(1e9 * time / size for time in (own[0], *others)),
        *(min(others) / time for time in own),
        counts,
    )


def _higra_cut(graph: object, weights: np.ndarray, depth: float) -> np.ndarray:
    return hg.labelisation_horizontal_cut_from_threshold(
        *hg.watershed_hierarchy_by_dynamics(graph, weights), depth
    )


def threshold() -> None:
    """Basins deeper than a twentieth of the range."""
    peers = ("DIPlib fast", "DIPlib correct", "SimpleITK", "Higra")
    heading(
        "`segment` with a threshold, ns/px",
        "workload",
        "ours",
        *peers,
        "lead",
        "on one thread",
        "regions, in that order",
    )
    for name, make in WITH_FLAT.items():
        image = make()
        depth = float(np.ptp(image) // 20 if image.dtype == np.uint8 else np.ptp(image) / 20)
        graph = hg.get_nd_regular_graph(
            image.shape, np.concatenate([np.eye(image.ndim), -np.eye(image.ndim)]).astype(int)
        )
        weights, wrapped = hg.weight_graph(graph, image, hg.WeightFunction.max), dip.Image(image, None)
        calls = [
            *(
                partial(dip.Watershed, wrapped, connectivity=1, maxDepth=depth, flags={"labels", mode})
                for mode in ("fast", "correct")
            ),
            partial(sitk.MorphologicalWatershed, sitk.GetImageFromArray(image), depth, False),
            partial(_higra_cut, graph, weights, depth),
        ]
        _race(name, image.size, partial(fm.segment, image, persistence=depth), calls)


def seeded() -> None:
    """The drop-in watershed beside the other seeded ones."""
    peers = ("DIPlib", "SimpleITK", "Higra")
    heading(
        "`watershed` with markers, ns/px",
        "workload",
        "ours",
        *peers,
        "lead",
        "regions, in that order",
    )
    for name, (image, seeds, mask) in seeded_workloads().items():
        graph = hg.get_nd_regular_graph(
            image.shape, np.concatenate([np.eye(image.ndim), -np.eye(image.ndim)]).astype(int)
        )
        inside = dip.Image() if mask is None else dip.Image(mask, None)
        wrapped = [dip.Image(array, None) for array in (image, seeds.astype(np.uint32))]
        calls = [
            partial(
                dip.SeededWatershed,
                *wrapped,
                inside,
                connectivity=1,
                maxDepth=-1,
                flags={"labels", "no gaps"},
            ),
            partial(
                sitk.MorphologicalWatershedFromMarkers, *map(sitk.GetImageFromArray, (image, seeds)), False
            ),
            partial(
                hg.labelisation_seeded_watershed,
                graph,
                hg.weight_graph(graph, image, hg.WeightFunction.max),
                seeds,
            ),
        ]
        _race(name, image.size, partial(fm.watershed, image, seeds, mask=mask), calls)


def _gradient(image: np.ndarray) -> tuple[int, ...]:
    return fm.flood(fm.Stack.from_image(image)).morse_vector


def _diagram(image: np.ndarray, workers: int | None = None) -> np.ndarray:
    return fm.flood(fm.Stack.from_image(image), workers=workers).persistence().bars


def _gudhi(image: np.ndarray) -> list[object]:
    return gudhi.CubicalComplex(vertices=image).persistence(homology_coeff_field=2)


def topology() -> None:
    """The full cubical gradient, and the persistence diagram. GUDHI is far slower, and runs on a crop."""
    columns = (
        "gradient",
        "diagram",
        "CubicalRipser",
        "GUDHI",
        "gradient's lead",
        "diagram's lead",
        "on one thread",
        "gradient, bytes/px",
    )
    heading("Gradient and persistence, ns/px", "workload", *columns, "same bars")
    for name, make in WORKLOADS.items():
        image = make()
        floats = image.astype(np.float64)
        crop = floats[(slice(700 if image.ndim == 2 else 64),) * image.ndim].copy()
        ripser = partial(cripser.computePH, floats, maxdim=image.ndim - 1, n_threads=2)
        calls = partial(_gradient, image), partial(_diagram, image, 1), partial(_diagram, image)
        results = race(calls, [ripser, partial(_gudhi, crop)])
        *times, slowest = (result.seconds for result in results)
        gradient, alone, diagram, theirs = (1e9 * time / image.size for time in times)
        slowest *= 1e9 / crop.size
        same = np.array_equal(
            *(np.sort(bars[:, :3].clip(max=1e300), axis=0) for bars in (results[2].value, results[3].value))
        )
        memory = peak_bytes(calls[0]) / image.size
        row(
            name,
            gradient,
            diagram,
            theirs,
            slowest,
            theirs / gradient,
            min(theirs, slowest) / diagram,
            theirs / alone,
            memory,
            "yes" if same else "NO",
        )


def sequences() -> None:
    """Whole flooding sequences on the Freudenthal complex of a 32³ crop, which morseframes must store."""
    heading(
        "Freudenthal `flood(...).steps`, ns/voxel",
        "workload",
        "scheme",
        "ours",
        "morseframes",
        "lead",
        "critical cells, ours",
        "theirs",
    )
    index = np.arange(32**3).reshape(32, 32, 32)
    walks = [np.cumsum([0, *order]) for order in permutations((32 * 32, 32, 1))]
    facets = np.concatenate([index[:-1, :-1, :-1].reshape(-1, 1) + walk for walk in walks]).tolist()
    for name in ("volume-f32", "volume-u8"):
        image = WORKLOADS[name]()[:32, :32, :32].copy()
        stored = morseframes.FilteredComplex.from_lower_star(facets, dict(enumerate(image.ravel().tolist())))
        for scheme, theirs in (("maximal", "max"), ("minimal", "min"), ("minmax", "minmax")):

            def ours(image: np.ndarray = image, scheme: str = scheme) -> fm.MorseSequence:
                return fm.flood(fm.Stack.from_image(image, complex="freudenthal"), scheme)

            native = partial(
                morseframes._morse_core.compute_morse_sequence, stored._cpp, f"flooding-{theirs}"
            )
            results = race([lambda: ours().steps], [native])
            fast, slow = (result.seconds for result in results)
            counts = sum(ours().morse_vector), len(results[1].value.critical_simplices)
            row(name, scheme, 1e9 * fast / image.size, 1e9 * slow / image.size, slow / fast, *counts)
