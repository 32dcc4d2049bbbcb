"""Link the objects of a time series, by laptrack."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.analysis.region_sums import Regions, Sums
from floodmorse.analysis.relations import Overlaps
from floodmorse.complexes.arrays import relative_spacing, whole_labels
from floodmorse.complexes.image import Image, Spacing
from floodmorse.runtime.checks import non_negative, whole_number
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.sorting import rows_by_value

Node = tuple[int, int]  #: a frame, and an object's place among its labels

_SAME = 0.2  # the least IoU at which two objects that overlap each other most are one
_BORN_OF = 0.25  # the share of a daughter that, lying in its mother, proves it one
_REACH = 1.5  # diameters
_SISTERS, _GROWTH = 0.4, 1.7  # the least ratio of two daughters' sizes, and their greatest sum in mothers


@dataclass(frozen=True, eq=False, repr=False)
class Tracks:
    """What `track` returns.

    Attributes
    ----------
    labels : ndarray of int32
        The same objects, numbered by track from 1, in the order of their first appearance.
    table : dict of ndarray
        ``track``, ``first_time``, ``last_time`` and ``parent_track``, which is 0 for none. At a division
        the mother's track ends, and two begin.
    """

    labels: np.ndarray
    table: dict[str, np.ndarray]

    def __repr__(self) -> str:
        count, daughters = len(self.table["track"]), np.count_nonzero(self.table["parent_track"])
        return f"<{count:,} tracks over {len(self.labels):,} frames, {daughters:,} with a parent>"

    def to_napari(self) -> dict[str, Any]:
        """Return the arguments of a Tracks layer, as in ``viewer.add_tracks(**tracks.to_napari())``."""
        sums = [Sums.of({"": Regions.of(frame)}, {}) for frame in self.labels]
        rows = [
            np.c_[one.labels, np.full(len(one.labels), time), one.centroids] for time, one in enumerate(sums)
        ]
        pairs = zip(self.table["track"].tolist(), self.table["parent_track"].tolist(), strict=True)
        return {"data": np.concatenate(rows), "graph": {track: [parent] for track, parent in pairs if parent}}


def track(
    labels: ArrayLike,
    *,
    spacing: Spacing = None,
    max_distance: float | None = None,
    max_gap: int = 2,
    divisions: bool = True,
) -> Tracks:
    """Give each object of a time series one number for as long as it lasts.

    Objects are linked by overlap where they overlap, and by distance where they do not. They may divide, be
    missed for a while, and enter or leave.

    Parameters
    ----------
    labels : (T, M, N) or (T, P, M, N) array_like of int, or Image
        The numbers need not agree from frame to frame.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis of a frame. By default an `Image`'s own.
    max_distance : float, optional
        How far an object may move without overlap, in pixels along X. By default it is one and a half
        diameters, or half the usual distance between neighbours if that is more.
    max_gap : int, optional
        For how many frames an object may be missing.
    divisions : bool, optional
        Whether objects may divide.

    Returns
    -------
    Tracks

    Examples
    --------
    >>> tracks = track([[[5, 5, 5, 5, 0]], [[0, 2, 2, 2, 2]], [[0, 7, 7, 3, 3]]])
    >>> tracks.labels[:, 0].tolist(), tracks.table["parent_track"]
    ([[1, 1, 1, 1, 0], [0, 1, 1, 1, 1], [0, 3, 3, 2, 2]], array([0, 1, 1]))
    """
    if isinstance(labels, Image):
        if "T" not in labels.axes or not set(labels.axes) <= set("TZYX"):
            raise ArgumentError(
                f"{argument('labels')} has the axes {labels.axes}, and tracks need time, as in TYX or TZYX. "
                "If one of them is time, say so with the axes of read_image."
            )
        spacing = labels.spacing if spacing is None else spacing
        turned = [labels.axes.index(axis) for axis in "TZYX" if axis in labels.axes]
        spacing = dict(sorted(spacing.items(), reverse=True)) if isinstance(spacing, dict) else spacing
        options: dict[str, Any] = {"max_distance": max_distance, "max_gap": max_gap, "divisions": divisions}
        found = track(labels.data.transpose(turned), spacing=spacing, **options)
        return Tracks(found.labels.transpose(np.argsort(turned)), found.table)
    series = whole_labels("labels", labels)
    if series.ndim not in (3, 4) or len(series) < 2 or not series.size:
        raise ArgumentError(
            f"{argument('labels')} must be a time series of at least two planes or volumes, and not a still "
            f"image. Its shape is {series.shape}."
        )
    linker = Linker(Linking(max_distance, max_gap, divisions), relative_spacing(spacing, series.ndim - 1))
    for frame in series:
        linker.add(frame)
    lineage, numbered = linker.link(), np.empty(series.shape, np.int32)
    for time, frame in enumerate(series):
        numbered[time] = lineage.renumbered(time, frame)
    return Tracks(numbered, lineage.table())


@dataclass(frozen=True)
class Linking:
    """The settings of `track`."""

    max_distance: float | None = None
    max_gap: int = 2
    divisions: bool = True

    def __post_init__(self) -> None:
        whole_number("max_gap", self.max_gap, least=0, hint="It counts frames.")
        if self.max_distance is not None and non_negative("max_distance", self.max_distance) == np.inf:
            raise ArgumentError(f"{argument('max_distance')} must be finite. It counts pixels along X.")


class Lineage(NamedTuple):
    """The track of each object."""

    labels: list[np.ndarray]  #: by frame, rising
    tracks: list[np.ndarray]  #: by frame, for each of those
    parents: np.ndarray  #: by track from 0

    def renumbered(self, frame: int, labels: np.ndarray) -> np.ndarray:
        """Return a frame's labels, or a part of each such as its nucleus, numbered by track."""
        regions = Regions.of(labels)
        numbers = np.append(self.tracks[frame], 0)[np.searchsorted(self.labels[frame], regions.names)]
        return np.where(regions.names != 0, numbers, 0).astype(np.int32)[regions.rows]

    def table(self) -> dict[str, np.ndarray]:
        """Return the table of `Tracks`."""
        first, last = np.zeros((2, len(self.parents)), int)
        for time, tracks in enumerate(self.tracks):
            last[tracks], first[self.tracks[-1 - time]] = time, len(self.tracks) - 1 - time
        table = {
            "track": np.arange(len(first)),
            "first_time": first,
            "last_time": last,
            "parent_track": self.parents,
        }
        return {name: column[1:] for name, column in table.items()}


