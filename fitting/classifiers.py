"""Fit a `Classifier` with scikit-learn, and store it in the package."""

from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from joblib import Parallel, delayed
from sklearn.neural_network import MLPClassifier

from floodmorse.imaging.classifier import Classifier, load_classifier, squash

Table: TypeAlias = dict[str, np.ndarray]

MODES = Path(__file__).parents[1] / "floodmorse" / "modes"

_ROUNDS = 60


def fit_classifier(
    tables: Sequence[Table], *, widths: tuple[int, ...], members: int, draws: float
) -> Classifier:
    """Fit the column ``target`` of some tables, by their ``weight``, on all their other columns.

    Each member has hidden layers of these `widths`, and is shown so many rows in all.
    """
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    target, weight = columns.pop("target"), columns.pop("weight").astype(float)
    table = np.array(list(columns.values()), np.float32)
    low, middle, high = np.percentile(table, [5, 50, 95], axis=1).astype(np.float32)
    scale = np.where(high > low, (high - low) / 3, np.float32(0.5))
    squash(table.T.copy(), np.arange(len(table)), middle, scale, table[None])
    rows = table.T.copy()
    fitted = Parallel(-1)(
        delayed(_fit_member)(rows, target, weight / weight.sum(), widths, int(draws), seed)
        for seed in range(members)
    )
    arrays = [np.array(same, np.float32) for same in zip(*fitted, strict=True)]
    return Classifier(
        tuple(columns), middle, scale, tuple(arrays[: len(widths) + 1]), tuple(arrays[len(widths) + 1 :])
    )


def _fit_member(
    rows: np.ndarray, target: np.ndarray, shares: np.ndarray, widths: tuple[int, ...], draws: int, seed: int
) -> list[np.ndarray]:
    """Return a member's weights and then its offsets, each averaged over the last rounds to steady it."""
    model = MLPClassifier(
        widths, alpha=0.02, batch_size=512, learning_rate_init=0.003, shuffle=False, random_state=seed
    )
    rng, states = np.random.default_rng(seed), []
    for drawn in rng.choice(len(rows), (_ROUNDS, draws // _ROUNDS), p=shares):
        # A row whose target lies between 0 and 1 is shown as both, with its weight shared between them.
        weights = np.stack([1 - target[drawn], target[drawn]], axis=1)
        shown, answers = np.nonzero(weights)
        model.partial_fit(rows[drawn[shown]], answers, classes=[0, 1], sample_weight=weights[shown, answers])
        states.append([array.T.copy() for array in model.coefs_ + model.intercepts_])
    return [np.mean(same, axis=0) for same in zip(*states[-_ROUNDS // 4 :], strict=True)]


def save_classifier(mode: str, name: str, classifier: Classifier) -> None:
    """Replace one of the package's classifiers."""
    arrays = {"names": classifier.names, "middle": classifier.middle, "scale": classifier.scale}
    for layer, (weights, offsets) in enumerate(zip(classifier.weights, classifier.offsets, strict=True)):
        arrays |= {f"weights_{layer}": weights, f"offsets_{layer}": offsets}
    np.savez_compressed(MODES / mode / f"{name}.npz", **arrays)
    load_classifier.cache_clear()
