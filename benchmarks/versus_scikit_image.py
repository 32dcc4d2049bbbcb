"""segment and watershed beside scikit-image's watershed."""

from functools import partial

import numpy as np
from measuring import heading, peak_bytes, row, seconds
from skimage.segmentation import watershed
from workloads import WORKLOADS, blobs, random_seeds

import floodmorse as fm


def segment() -> None:
    """Basins from every minimum."""
    heading(
        "`segment`",
        "workload",
        "scikit-image, ns/px",
        "ours, ns/px",
        "ratio",
        "ratio on one thread",
        "two workers over one",
        "times the limit",
        "bytes/px",
        "pixels that agree",
    )
    for name, make in WORKLOADS.items():
        image = make()
        ours, limit = partial(fm.segment, image), partial(image.astype, np.int32)
        theirs, both, one, least = seconds(partial(watershed, image), ours, partial(ours, workers=1), limit)
        agreement = fm.compare(ours(), watershed(image)).agreement
        nanoseconds = 1e9 / image.size
        row(
            name,
            theirs * nanoseconds,
            both * nanoseconds,
            theirs / both,
            theirs / one,
            one / both,
            both / least,
            peak_bytes(ours) / image.size,
            f"{agreement:.2%}",
        )


def seeded_workloads() -> dict[str, tuple[np.ndarray, np.ndarray, np.ndarray | None]]:
    """Return each image with its markers and mask."""
    images = {name: make() for name, make in WORKLOADS.items()}
    for name in ("plane", "volume"):
        floats = images[f"{name}-f32"]
        images[f"{name}-u16"] = np.round(floats / floats.max() * 65535).astype(np.uint16)
    return {name: (image, random_seeds(image.shape), None) for name, image in images.items()} | {
        "blobs": blobs()
    }


def markers() -> None:
    """The drop-in watershed, which has one thread."""
    heading(
        "`watershed` with markers",
        "workload",
        "scikit-image, ns/px",
        "ours, ns/px",
        "ratio",
        "our memory over theirs",
        "equal labels",
        "equal with no markers",
    )
    for name, (image, seeds, mask) in seeded_workloads().items():
        theirs, ours = (partial(function, image, mask=mask) for function in (watershed, fm.watershed))
        slow, fast = seconds(partial(theirs, seeds), partial(ours, seeds))
        memory = peak_bytes(partial(ours, seeds)) / peak_bytes(partial(theirs, seeds))
        equal = [f"{np.mean(ours(given) == theirs(given)):.3%}" for given in (seeds, None)]
        row(name, slow * 1e9 / image.size, fast * 1e9 / image.size, slow / fast, memory, *equal)


def arguments() -> None:
    """Every other argument of the drop-in watershed, on smaller images."""
    plane, volume = (
        WORKLOADS["plane-f32"]()[:700, :700].copy(),
        WORKLOADS["volume-f32"]()[:64, :64, :64].copy(),
    )
    images = {
        "plane": plane,
        "8-bit plane": WORKLOADS["plane-u8"]()[:700, :700].copy(),
        "volume": volume,
        "32 x 32": plane[:32, :32].copy(),
    }
    heading("`watershed`: speed over scikit-image's, by argument", "arguments", *images)
    cases = {
        "no markers": lambda image: {},
        "a count of markers": lambda image: {"markers": 200},
        "half the pixels as markers": lambda image: {"markers": (image > np.median(image)) * 7},
        "full connectivity": lambda image: {"markers": 200, "connectivity": image.ndim},
        "a 5-wide footprint": lambda image: {"markers": 200, "connectivity": np.ones((5,) * image.ndim)},
        "a mask": lambda image: {"mask": image < np.median(image)},
        "compactness": lambda image: {"markers": 200, "compactness": 0.01 * float(image.std())},
        "lines": lambda image: {"markers": 200, "watershed_line": True},
        "compactness and lines": lambda image: {"markers": 200, "compactness": 1.0, "watershed_line": True},
    }
    for name, options in cases.items():
        pairs = (
            seconds(*(partial(f, image, **options(image)) for f in (watershed, fm.watershed)))
            for image in images.values()
        )
        row(name, *(theirs / ours for theirs, ours in pairs))
