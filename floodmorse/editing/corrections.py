"""Corrections by hand, kept as pixels so that they can be laid over the result of other settings."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np


class Correction(NamedTuple):
    """What a place is to look like, whatever a mode finds there."""

    place: np.ndarray  #: the flat indices of every region that was changed, as it was and as it became
    labels: np.ndarray  #: the label of each of those pixels
    in_nucleus: np.ndarray | None  #: if the regions are cells, which of those pixels are nucleus

    @classmethod
    def between(cls, before: np.ndarray, after: np.ndarray, nuclei: np.ndarray | None = None) -> "Correction":
        """Describe an edit of a label image. `nuclei` are those of cells, after the edit."""
        old, new = before.ravel(), after.ravel()
        changed = old != new
        names = np.setdiff1d(np.union1d(old[changed], new[changed]), [0])
        place = np.flatnonzero(np.isin(old, names) | np.isin(new, names))
        return cls(place, new[place], None if nuclei is None else nuclei.ravel()[place] != 0)


def corrected(labels: np.ndarray, corrections: Sequence[Correction]) -> np.ndarray:
    """Return a copy of the labels with each correction in turn laid over them.

    A region that lies mostly in a corrected place is another version of what was corrected, and is removed.
    The others only give way there, and keep their numbers. So do corrected ones, if theirs are free.
    """
    result = labels.copy()
    flat = result.reshape(-1)
    sizes = _sizes(flat) if corrections else {}
    for place, wanted, _ in corrections:
        for label, covered in _sizes(flat[place]).items():
            sizes[label] -= covered
            if sizes[label] <= covered:
                left_outside = sizes.pop(label)
                if left_outside:
                    flat[flat == label] = 0
        flat[place] = 0
        for label, size in _sizes(wanted).items():
            number = max(*sizes, int(wanted.max())) + 1 if label in sizes else label
            flat[place[wanted == label]], sizes[number] = number, size
    return result


def corrected_nuclei(nuclei: np.ndarray, corrections: Iterable[Correction]) -> np.ndarray:
    """Return where the cells have their nuclei after the corrections."""
    result = np.ascontiguousarray(nuclei != 0)
    for place, _, in_nucleus in corrections:
        result.reshape(-1)[place] = in_nucleus
    return result


def _sizes(labels: np.ndarray) -> dict[int, int]:
    """Count the pixels of each label but 0. Only one pixel of each run is sorted."""
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    names, places = np.unique(labels[starts], return_inverse=True)
    counts = np.bincount(places, np.diff(starts, append=labels.size)).astype(int)
    return {name: count for name, count in zip(names.tolist(), counts.tolist(), strict=True) if name}