class Linker:
    """Takes frames one at a time, and keeps only the last of them and what it has measured of each."""

    def __init__(self, linking: Linking, steps: np.ndarray) -> None:
        self._linking, self._steps = linking, steps
        self._last: np.ndarray | None = None
        self._labels: list[np.ndarray] = []
        self._sizes: list[np.ndarray] = []
        self._places: list[np.ndarray] = []
        self._same: list[tuple[Node, Node]] = []  # the pairs that their overlap leaves no doubt of
        self._born: set[tuple[Node, Node]] = set()  # those in which the later lies partly in the earlier

    def add(self, labels: np.ndarray) -> None:
        """Take the next frame."""
        sums, time = Sums.of({"": Regions.of(labels)}, {}), len(self._labels)
        self._labels.append(sums.labels)
        self._sizes.append(sums.sizes[""])
        self._places.append(sums.centroids * self._steps)
        if self._last is not None:
            later, earlier, _, shared = Overlaps.of(labels * (self._last != 0), self._last)
            earlier, later = np.searchsorted(self._labels[-2], earlier), np.searchsorted(sums.labels, later)
            ious = shared / (self._sizes[-2][earlier] + self._sizes[-1][later] - shared)
            order = np.argsort(-ious, kind="stable")
            best = reduce(
                np.intersect1d,
                (order[np.unique(one[order], return_index=True)[1]] for one in (earlier, later)),
            )
            is_same = np.isin(np.arange(len(ious)), best) & (ious >= _SAME)
            is_born = (shared >= _BORN_OF * self._sizes[-1][later]) & ~is_same
            same, born = (
                [((time - 1, one), (time, other)) for one, other in np.c_[earlier, later][chosen].tolist()]
                for chosen in (is_same, is_born)
            )
            self._same += same
            self._born.update(born)
        self._last = labels

    def link(self) -> Lineage:
        """Return the tracks of all the frames so far."""
        following: dict[Node, list[Node]] = {}
        for one, other in self._edges():
            following.setdefault(one, []).append(other)
        tracks, parents = [np.zeros(len(own), int) for own in self._labels], [0]
        mothers: dict[Node, int] = {}
        for time, own in enumerate(tracks):
            for place in range(len(own)):
                if not own[place]:
                    own[place] = len(parents)
                    parents.append(mothers.get((time, place), 0))
                heirs = self._heirs((time, place), following.get((time, place), []))
                if len(heirs) == 1:
                    tracks[heirs[0][0]][heirs[0][1]] = own[place]
                else:
                    mothers |= dict.fromkeys(heirs, own[place])
        return Lineage(self._labels, tracks, np.array(parents))

    def _edges(self) -> list[tuple[Node, Node]]:
        """Let laptrack add the links by distance, those across gaps, and divisions."""
        from laptrack import LapTrack
        from scipy.spatial import KDTree

        if not (filled := [places for places in self._places if len(places)]):
            return []
        volume = np.median(np.concatenate(self._sizes)) * self._steps.prod()
        near = _REACH * (volume / (np.pi / 4 if len(self._steps) == 2 else np.pi / 6)) ** (
            1 / len(self._steps)
        )
        apart = np.concatenate([KDTree(places).query(places, 2)[0][:, 1] for places in filled])
        reach = self._linking.max_distance
        cutoff = (max(near, min(np.median(apart) / 2, 10 * near)) if reach is None else reach) ** 2 + 1e-6
        costs = ("track_start", "track_end", "segment_start", "segment_end", "no_splitting", "no_merging")
        linker = LapTrack(
            cutoff=cutoff,
            gap_closing_cutoff=cutoff if self._linking.max_gap else False,
            gap_closing_max_frame_count=self._linking.max_gap + 1,
            splitting_cutoff=near**2 if self._linking.divisions else False,
            **{f"{name}_cost": max(cutoff, near**2) for name in costs},
        )
        graph = linker.predict(self._places, connected_edges=self._same or None, split_merge_validation=False)
        return [((int(a), int(b)), (int(c), int(d))) for (a, b), (c, d) in map(sorted, graph.edges)]

    def _heirs(self, mother: Node, heirs: list[Node]) -> list[Node]:
        """Return both objects that follow one if they can be its daughters, or else the nearer alone."""
        if len(heirs) < 2:
            return heirs
        own, *sizes = (self._sizes[time][place] for time, place in (mother, *heirs))
        is_plausible = min(sizes) >= _SISTERS * max(sizes) and sum(sizes) <= _GROWTH * own
        if is_plausible or any((mother, heir) in self._born for heir in heirs):
            return heirs
        start = self._places[mother[0]][mother[1]]
        return [min(heirs, key=lambda heir: float(np.linalg.norm(self._places[heir[0]][heir[1]] - start)))]


def paths_in(table: Mapping[str, np.ndarray]) -> dict[int, np.ndarray]:
    """Return, by track, its rows in a table of regions, after the last row of its parent."""
    if not len(labels := table["label"]):
        return {}
    rows = {int(labels[own[0]]): own for own in rows_by_value(labels)}
    starts = {
        track: rows.get(int(table["parent_track"][own[0]]), own[:0])[-1:] for track, own in rows.items()
    }
    return {track: np.r_[starts[track], own] for track, own in rows.items()}
