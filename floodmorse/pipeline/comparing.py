"""Run a mode and its counterpart in scikit-image on one frame, and time both."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from floodmorse.analysis.baseline import BASELINES, Baseline, basins_baseline, load_scikit_image
from floodmorse.analysis.scores import compare
from floodmorse.basins.segment import segment
from floodmorse.modes.base import Mode
from floodmorse.modes.frame import Frame
from floodmorse.pipeline.progress import progress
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


def check_comparable(mode: Mode) -> None:
    """Refuse a mode, or a setting, that scikit-image has no counterpart for."""
    if mode.is_plain_cut:
        unmatched = argument("min_size") if mode.values["min_size"] else None
    else:
        unmatched = None if mode.baseline else argument("mode", mode.name)
    if unmatched:
        raise UsageError(f"scikit-image's watershed has nothing like {unmatched}. Leave it out.")


def side_by_side(mode: Mode, frame: Frame, truth: np.ndarray | None) -> SideBySide:
    """Segment a frame both ways. If there are reference labels, scikit-image is tuned on them."""
    found, first_call = _timed(partial(mode.segment, frame))
    if mode.is_plain_cut:  # both sides get the relief and the threshold ready made
        relief = mode.relief(frame, found)
        heights, persistence = relief.height_map, relief.threshold
        options: dict[str, Any] = {
            "mask": heights.mask,
            "complex": heights.complex,
            "persistence": persistence,
        }
        plain = partial(segment, heights.image, spacing=frame.spacing, workers=mode.workers, **options)
        first_call, (labels, seconds) = _timed(plain)[1], _timed(plain)
        candidates = [basins_baseline(heights.image, **options)]
    else:
        persistence, (labels, seconds) = None, _timed(lambda: mode.segment(frame).labels)
        settings = mode.values | dict(frame.inputs) | found.settings
        candidates = BASELINES[mode.baseline](frame.inputs.get("image"), frame.mask, frame.spacing, settings)
    candidates = candidates[:1] if truth is None else candidates
    baseline = _best(candidates, truth)
    load_scikit_image()
    ours, theirs = Side(labels, seconds, found.settings), Side(*_timed(baseline.run), baseline.settings)
    return SideBySide(
        ours, theirs, baseline.steps, len(candidates), max(first_call - seconds, 0), persistence
    )


def _best(candidates: list[Baseline], reference: np.ndarray | None) -> Baseline:
    """Return the first of those with the highest F1 against the reference, and then Rand score."""
    if reference is None or len(candidates) == 1:
        return candidates[0]
    scores = []
    with progress("settings for scikit-image", len(candidates)) as advance:
        for candidate in candidates:
            comparison = compare(candidate.run(), reference)
            scores.append((comparison.f1, comparison.rand))
            advance()
    return candidates[scores.index(max(scores))]


def _timed(work: Callable[[], Result]) -> tuple[Result, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start
