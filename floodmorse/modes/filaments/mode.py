"""Trace filaments along the gradient paths of a relief, and measure the graph that they make."""

from typing import Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.basins.components import graph_components
from floodmorse.basins.hierarchy import Hierarchy
from floodmorse.complexes.height_map import HeightMap
from floodmorse.complexes.image import Spacing
from floodmorse.imaging.filters import dilate
from floodmorse.imaging.pyramid import without_single_axis
from floodmorse.imaging.widths import usual_sigma
from floodmorse.modes.base import Relief, Settings
from floodmorse.modes.filaments.network import tidied
from floodmorse.modes.filaments.paths import gradient_graph, pruned
from floodmorse.modes.filaments.relief import Ridges, depth_of
from floodmorse.modes.frame import Frame
from floodmorse.modes.objects import FILTER_SETTINGS, Border, passing, renumber
from floodmorse.modes.segmentation import Segmentation
from floodmorse.modes.settings import Number
from floodmorse.modes.thresholds import (
    CONTRAST_SETTINGS,
    WIDTH_IN_SIGMAS,
    ContrastKeywords,
    ContrastMode,
    Polarity,
    share_of_threshold,
)
from floodmorse.runtime.errors import Message, argument

_USUAL_SIGMA, _CLEAR = 1.3, 3.8  # if nothing tells the width; and the deviations of a peak that does
_THINNEST = 2.5  # pixels. A smaller estimate comes from noise on the lines.
#: As shares of the threshold: a line may cross a gap above the first, and a loop's hole reaches the second.
_SHORE, _HOLE = 0.65, 0.4
_GLOW = 0.15  # of a crest nearby. What is fainter is its glow, and no way off it.
_MOST_GAIN = 0.6  # what a pixel can add to a twig
_LEAST_GAIN, _ALONE, _SHORTEST = 2, 8, 2  # in diameters: what a twig needs, and a network, and their length
_MASK_THRESHOLD = 0.25  # of a binary mask's smoothed depth, which is above this on a line of one pixel


class FilamentKeywords(ContrastKeywords, total=False):
    """The keywords of `segment_filaments`."""

    min_length: float | None


@overload
def segment_filaments(
    image: ArrayLike, *, full_output: Literal[False] = ..., **settings: Unpack[FilamentKeywords]
) -> np.ndarray: ...
@overload
def segment_filaments(
    image: ArrayLike, *, full_output: Literal[True], **settings: Unpack[FilamentKeywords]
) -> Segmentation: ...
def segment_filaments(
    image: ArrayLike,
    *,
    diameter: float | None = None,
    objects: Polarity = "bright",
    sensitivity: float = 0.5,
    threshold: float | str | None = None,
    min_length: float | None = None,
    min_size: int = 0,
    max_size: int | None = None,
    min_intensity: float | None = None,
    clear_border: Border = False,
    mask: ArrayLike | None = None,
    spacing: Spacing = None,
    workers: int | None = None,
    full_output: bool = False,
) -> np.ndarray | Segmentation:
    """Trace the microtubules, neurites or vessels of a plane or a volume, as branches between nodes.

    The lines are gradient paths of a flooding sequence, so they cross a dim gap and keep a loop.

    Parameters
    ----------
    image : (M, N) or (P, M, N) array_like, or Image
        It may be a binary mask. NaN counts as masked.
    diameter : float, optional
        A filament's width at half its height, in pixels along X. By default it is estimated. Those up to
        about three times as wide are found too.
    objects : {"bright", "dark"}, optional
        Whether the filaments are brighter or darker than their ground.
    sensitivity, threshold
        As in `segment_spots`.
    min_length : float, optional
        Drop the side branches and the whole networks that are shorter, in pixels along X. By default it is
        two diameters.
    min_size, max_size, min_intensity, clear_border
        As in `segment_spots`, for the centre line of each branch.
    mask, spacing, workers
        As in `segment_spots`.
    full_output : bool, optional
        Return a `Segmentation`. Its ``lines`` are each branch's smooth coordinates. Its ``columns`` are
        ``length`` in pixels along X, ``physical_length`` if there is a spacing, ``start_node``, ``end_node``,
        and the connected ``network``.

    Returns
    -------
    ndarray of int32 or Segmentation
        The centre line of each branch, with labels from 1 in raster order.

    Examples
    --------
    >>> y, x = np.mgrid[:80, :80] - 40
    >>> ring = np.exp(-((np.hypot(y, x) - 25) ** 2) / 4)
    >>> found = segment_filaments(ring, full_output=True)
    >>> (found.columns["length"] / (2 * np.pi)).round()
    array([25.])
    """
    return FilamentsMode.call(**locals())


