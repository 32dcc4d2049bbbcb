"""Fit the perceptrons to pixels that are drawn from the altered patches."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from floodmorse.imaging.classifier import without_denormals
from floodmorse.learning.census import Patch
from floodmorse.learning.patches import targets
from floodmorse.modes.learned.features import Responses, context_features, image_features, strips, table
from floodmorse.modes.learned.grid import WorkingGrid
from floodmorse.modes.learned.perceptron import Perceptron, predict

_PIXELS = 150_000
_LAYERS = ((32, 16), (48, 24))  # by round
_BATCH, _STEPS = 256, 200  # pixels in a step, and steps at each rate
_RATES = 4e-3 * np.minimum(np.arange(9.5, 0, -1) / 6, 1)  # a falling rate ends nearer to the optimum
_DECAY = 0.05


class Lesson:
    """Pixels, with their features and the maps that are wanted of them."""

    def __init__(
        self, patches: Sequence[Patch], grid: WorkingGrid, effort: float, rng: np.random.Generator
    ) -> None:
        maps, weights = zip(*(targets(patch, grid.steps) for patch in patches), strict=True)
        self._grid, self._drawn = grid, _draw(weights, effort * _PIXELS, rng)
        self._steps = round(effort * _STEPS)
        self._features = [image_features(list(patch.channels), grid) for patch in patches]
        self._seen = np.concatenate(list(map(_rows, self._features, self._drawn)))
        self._wanted = np.concatenate([one[:, *at].T for one, at in zip(maps, self._drawn, strict=True)])
        self._folds = np.concatenate([one.folds[at] for one, at in zip(patches, self._drawn, strict=True)])

    def fit(self, without: int | None, rng: np.random.Generator) -> tuple[Perceptron, ...]:
        """Fit both rounds, on all the pixels or on those outside one fold."""
        used = np.flatnonzero(self._folds != without)
        if not used.size:  # the labels are too few to hold any out, and this fit is to find nothing
            return ((np.zeros((3, self._seen.shape[1] + 1), np.float32),),)
        steps = -(-self._steps * len(used) // len(self._folds))  # each pixel is seen equally often in any fit
        orders = (np.resize(rng.permutation(used), (len(_RATES), steps * _BATCH)) for _ in _LAYERS)
        first = _fit([self._seen], self._wanted, next(orders), _LAYERS[0], rng)
        contexts = (
            context_features(predict((first,), own, self._grid), self._grid) for own in self._features
        )
        context = np.concatenate(list(map(_rows, contexts, self._drawn)))
        return first, _fit([self._seen, context], self._wanted, next(orders), _LAYERS[1], rng)


@contextmanager
def fitting_side_by_side() -> Iterator[None]:
    """Let fits run on threads of ours. scikit-learn would turn a Ctrl-C into a warning, and a worse model."""
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        warnings.filterwarnings("error", "Training interrupted")
        try:
            yield
        except UserWarning as warning:
            raise warning.__context__ or warning from None


def _draw(
    weights: Sequence[np.ndarray], count: float, rng: np.random.Generator
) -> list[tuple[np.ndarray, ...]]:
    """By patch: the places of some pixels, drawn at even steps of their summed weights."""
    step, drawn = sum(float(own.sum()) for own in weights) / count, []
    for own in weights:
        sums = own.cumsum(dtype=np.float64)
        marks = np.arange(rng.random() * step, sums[-1], step)
        drawn.append(np.unravel_index(np.searchsorted(sums[:-1], marks), own.shape))
    return drawn


def _rows(features: list[Responses], pixels: tuple[np.ndarray, ...]) -> np.ndarray:
    """Return the (pixel, feature) table of some pixels."""
    z, y, x = pixels
    found = np.empty((len(z), sum(len(one.values) for one in features)), np.float32)
    for rows in strips(features):
        here = (y >= rows.start) & (y < rows.stop)
        found[here] = table(features, rows)[:, z[here], y[here] - rows.start, x[here]].T
    return found


def _fit(
    tables: list[np.ndarray],
    wanted: np.ndarray,
    order: np.ndarray,
    sizes: tuple[int, ...],
    rng: np.random.Generator,
) -> Perceptron:
    """Fit layers of these sizes to tables that stand side by side. `order` has the rows for each rate."""
    regressor = MLPRegressor(hidden_layer_sizes=sizes, batch_size=_BATCH, alpha=_DECAY, shuffle=False)
    regressor.set_params(max_iter=1, warm_start=True, random_state=int(rng.integers(1 << 31)))
    some = np.hstack([one[order[0]] for one in tables])
    mean, deviation = some.mean(axis=0), some.std(axis=0) + np.float32(1e-3)
    for rate, rows in zip(_RATES.tolist(), order, strict=True):
        inputs = (np.hstack([one[rows] for one in tables]) - mean) / deviation
        regressor.set_params(learning_rate_init=rate).fit(inputs, wanted[rows])

    weights, offsets = list(regressor.coefs_), list(regressor.intercepts_)
    weights[0] = weights[0] / deviation[:, None]
    offsets[0] = offsets[0] - mean @ weights[0]
    layers = (np.column_stack([matrix.T, offset]) for matrix, offset in zip(weights, offsets, strict=True))
    return tuple(map(without_denormals, layers))
