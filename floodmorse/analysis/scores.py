"""Score one label image against another, from the overlaps that exist between their regions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.arrays import whole_labels
from floodmorse.complexes.image import AxisOrder
from floodmorse.runtime.checks import non_negative
from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.errors import ArgumentError, argument
from floodmorse.runtime.sorting import stable_order
from floodmorse.runtime.threads import cached_property

#: The IoU thresholds that `Comparison.mean_f1` averages over.
THRESHOLDS = tuple(percent / 100 for percent in range(50, 95, 5))

_PIXELS_AT_A_TIME = 1 << 18


@dataclass(frozen=True)
class ObjectScores:
    """How the objects of two label images match at one IoU threshold. Label 0 is no object."""

    threshold: float
    matched: int  #: pairs of a region and a reference object
    missed: int  #: reference objects with no match
    extra: int  #: regions with no match
    split: int  #: missed objects that each hold more than half of two or more regions
    merged: int  #: missed objects that lie, by more than half, in a region that holds another in that way

    @property
    def f1(self) -> float:
        """``2 matched / (2 matched + missed + extra)``; 1 if neither image has an object."""
        total = 2 * self.matched + self.missed + self.extra
        return 2 * self.matched / total if total else 1.0


class Comparison:
    """The scores of a label image against a reference. Build one with `compare`."""

    def __init__(self, labels: np.ndarray, reference: np.ndarray, pixels: np.ndarray) -> None:
        # One entry for each overlap: its region, its reference object, and its size.
        self._pixels = pixels.astype(np.float64)
        self._labelled, self._referenced = labels != 0, reference != 0
        self._region = np.unique(labels, return_inverse=True)[1]
        self._object = np.unique(reference, return_inverse=True)[1]
        self._region_size = np.bincount(self._region, self._pixels)[self._region]
        self._object_size = np.bincount(self._object, self._pixels)[self._object]
        #: The number of regions, and of reference objects.
        self.n_regions = len(np.unique(self._region[self._labelled]))
        self.n_reference = len(np.unique(self._object[self._referenced]))

    def __repr__(self) -> str:
        return (
            f"<Comparison of {self.n_regions:,} regions with {self.n_reference:,}: F1 {self.f1:.3f}, "
            f"mean F1 {self.mean_f1:.3f}, Rand {self.rand:.3f}, agreement {self.agreement:.1%}>"
        )

    def at(self, threshold: float = 0.5) -> ObjectScores:
        """Match objects one to one where their intersection over union is above `threshold`.

        Parameters
        ----------
        threshold : float, optional
            From 0 to under 1. Below 0.5 an object can have several candidates; then the most possible match.

        Returns
        -------
        ObjectScores
            The numbers of matched, missed, extra, split and merged objects, and ``f1``.
        """
        if non_negative("threshold", threshold) >= 1:
            raise ArgumentError(
                f"{argument('threshold')} is an intersection over union, from 0 to under 1, not {threshold}."
            )
        region, object_, pixels = self._region, self._object, self._pixels
        both = self._labelled & self._referenced
        close = both & (pixels / (self._region_size + self._object_size - pixels) > threshold)
        found = object_[close] if threshold >= 0.5 else _most_matches(region[close], object_[close])
        missed = np.ones(len(pixels), bool)
        missed[found] = False
        parts = np.bincount(object_[both & (2 * pixels > self._region_size)], minlength=len(pixels))
        held = both & (2 * pixels > self._object_size)
        shared = np.bincount(region[held], minlength=len(pixels))[region] > 1
        return ObjectScores(
            threshold=float(threshold),
            matched=len(found),
            missed=self.n_reference - len(found),
            extra=self.n_regions - len(found),
            split=int(np.count_nonzero(missed & (parts > 1))),
            merged=int(np.count_nonzero(held & shared & missed[object_])),
        )

    @property
    def f1(self) -> float:
        """The F1 score of the objects at an IoU of 0.5."""
        return self.at(0.5).f1

    @cached_property
    def mean_f1(self) -> float:
        """The mean of F1 over the IoU thresholds 0.50, 0.55, ... 0.90."""
        return float(np.mean([self.at(threshold).f1 for threshold in THRESHOLDS]))

    @cached_property
    def rand(self) -> float:
        """The adapted Rand score, 1 at best, over the pixels whose reference label is not 0."""
        pixels = self._pixels * self._referenced
        together, in_regions, in_objects = (
            float(sizes @ (sizes - 1))
            for sizes in (pixels, np.bincount(self._region, pixels), np.bincount(self._object, pixels))
        )
        return 2 * together / (in_regions + in_objects) if in_regions + in_objects else 1.0

    @cached_property
    def variation_of_information(self) -> tuple[float, float]:
        """The bits lost to false splits and to false merges, 0 at best. Label 0 counts as a region."""
        share = self._pixels / self._pixels.sum()
        splits, merges = (
            share @ np.log2(size / self._pixels) for size in (self._object_size, self._region_size)
        )
        return float(splits), float(merges)

    @cached_property
    def _paired(self) -> np.ndarray:
        """By overlap: whether its two labels stand for each other."""
        order = stable_order(-self._pixels)
        paired, taken = np.zeros(len(order), bool), np.zeros((2, len(order)), bool)
        alike = order[(self._labelled == self._referenced)[order]]
        _pair_greedily(alike, self._region, self._object, taken, paired)
        return paired

    @property
    def agreement(self) -> float:
        """The share of pixels that agree once labels are paired, largest overlap first, and 0 with 0."""
        return float(self._pixels[self._paired].sum() / self._pixels.sum())

    def as_dict(self) -> dict[str, Any]:
        """Return every score as plain numbers, ready for JSON."""
        splits, merges = self.variation_of_information
        return {
            "regions": self.n_regions,
            "reference": self.n_reference,
            "f1": self.f1,
            "mean_f1": self.mean_f1,
            "rand": self.rand,
            "variation_of_information": {"splits": splits, "merges": merges},
            "agreement": self.agreement,
            "objects": [{**vars(scores), "f1": scores.f1} for scores in map(self.at, THRESHOLDS)],
        }


def compare(labels: ArrayLike, reference: ArrayLike) -> Comparison:
    """Score a segmentation against a reference.

    Memory grows with the pairs of regions that overlap, not with the number or size of the labels.

    Parameters
    ----------
    labels, reference : array_like of int
        Label images of one shape, in any dimension. 0 is background; the other numbers are only names.

    Returns
    -------
    Comparison
        It has ``f1``, ``mean_f1``, ``rand``, ``variation_of_information`` and ``agreement``, and
        ``at(threshold)`` counts the matched, missed, split and merged objects.

    Examples
    --------
    >>> scores = compare([5, 5, 5, 0, 7, 7, 8, 8], [1, 1, 1, 0, 2, 2, 2, 2])
    >>> scores.at(0.5)
    ObjectScores(threshold=0.5, matched=1, missed=1, extra=2, split=1, merged=0)
    >>> scores.f1, scores.agreement
    (0.4, 0.75)
    """
    return Comparison(*_overlaps(*_checked(labels, reference)))


def pool_scores(scores: list[Any]) -> Any:
    """Combine results of `Comparison.as_dict`, part by part: counts add up, and scores are averaged."""
    first = scores[0]
    if isinstance(first, dict):
        return {name: pool_scores([one[name] for one in scores]) for name in first}
    if isinstance(first, list):
        return [pool_scores(list(parts)) for parts in zip(*scores, strict=True)]
    if isinstance(first, int):
        return sum(scores)
    return first if len(set(scores)) == 1 else float(np.mean(scores))  # a threshold stays exactly itself


def disagreement(labels: ArrayLike, reference: ArrayLike) -> np.ndarray:
    """Return the pixels that `Comparison.agreement` does not count."""
    ours, theirs = _checked(labels, reference)
    names, others, pixels = _overlaps(ours, theirs)
    paired = Comparison(names, others, pixels)._paired
    if not paired.any():
        return np.ones(ours.shape, bool)
    place = np.minimum(np.searchsorted(names[paired], ours), np.count_nonzero(paired) - 1)
    return (names[paired][place] != ours) | (others[paired][place] != theirs)


def _checked(labels: ArrayLike, reference: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    ours = whole_labels("labels", labels)
    theirs = whole_labels("reference", AxisOrder.of(labels).aligned(reference))
    if ours.shape != theirs.shape:
        raise ArgumentError(
            f"{argument('labels')} has shape {ours.shape}, but {argument('reference')} has {theirs.shape}. "
            "Compare labels of one image."
        )
    if not ours.size:
        raise ArgumentError(
            f"{argument('labels')} is empty: its shape is {ours.shape}. Check how it was cropped or read."
        )
    return np.atleast_1d(ours), np.atleast_1d(theirs)


def _overlaps(labels: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
    """Return, in sorted order, the pairs of labels that share pixels, and how many they share."""
    pieces = np.nditer(
        [labels, reference],
        flags=["external_loop", "buffered"],
        op_dtypes=[array.dtype.newbyteorder("=") for array in (labels, reference)],
        buffersize=_PIXELS_AT_A_TIME,
    )
    tallies = []
    for ours, theirs in pieces:
        tallies.append(_tally(*_runs(ours, theirs, np.ones(len(ours), np.int64))))
        if sum(len(tally[0]) for tally in tallies) > 2 * len(tallies[0][0]):
            tallies = [_tally(*map(np.concatenate, zip(*tallies, strict=True)))]
    return _tally(*map(np.concatenate, zip(*tallies, strict=True)))


def _runs(ours: np.ndarray, theirs: np.ndarray, pixels: np.ndarray) -> list[np.ndarray]:
    """Add up neighbouring entries that have the same two labels."""
    starts = np.flatnonzero(np.append(True, (ours[1:] != ours[:-1]) | (theirs[1:] != theirs[:-1])))
    return [ours[starts], theirs[starts], np.add.reduceat(pixels, starts)]


def _tally(ours: np.ndarray, theirs: np.ndarray, pixels: np.ndarray) -> list[np.ndarray]:
    order = stable_order(ours, theirs)
    return _runs(ours[order], theirs[order], pixels[order])


def _most_matches(regions: np.ndarray, objects: np.ndarray) -> np.ndarray:
    """Return the objects that a largest one-to-one matching among these candidate pairs covers."""
    from scipy import sparse

    if not regions.size:
        return objects
    graph = sparse.csr_array(
        (np.ones(len(regions), bool), (regions.astype(np.int32), objects.astype(np.int32)))
    )
    return np.flatnonzero(sparse.csgraph.maximum_bipartite_matching(graph, perm_type="row") >= 0)


@kernel
def _pair_greedily(
    order: np.ndarray, region: np.ndarray, object_: np.ndarray, taken: np.ndarray, paired: np.ndarray
) -> None:
    for i in order:
        if not taken[0, region[i]] and not taken[1, object_[i]]:
            taken[0, region[i]] = taken[1, object_[i]] = paired[i] = True