class FilamentsMode(ContrastMode):
    """The relief is how far a line stands out, over its threshold. A new setting floods it again."""

    name, finds, looks_for = "filaments", "lines, with their lengths", "filaments"
    nouns = "branch", "branches"
    settings = (
        *CONTRAST_SETTINGS,
        Number(
            "min_length",
            "Drop shorter side branches and networks. The default is two diameters.",
            unit="PIXELS",
            step=5,
            label="Least length",
            unset="estimate",
            live=True,
        ),
        *FILTER_SETTINGS,
    )
    baseline = "filaments"
    bytes_per_pixel = 80

    def not_in_chunks(self) -> list[str]:
        """Refuse them."""
        return [f"{argument('mode', self.name)}, whose networks may span the whole image,"]

    def prepare(self, frame: Frame) -> None:
        """Filter the image, and settle the width and the threshold."""
        self.clean_up(frame)
        clean, self.diameter, self.threshold = self.clean, self.values["diameter"], self.values["threshold"]
        low, high = frame.image.min(), frame.image.max()
        if low < high and np.isin(frame.image, (low, high)).all():
            mask = (frame.image == (low if self.values["objects"] == "dark" else high)).reshape(clean.shape)
            depth, self._are_lines = depth_of(mask, clean), None
            crests = depth[mask & (depth >= 0.9 * dilate(depth, np.ones(3, int)))]
            width = round(2 * float(np.median(crests)), 1) if crests.size else 0
            self.diameter = self.diameter or max(width, _THINNEST)
            self._relief = depth / np.float32(-_MASK_THRESHOLD)
            return
        if self.diameter is None:
            scale = usual_sigma(clean, self.inside, _CLEAR)  # which is larger for a line than for a spot
            self.diameter = max(
                float(f"{WIDTH_IN_SIGMAS * (scale / 2**0.5 if scale else _USUAL_SIGMA):.2g}"), _THINNEST
            )
        ridges = Ridges(clean, min(self.diameter, clean.extent) / WIDTH_IN_SIGMAS)
        if self.threshold is None:
            self.note_threshold(ridges.threshold(self.inside))
        self._relief, self._are_lines = np.negative(ridges.values, out=ridges.values), ridges.are_lines
        ridges.ground.divide(self._relief, self.curve(), clean.workers)

    def finish(self, settings: Settings) -> Segmentation:
        """Flood, prune the gradient paths, and make branches of what is left."""
        clean, frame, share = self.clean, self.frame, share_of_threshold(settings["sensitivity"])
        width, relief = min(self.diameter or 0, clean.extent), self._relief
        crests = dilate(-relief, np.ceil(width / clean.steps).astype(int), clean.workers)
        flooded = relief < -np.maximum(_HOLE * share, _GLOW * crests)
        if self.inside is not None:
            flooded &= self.inside
        heights = HeightMap.of(
            relief.reshape(frame.shape), "cubical", flooded.reshape(frame.shape), frame.spacing, copy=False
        )
        graph, forest = gradient_graph(heights, -_SHORE * share, clean.workers)

        # A line gains where it is above the threshold and above half of the crest nearby. So it ends there.
        own = -relief.take(graph.pixels)
        gains = np.minimum(own / np.maximum(share, crests.take(graph.pixels) / 2) - 1, _MOST_GAIN)
        links = pruned(graph, gains, own / share, _LEAST_GAIN * width, _ALONE * width * bool(self._are_lines))
        used, links = np.unique(links, return_inverse=True)
        places = np.transpose(np.unravel_index(graph.pixels[used], clean.shape))
        shortest = _SHORTEST * width if settings["min_length"] is None else settings["min_length"]
        traced, nodes = tidied(links, places, clean.steps, width, shortest, self._are_lines)

        labels = traced.drawn(clean.shape).reshape(frame.shape)
        rows = renumber(labels, passing(labels, len(nodes), settings, clean.padding)) - 1
        depths = np.zeros(len(rows) + 1, own.dtype)
        np.maximum.at(depths, labels.take(graph.pixels), own)
        columns = _columns(traced.lengths(clean.steps)[rows], nodes[rows], frame.spacing)
        none = Message(
            f"No filaments were found. If there are some, raise {argument('sensitivity')}, and check "
            f"{argument('objects')} and {argument('diameter')}."
        )
        axes = np.zeros((clean.ndim, len(frame.shape)))
        axes[np.arange(clean.ndim), without_single_axis(np.arange(len(frame.shape)), frame.shape)] = 1
        each = np.split(traced.places[:, -clean.ndim :] @ axes, np.flatnonzero(np.diff(traced.owners)) + 1)
        lines = [each[row] for row in rows]
        warnings = () if lines else (none,)
        return Segmentation(
            labels,
            self.repeating(settings),
            Hierarchy(forest),
            depths[1:].astype(float),
            warnings,
            None,
            columns,
            lines,
        )

    def relief(self, frame: Frame, found: Segmentation) -> Relief:
        """Return the whole relief."""
        return Relief(found.hierarchy, _SHORE - _HOLE)

    def totals(self, found: Segmentation) -> dict[str, float]:
        """Return the whole length, and the numbers of ends, junctions and loops."""
        columns = found.columns
        degrees = np.bincount(np.r_[columns["start_node"], columns["end_node"]])
        loops = len(columns["network"]) - np.count_nonzero(degrees) + columns["network"].max(initial=0)
        lengths = {f"total_{name}": float(columns[name].sum()) for name in columns if name.endswith("length")}
        return lengths | {
            "ends": int(sum(degrees == 1)),
            "junctions": int(sum(degrees > 2)),
            "loops": int(loops),
        }


def _columns(
    lengths: np.ndarray, nodes: np.ndarray, spacing: tuple[float, ...] | None
) -> dict[str, np.ndarray]:
    """Number the nodes and the networks from 1."""
    names, nodes = np.unique(nodes, return_inverse=True)
    start, end = nodes.reshape(-1, 2).T
    physical = {"physical_length": lengths * spacing[-1]} if spacing else {}
    networks = graph_components(start, end, len(names))[start].astype(int) + 1
    return {"length": lengths, **physical, "start_node": start + 1, "end_node": end + 1, "network": networks}
