"""segment and watershed beside scikit-image's watershed, and with markers beside bioimage-cpp's."""

from functools import partial

import numpy as np
from measuring import heading, peak_bytes, race, row
from skimage.segmentation import watershed
from workloads import WITH_FLAT, WORKLOADS, seeded_workloads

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
    for name, make in WITH_FLAT.items():
        image = make()
        ours, limit = partial(fm.segment, image), partial(image.astype, np.int32)
        results = race([ours, partial(ours, workers=1), limit], [partial(watershed, image)])
        both, one, least, theirs = (result.seconds for result in results)
        agreement = fm.compare(results[0].value, results[-1].value).agreement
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


def markers() -> None:
    """Both seeded floods, beside scikit-image's and bioimage-cpp's. The latter takes only floats."""
    from bioimage_cpp.segmentation import watershed as rounded_watershed

    heading(
        "`watershed` with markers",
        "workload",
        "ours, ns/px",
        "scikit-image",
        "bioimage-cpp",
        "lead over scikit-image",
        "over bioimage-cpp",
        "bytes/px",
        "our memory over scikit-image's",
        "our labels equal to scikit-image's",
        "bioimage-cpp's",
    )
    second_table = []
    for name, (image, seeds, mask) in seeded_workloads().items():
        floats = image if image.dtype.kind == "f" else image.astype(np.float32)
        flood = partial(fm.watershed, image, seeds, mask=mask)
        claim = partial(fm.segment, image, markers=seeds, mask=mask)
        ours, both, one, exact, rounded = race(
            [flood, claim, partial(claim, workers=1)],
            [
                partial(watershed, image, seeds, mask=mask),
                partial(rounded_watershed, floats, seeds, mask=mask),
            ],
        )
        nanoseconds, memory = 1e9 / image.size, peak_bytes(flood)
        row(
            name,
            *(side.seconds * nanoseconds for side in (ours, exact, rounded)),
            *(side.seconds / ours.seconds for side in (exact, rounded)),
            memory / image.size,
            memory / max(exact.first_bytes, 1),
            *(f"{np.mean(side.value == exact.value):.3%}" for side in (ours, rounded)),
        )
        leads = (side.seconds / both.seconds for side in (exact, rounded, one))
        second_table.append([name, both.seconds * nanoseconds, *leads, peak_bytes(claim) / image.size])

    heading(
        "`segment` with markers",
        "workload",
        "ours, ns/px",
        "lead over scikit-image",
        "over bioimage-cpp",
        "two workers over one",
        "bytes/px",
    )
    for cells in second_table:
        row(*cells)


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
            race(*([partial(f, image, **options(image))] for f in (fm.watershed, watershed)))
            for image in images.values()
        )
        row(name, *(theirs.seconds / ours.seconds for ours, theirs in pairs))
