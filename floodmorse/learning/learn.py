"""Learn a model: once from all the labels, and once without each fold, to choose the cut and score it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from floodmorse.complexes.image import Spacing
from floodmorse.learning.census import FOLDS, Census, Patch
from floodmorse.learning.examples import Example, Loader
from floodmorse.learning.patches import altered_patches, plain_places
from floodmorse.learning.rivals import best_rival
from floodmorse.learning.scoring import best_cut, f1_of, tally_cuts
from floodmorse.learning.training import Lesson, fitting_side_by_side
from floodmorse.modes.learned.features import image_features
from floodmorse.modes.learned.grid import WorkingGrid
from floodmorse.modes.learned.likeness import Look, sample
from floodmorse.modes.learned.mode import Channels
from floodmorse.modes.learned.model import Fit, Model, new_model
from floodmorse.modes.learned.perceptron import Perceptron, predict, smoothed
from floodmorse.runtime.checks import warn, whole_number
from floodmorse.runtime.errors import ArgumentError, Message, argument
from floodmorse.runtime.threads import count_workers, in_turns

#: How often `teach` tells of its progress.
STEPS = FOLDS + 5

_FEW_OBJECTS = 30  # a score on fewer is off by a tenth or more
_POOR = 0.5
_TIE = 0.01  # scores are printed to this


def learn(
    images: Sequence[Channels],
    labels: Sequence[ArrayLike],
    *,
    masks: Sequence[ArrayLike | None] | None = None,
    spacing: Spacing = None,
    rng: int | np.random.Generator | None = 0,
    workers: int | None = None,
) -> Model:
    """Learn to find objects like those that are labelled in a few images.

    The scale, the cut and the least size of an object all come from the labels. About a hundred objects from
    images that differ as much as the rest do are a good start.

    Parameters
    ----------
    images : list of array_like, Image or dict
        All planes or all volumes, with the same channels, of which there may be up to 8. They are the entries
        of a dict, the axis C of an `Image`, or a first or last axis that the labels do not have. Anything but
        a list or a tuple is one image.
    labels : list of array_like
        For each image, a number for each object and 0 for the background. In a binary mask, each connected
        piece is an object.
    masks : list of array_like or None, optional
        For each image, non-zero where its labels are complete. By default they are so everywhere, and any
        object that is left out is learned as background.
    spacing : sequence of float or mapping, optional
        The size of a pixel along each axis. By default each `Image`'s own.
    rng : int or numpy.random.Generator, optional
        The seed. The same inputs and seed give the same model.
    workers : int, optional
        The number of threads; by default, one for each core. The model does not depend on it.

    Returns
    -------
    Model
        For `segment_learned`. Its ``score`` is on objects that the fit did not see.

    Warns
    -----
    UserWarning
        If there are too few objects to tell how good it is, if it is poor, or if a built-in mode is better.

    Examples
    --------
    >>> from floodmorse import segment_learned
    >>> y, x = np.mgrid[:144, :144]
    >>> radius = np.hypot(y % 24 - 12, x % 24 - 12)
    >>> rings = (abs(radius - 7) < 1) + np.random.default_rng(0).normal(0, 0.2, radius.shape)
    >>> model = learn([rings], [radius < 8])
    >>> model.objects, model.score > 0.9, int(segment_learned(rings[:72], model).max())
    (36, True, 18)
    """
    if not isinstance(images, list | tuple):
        images, labels, masks = [images], [labels], [masks]  # type: ignore[list-item]
    masks = [None] * len(images) if masks is None else masks
    for name, given in (("images", images), ("labels", labels), ("masks", masks)):
        if isinstance(given, Mapping) or not 0 < len(given) == len(images):
            raise ArgumentError(
                f"{argument(name)} must be a list with an entry for each image, but it has {len(given)} for "
                f"{len(images)}. At least one is needed."
            )
    loaders = [
        partial(Example.of, f"images[{at}]", *own, spacing)
        for at, own in enumerate(zip(images, labels, masks, strict=True))
    ]
    return teach(loaders, rng, workers)


def teach(
    loaders: Sequence[Loader], seed: Any, workers: int | None, advance: Callable[[], None] = lambda: None
) -> Model:
    """Learn from examples that are read as they are needed. `advance` is called after each of the `STEPS`."""
    workers = count_workers(workers)
    if not (seed is None or isinstance(seed, np.random.Generator)):
        seed = whole_number("rng", seed, least=0, hint="It is the seed.")
    rng, census = np.random.default_rng(seed), Census(loaders)
    grid = census.grid
    size = census.volume / (grid.unit * grid.steps)[-grid.ndim :].prod()
    with fitting_side_by_side():
        lesson = Lesson(altered_patches(census, rng), grid, census.effort, rng)
        advance()

        def fit(job: tuple[int | None, np.random.Generator]) -> tuple[Perceptron, ...]:
            rounds = lesson.fit(*job)
            advance()
            return rounds

        jobs = list(zip([None, *range(FOLDS)], rng.spawn(FOLDS + 1), strict=True))
        rounds, *rehearsals = in_turns(fit, jobs, workers)
        places = plain_places(census, rng)
        patches = [census.patch(place) for place in places]
        advance()
        tallies, samples = zip(
            *in_turns(partial(_examine, rehearsals, grid, size), patches, workers), strict=True
        )
        persistence, confidence, counts = best_cut(np.sum(tallies, axis=0))
        look = Look.of(list(samples))
        advance()
        built_in, built_in_score = best_rival(census, places, patches, workers)
        advance()

    diameter = 2 * (census.volume / (math.pi if grid.ndim == 2 else 4 / 3 * math.pi)) ** (1 / grid.ndim)
    model = new_model(
        Fit(grid, rounds, look, census.least_spans, persistence, confidence, float(size), census.extent),
        channels=census.channels,
        spacing=census.spacing,
        diameter=max(float(f"{diameter:.3g}"), 2),
        score=float(f1_of(counts)),
        objects=min(int(counts[2]), len(census.owners)),  # one that two places share is counted in both
        built_in=built_in,
        built_in_score=built_in_score,
    )
    if doubt := _doubt(model):
        warn(doubt)
    return model


def _examine(
    rehearsals: Sequence[tuple[Perceptron, ...]], grid: WorkingGrid, size: float, patch: Patch
) -> tuple[np.ndarray, np.ndarray]:
    """Return a patch's tally, each fold by the fit that has not seen it, and a sample of its features."""
    features = image_features(list(patch.channels), grid)
    tallies = [
        tally_cuts(smoothed(predict(rehearsals[fold], features, grid), grid), patch, fold, size)
        for fold in np.unique(patch.folds[patch.folds >= 0]).tolist() or [0]
    ]
    return np.sum(tallies, axis=0), sample(features)


def describe_score(model: Model) -> str:
    """Say how good a model is, beside the best built-in mode."""
    return Message(
        f"F1 {model.score:.2f} on {model.objects:,} objects that were held out. The best built-in mode has "
        f"{model.built_in_score:.2f} on them: {_built_in(model)}"
    )


def _built_in(model: Model) -> str:
    return " ".join(argument(*setting) for setting in model.built_in.items())


def _doubt(model: Model) -> str:
    """Return what to do about a model that cannot be relied on, or else nothing."""
    if model.objects < _FEW_OBJECTS:
        return (
            f"With {model.objects} labelled object(s), there are too few to tell how good the model is. "
            f"Label at least {_FEW_OBJECTS}, and better 100, in several images."
        )
    if model.built_in_score > model.score + _TIE:
        return (
            "A built-in mode does better on these objects, with an F1 of "
            f"{model.built_in_score:.2f} against {model.score:.2f}. Use {_built_in(model)}, or label more."
        )
    if model.score < _POOR:
        return (
            f"The model finds objects poorly, with an F1 of {model.score:.2f}. Label more. If some objects "
            "are not labelled, give a mask of where the labels are complete."
        )
    return ""
