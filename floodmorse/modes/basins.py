"""Plain basins: a watershed of the image, or of a simple relief that is made from it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from floodmorse.basins.cuts import Cut
from floodmorse.basins.forest import grow_forest
from floodmorse.basins.hierarchy import Hierarchy, forest_of, label_image
from floodmorse.basins.seeds import read_seeds
from floodmorse.basins.segment import hierarchy
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.lattice import COMPLEXES
from floodmorse.imaging.reliefs import RELIEFS, local_relief, relief_and_threshold, relief_reach
from floodmorse.modes.base import Mode, Relief, Settings, threshold_for
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import CLEAR_BORDER, passing
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.settings import MARKERS, Choice, Depth, Number, Switch, Threshold
from floodmorse.morse.schemes.scheme import SCHEMES
from floodmorse.runtime.errors import Message, argument
from floodmorse.runtime.threads import count_workers

_MANY = 50  # regions: fewer than this are never called noise
_TINY = 8  # pixels across: regions that are narrower on average are not objects that anyone looks for
_SAMPLE_PIXELS = 1 << 18

# The memory that is needed beyond that of the flood, as measured.
_SMOOTH_BYTES, _RELIEF_BYTES = 5, {"gradient": 8, "distance": 44}  # for each pixel
_CELL_BYTES = 3  # for each cell of a flooding sequence
_FREUDENTHAL_CELLS = {2: 6, 3: 26}  # for each pixel, by dimension


class BasinsMode(Mode):
    """The regions are a cut of the relief's hierarchy, or grow from seeds."""

    name, finds = "basins", "a watershed of the relief"
    outputs = ("critical",)
    bytes_per_pixel = 12
    is_plain_cut = True
    settings = (
        Choice(
            "relief",
            "What to flood: intensity (default) for dark objects, inverted for bright ones, gradient for "
            "objects with edges, or distance for round objects that touch.",
            options=RELIEFS,
            default="intensity",
            label="Relief",
            in_chunks=lambda kind: kind != "distance",
        ),
        Number(
            "smooth",
            "First blur by a Gaussian of this deviation, in pixels along X.",
            unit="SIGMA",
            default=0.0,
            step=0.5,
            label="Smooth",
        ),
        Threshold(
            "threshold",
            "Flood only the pixels above this value or, with the intensity relief, below it. The distance "
            "relief takes Otsu's by default.",
            in_chunks=lambda _: False,
        ),
        Depth(
            "persistence",
            "Keep only the regions deeper than this, or than the noise.",
            default=0.0,
        ),
        Number(
            "n_regions",
            "Keep the N most persistent regions.",
            alias="regions",
            unit="N",
            whole=True,
            least=1,
        ),
        Number(
            "min_size",
            "Join smaller regions to their neighbours.",
            unit="PIXELS",
            whole=True,
            default=0,
        ),
        replace(CLEAR_BORDER, label="", in_chunks=lambda _: False),
        MARKERS,
        Switch("lines", "Separate the regions by lines of 0.", in_chunks=lambda _: False),
        Choice(
            "complex",
            "The adjacency: cubical (default) or freudenthal.",
            options=COMPLEXES,
            default="cubical",
        ),
        Choice(
            "scheme",
            "The flooding scheme: maximal (default), minimal or minmax.",
            options=tuple(SCHEMES),
            default="maximal",
            in_chunks=lambda _: False,
        ),
    )

    def __init__(self, settings: Settings, workers: int | None = None) -> None:
        """Count as given the settings that every record of basins has."""
        super().__init__(settings, workers)
        optional = {"threshold": None, "clear_border": False}
        self.given = {
            name: value for name, value in self.values.items() if value is not optional.get(name, ...)
        }

    def check(self, settings: Settings) -> None:
        """Refuse several ways to choose the regions."""
        Cut.named(settings)

    def prepare(self, frame: Frame) -> None:
        """Flood the relief."""
        values = self.values
        relief, mask, self._threshold = relief_and_threshold(
            frame.image, values["relief"], values["smooth"], values["threshold"], frame.mask, frame.spacing
        )
        height_map = HeightMap.of(relief, values["complex"], mask, frame.spacing, copy=False)
        self._tree = Hierarchy(grow_forest(height_map, values["scheme"], count_workers(self.workers)))

    def finish(self, settings: Settings) -> Segmentation:
        """Cut the hierarchy. Regions that grow from seeds have no persistence."""
        tree, cut, markers = self._tree, Cut.named(settings), settings["markers"]
        seeds = None if markers is None else read_seeds(markers, forest_of(tree).height_map)
        labels = label_image(tree, cut, seeds, settings["lines"])
        old = None  # the label that each region had in the cut, where that may differ from its place
        if border := settings["clear_border"]:
            names, rows = np.unique(labels, return_inverse=True)
            kept = passing(rows + 1, len(names), {"clear_border": border}, None)[1:] & (names != 0)
            numbers = kept * (kept.cumsum() if seeds is None else names)
            old, labels = names[kept], numbers.astype(labels.dtype)[rows]

        def persistence() -> np.ndarray:
            depths = tree.regions(**vars(cut))["persistence"]
            if old is not None:
                return depths[old - 1]
            return depths[np.unique(labels[labels > 0]) - 1] if settings["lines"] else depths

        chosen = {"persistence": tree.auto_persistence} if cut.persistence == "auto" else {}
        if settings["threshold"] is None and self._threshold is not None:
            chosen["threshold"] = self._threshold
        return Segmentation(labels, chosen, tree, persistence if seeds is None else None)  # type: ignore[arg-type]

    def memory(self, ndim: int, *, sequence: bool) -> int:
        """Add what the relief takes, and the sequence, which any scheme but the default needs."""
        values = self.values
        cells = _FREUDENTHAL_CELLS[ndim] if values["complex"] == "freudenthal" else 2**ndim
        relief = _RELIEF_BYTES.get(values["relief"], 0) + _SMOOTH_BYTES * bool(values["smooth"])
        return (
            self.bytes_per_pixel + relief + _CELL_BYTES * cells * (sequence or values["scheme"] != "maximal")
        )

    def relief_filter(self, steps: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], list[int]] | None:
        """Return the smoothing and the local relief, unless the image itself is flooded."""
        kind, smooth = self.values["relief"], self.values["smooth"]
        if kind == "intensity" and not smooth:
            return None
        return partial(local_relief, kind=kind, smooth=smooth, steps=steps), relief_reach(kind, smooth, steps)

    def relief(self, frame: Frame, found: Segmentation) -> Relief:
        """Return the whole relief, with the persistence up to which basins were merged."""
        count, given = self.values["n_regions"], (self.values | found.settings)["persistence"]
        threshold = threshold_for(found.hierarchy, count) if count else given
        return Relief(found.hierarchy, threshold, self.values["scheme"])

    def remedy_for_noise(self, frame: Frame, found: Segmentation, count: int) -> str:
        """Advise if the regions are many, and either tiny or mostly as shallow as the noise."""
        values, labels, heights = self.values, found.labels, forest_of(found.hierarchy).height_map
        if values["markers"] or values["n_regions"] or count <= _MANY:
            return ""
        if (
            values["relief"] == "distance"
            and np.isin(frame.image, (frame.image.min(), frame.image.max())).all()
        ):
            return ""  # a binary mask has no noise
        are_tiny = np.count_nonzero(labels) < count * _TINY**labels.ndim
        are_merged = values["persistence"] or values["min_size"]
        if not are_tiny and (are_merged or not _mostly_noise(heights.image, heights.mask)):
            return ""
        deeper = (
            f"a larger {argument('persistence')}"
            if values["persistence"]
            else argument("persistence", "auto")
        )
        smoother = argument("smooth", f"{2 * values['smooth'] or 2:g}")
        return Message(f"Try {deeper}, {smoother}, or {argument('mode', 'nuclei')} or membranes.")


def _mostly_noise(relief: np.ndarray, mask: np.ndarray | None) -> bool:
    """Tell whether the automatic threshold would remove most of the basins in the middle of the image."""
    half = round(_SAMPLE_PIXELS ** (1 / relief.ndim) / 2)
    middle = tuple(slice(max(size // 2 - half, 0), size // 2 + half) for size in relief.shape)
    tree = hierarchy(relief[middle], mask=None if mask is None else mask[middle])
    return 2 * int(tree.cut(persistence="auto").max()) < tree.n_basins
