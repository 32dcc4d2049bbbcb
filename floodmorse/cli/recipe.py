"""The options that decide the labels, and the calls that they stand for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import floodmorse
from floodmorse.analysis.measurements import measure
from floodmorse.basins.cuts import Cut
from floodmorse.cli.messages import CommandError
from floodmorse.cli.sources import BASIN_BYTES, Frame
from floodmorse.complexes.lattice import COMPLEXES
from floodmorse.microscopy.reliefs import RELIEFS, make_relief
from floodmorse.morse.schemes.scheme import SCHEMES
from floodmorse.runtime.checks import non_negative, one_of
from floodmorse.runtime.threads import count_workers

_BASIN_DEFAULTS = {
    "relief": "intensity",
    "smooth": 0.0,
    "persistence": 0.0,
    "regions": None,
    "min_size": 0,
    "markers": None,
    "lines": False,
    "complex": "cubical",
    "scheme": "maximal",
}
#: The options that each mode takes.
_MODES = {
    "basins": (*_BASIN_DEFAULTS, "critical"),
    "nuclei": ("diameter", "split", "objects", "clear_border"),
    "membranes": ("diameter", "split", "boundaries", "clear_border"),
}
#: Bytes beyond those of plain basins, as measured: for each pixel, and for each cell of a flooding sequence.
_EXTRA_BYTES = {"smooth": 5, "gradient": 8, "distance": 44, "nuclei": 32, "membranes": 20, "cell": 3}

#: More regions than this, of fewer pixels across than that, are not objects that anyone looks for.
_MANY, _TINY = 50, 8
_SAMPLE_PIXELS = 1 << 18


@dataclass
class Outcome:
    """The regions of one frame, and whatever else was asked of it."""

    labels: np.ndarray
    count: int
    chosen: dict[str, Any] = field(default_factory=dict)  #: the values that were left to the program
    threshold: float = 0  #: the persistence of the deepest basin that was merged
    table: dict[str, np.ndarray] = field(default_factory=dict)
    sequence: Any = None
    over_segmented: bool = False


@dataclass(frozen=True)
class Recipe:
    """A mode and its settings, named as their flags are."""

    mode: str
    settings: dict[str, Any]
    workers: int | None

    @classmethod
    def of(cls, mode: str, workers: int | None, **options: Any) -> "Recipe":
        """Check the options, of which those that are None or False were not given."""
        one_of("--mode", mode, _MODES)
        count_workers(workers)
        given = {name: value for name, value in options.items() if value is not None and value is not False}
        for name in given:
            if name not in _MODES[mode]:
                others = " or ".join(f"--mode {other}" for other in _MODES if name in _MODES[other])
                flag = f"--{name.replace('_', '-')}"
                raise CommandError(f"{flag} does not apply to --mode {mode}. Leave it out, or use {others}.")
        given.pop("critical", None)
        for name in given.keys() & {"objects", "boundaries"}:
            one_of(f"--{name}", given[name], ("bright", "dark"))
        if mode != "basins":
            return cls(mode, given, workers)
        given = _BASIN_DEFAULTS | given
        for name, choices in (("relief", RELIEFS), ("complex", COMPLEXES), ("scheme", SCHEMES)):
            one_of(f"--{name}", given[name], choices)
        non_negative("smooth", given["smooth"], hint="It is a Gaussian's deviation in pixels.")
        Cut.of(given["persistence"], given["regions"], given["min_size"], seeded=given["markers"] is not None)
        return cls(mode, given, workers)

    def work(self, ndim: int, *, sequence: bool) -> int:
        """Return about how many bytes each pixel needs beside the image."""
        settings = self.settings
        if self.mode != "basins":
            return BASIN_BYTES + _EXTRA_BYTES[self.mode]
        filters = _EXTRA_BYTES["smooth"] * bool(settings["smooth"]) + _EXTRA_BYTES.get(settings["relief"], 0)
        cells = 2**ndim if settings["complex"] == "cubical" else {2: 6, 3: 26}[ndim]
        flooded = sequence or settings["scheme"] != "maximal"
        return BASIN_BYTES + filters + _EXTRA_BYTES["cell"] * cells * flooded

    def run(self, frame: Frame, markers: np.ndarray | None, *, table: bool, sequence: bool) -> Outcome:
        """Segment a frame. On request, also measure the regions and keep the flooding sequence."""
        if self.mode == "basins":
            return self._basins(frame, markers, table, sequence)
        function: Any = floodmorse.segment_nuclei if self.mode == "nuclei" else floodmorse.segment_membranes
        image, mask, spacing = frame
        found = function(
            image, **self.settings, mask=mask, spacing=spacing, workers=self.workers, full_output=True
        )
        chosen = {name: value for name, value in found.settings.items() if name != "spacing"}
        outcome = Outcome(found.labels, len(found.persistence), chosen)
        if table:
            outcome.table = measure(found.labels, image, spacing=spacing, persistence=found.persistence)
        return outcome

    def _basins(self, frame: Frame, markers: np.ndarray | None, table: bool, sequence: bool) -> Outcome:
        given = self.settings
        relief, mask = make_relief(
            frame.image, given["relief"], smooth=given["smooth"], mask=frame.mask, spacing=frame.spacing
        )
        ground = {"mask": mask, "complex": given["complex"], "spacing": frame.spacing}
        how = {"scheme": given["scheme"], "workers": self.workers}
        cut = {
            "persistence": given["persistence"],
            "n_regions": given["regions"],
            "min_size": given["min_size"],
        }
        chosen, threshold, depths = {}, given["persistence"], None
        if markers is None and (table or threshold == "auto" or (sequence and given["regions"])):
            tree = floodmorse.hierarchy(relief, **ground, **how)
            labels = tree.cut(**cut, lines=given["lines"])
            if threshold == "auto":
                chosen["persistence"] = threshold = tree.auto_persistence
            elif sequence and (given["regions"] or tree.n_basins) < tree.n_basins:
                threshold = float(np.sort(tree.regions()["persistence"])[-given["regions"] - 1])
            depths = tree.regions(**cut)["persistence"] if table else None
        else:
            labels = floodmorse.segment(relief, **cut, markers=markers, lines=given["lines"], **ground, **how)
        count = int(labels.max()) if markers is None else np.count_nonzero(np.unique(labels[markers != 0]))
        outcome = Outcome(labels, int(count), chosen, threshold)
        if table:
            outcome.table = measure(labels, frame.image, spacing=frame.spacing)
            if depths is not None:
                outcome.table["persistence"] = depths[outcome.table["label"] - 1]
        if sequence:
            outcome.sequence = floodmorse.flood(floodmorse.Stack.from_image(relief, **ground), **how)
        if markers is None and given["regions"] is None and count > _MANY:
            tiny = np.count_nonzero(labels) < count * _TINY**labels.ndim
            raw = not (given["persistence"] or given["min_size"])
            outcome.over_segmented = bool(tiny or (raw and _mostly_noise(relief, mask)))
        return outcome


def _mostly_noise(relief: np.ndarray, mask: np.ndarray | None) -> bool:
    """Tell whether --persistence auto would remove most of the basins in the middle of the image."""
    half = round(_SAMPLE_PIXELS ** (1 / relief.ndim) / 2)
    middle = tuple(slice(max(size // 2 - half, 0), size // 2 + half) for size in relief.shape)
    tree = floodmorse.hierarchy(relief[middle], mask=None if mask is None else mask[middle])
    return 2 * int(tree.cut(persistence="auto").max()) < tree.n_basins
