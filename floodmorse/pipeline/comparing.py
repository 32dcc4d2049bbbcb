"""Run a recipe and its counterpart in scikit-image on one frame, and time both."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from floodmorse.analysis.baseline import Baseline, basins_baseline, load_scikit_image
from floodmorse.analysis.scores import compare
from floodmorse.basins.segment import segment
from floodmorse.pipeline.modes import BASINS
from floodmorse.pipeline.outcomes import Outcome
from floodmorse.pipeline.progress import progress
from floodmorse.pipeline.recipe import Recipe
from floodmorse.pipeline.studies import Study
from floodmorse.runtime.errors import UsageError, argument

Result = TypeVar("Result")

#: The settings for which scikit-image's usual recipes have no counterpart.
UNMATCHED = ("n_regions", "markers", "lines", "scheme")


class Side(NamedTuple):
    """One library's result."""

    labels: np.ndarray
    seconds: float  #: for a warm call
    settings: dict[str, Any]


class SideBySide(NamedTuple):
    """Both results."""

    ours: Side
    theirs: Side
    steps: str  #: scikit-image's recipe in words
    tried: int  #: how many settings scikit-image's were the best of
    warm_up: float  #: the seconds that our first call took beyond a warm one, to compile or load its kernels
    persistence: float | None  #: the threshold of plain basins


def check_comparable(recipe: Recipe) -> None:
    """Refuse a recipe that scikit-image has no counterpart for."""
    if recipe.mode is BASINS:
        unmatched = argument("min_size") if recipe.settings["min_size"] else None
    else:
        unmatched = None if recipe.mode.baselines else argument("mode", recipe.mode.name)
    if unmatched:
        raise UsageError(f"scikit-image's watershed has nothing like {unmatched}. Leave it out.")


def side_by_side(study: Study) -> SideBySide:
    """Segment a frame both ways. If there are reference labels, scikit-image is tuned on them."""
    outcome, first_call = _timed(study.run)
    if study.recipe.mode is BASINS:  # both sides get the relief and the threshold ready made
        flooding, persistence = outcome.flooding, outcome.threshold
        plain = partial(segment, flooding.relief, persistence=persistence, **flooding.options)
        first_call = _timed(plain)[1]
        labels, seconds = _timed(plain)
    else:
        persistence = None
        labels, seconds = _timed(lambda: study.run().labels)
    candidates = _baselines(study, outcome)
    candidates = candidates[:1] if study.labels is None else candidates
    baseline = _best(candidates, study.labels)
    load_scikit_image()
    theirs = Side(*_timed(baseline.run), baseline.settings)
    return SideBySide(
        Side(labels, seconds, outcome.chosen),
        theirs,
        baseline.steps,
        len(candidates),
        max(first_call - seconds, 0),
        persistence,
    )


def _baselines(study: Study, outcome: Outcome) -> list[Baseline]:
    recipe, frame = study.recipe, study.frame
    if recipe.mode.baselines is None:
        flooding = outcome.flooding
        return [basins_baseline(flooding.relief, flooding.mask, outcome.threshold, flooding.complex)]
    return recipe.mode.baselines(
        recipe.pixels(frame), frame.mask, frame.spacing, recipe.arguments(frame) | outcome.chosen
    )


def _best(candidates: list[Baseline], reference: np.ndarray | None) -> Baseline:
    """Return the first of those with the highest sum of F1 and Rand score against the reference."""
    if reference is None or len(candidates) == 1:
        return candidates[0]
    scores = []
    with progress("settings for scikit-image", len(candidates)) as advance:
        for candidate in candidates:
            comparison = compare(candidate.run(), reference)
            scores.append(comparison.f1 + comparison.rand)
            advance()
    return candidates[int(np.argmax(scores))]


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
