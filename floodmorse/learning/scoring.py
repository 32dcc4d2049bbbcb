"""Choose the cut, and score it, on objects that the fit did not see."""

from collections.abc import Sequence

import numpy as np

from floodmorse.learning.census import Patch
from floodmorse.modes.learned.reading import confidences, flooded

_PERSISTENCES = np.array([0.15, 0.22, 0.3, 0.37, 0.45, 0.6, 0.8])
_CONFIDENCES = np.arange(0.3, 0.81, 0.025)
#: Near its best, the score is flat and noisy. So an unusual cut loses this, over the root of the objects.
_ODDNESS = 4.5 * np.log(_PERSISTENCES / 0.37)[:, None] ** 2 + 25 * (_CONFIDENCES - 0.525) ** 2


def tally(labels: np.ndarray, patch: Patch, part: np.ndarray, kept: np.ndarray | bool = True) -> np.ndarray:
    """Count the matched, the found and the true objects that lie mostly in a part of a patch.

    `kept` tells by label which of the found ones to take. If it has rows, each gives a column of the result.
    """
    known = patch.folds >= 0
    found, truth = labels[known].astype(np.int64), patch.labels[known]
    true_sizes = np.bincount(truth, minlength=1)
    codes, shared = np.unique(
        (found * len(true_sizes) + truth)[(found > 0) & (truth > 0)], return_counts=True
    )
    ours, theirs = np.divmod(codes, len(true_sizes))
    is_match = 3 * shared > np.bincount(found)[ours] + true_sizes[theirs]  # an IoU above a half
    # A match counts in the part of the true object, so that no pair is parted by the end of a fold.
    is_counted, is_wanted = _mostly(labels, part), _mostly(patch.labels, part)
    is_counted[ours[is_match]] = is_wanted[theirs[is_match]]
    kept = kept & is_counted
    return np.stack(np.broadcast_arrays(kept[..., ours[is_match]].sum(-1), kept.sum(-1), is_wanted.sum()))


def f1_of(counts: np.ndarray) -> np.ndarray:
    """Return the F1 of a tally, or of a sum of them."""
    matched, found, true = counts
    return 2 * matched / np.maximum(found + true, 1)


def tally_cuts(maps: Sequence[np.ndarray], patch: Patch, fold: int, usual_size: float) -> np.ndarray:
    """Return the `tally` of one fold of a patch, by persistence and confidence."""
    tree, found = (
        flooded([one.squeeze(0) if len(one) == 1 else one for one in maps], None, usual_size, None, 1),
        [],
    )
    for persistence in _PERSISTENCES.tolist():
        labels = tree.cut(persistence=persistence).reshape(patch.labels.shape)
        kept = confidences(labels, maps, usual_size) > _CONFIDENCES[:, None]
        found.append(tally(labels, patch, patch.folds == fold, kept))
    return np.stack(found, axis=1)


def best_cut(counts: np.ndarray) -> tuple[float, float, np.ndarray]:
    """Return the persistence and the confidence to use, and their tally, from the sum of `tally_cuts`."""
    merits = f1_of(counts) - _ODDNESS / np.sqrt(np.maximum(counts[2], 1))
    row, column = np.unravel_index(merits.argmax(), merits.shape)
    return float(_PERSISTENCES[row]), float(_CONFIDENCES[column]), counts[:, row, column]


def _mostly(labels: np.ndarray, part: np.ndarray) -> np.ndarray:
    """By label from 0: whether it is an object with most of its pixels in a mask."""
    sizes = np.bincount(labels.ravel())
    return (2 * np.bincount(labels[part], minlength=len(sizes)) > sizes) & (np.arange(len(sizes)) > 0)
