"""From the candidates to the nuclei: judge them in context, choose among them, and draw them."""

from typing import NamedTuple

import numpy as np

from floodmorse.microscopy.controls import log_odds
from floodmorse.microscopy.judge import load_judge
from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.microscopy.nuclei.choice import choose
from floodmorse.microscopy.nuclei.context import in_context
from floodmorse.microscopy.nuclei.ghosts import ghost_penalty
from floodmorse.microscopy.nuclei.outlines import draw_outlines
from floodmorse.microscopy.nuclei.search import Search
from floodmorse.microscopy.nuclei.steering import LEAST_CHANCE, fuse_touching, sensitivity_bias, split_bias

_HOPELESS = 0.02  # no sensitivity brings back a candidate that has less chance


class Found(NamedTuple):
    """The nuclei of an image. Both tables have the feature ``chance``."""

    labels: np.ndarray  #: (Z, Y, X), with labels up to the length of `chosen`
    chosen: Candidates
    rejected: Candidates  #: the best of the candidates that lie between the nuclei


def find_nuclei(search: Search, diameter: float | None, split: float, sensitivity: float) -> Found:
    """Return the nuclei. With no diameter, the image has nothing that could be one."""
    image = search.image
    width = min(diameter or image.extent, 4 * image.extent)
    candidates = in_context(search.candidates(width), width, image.steps, image.workers)
    chances = load_judge("nucleus").chances(candidates.features, image.workers) * (diameter is not None)
    candidates = candidates.with_features(chance=chances).take(chances > _HOPELESS)

    # Sensitivity acts after the choice, so that raising it can only add nuclei.
    odds, bias = log_odds(candidates.features["chance"]), split_bias(candidates, split)
    is_likely = odds + np.maximum(bias, 0) > log_odds(LEAST_CHANCE)
    rows = choose(candidates, np.lexsort([-(odds + bias), ~is_likely]), image.shape)[0]
    candidates, odds = candidates.take(rows), (odds + np.maximum(bias, 0))[rows]
    odds = odds - ghost_penalty(candidates, search.levels, width)
    is_kept = odds + sensitivity_bias(candidates, sensitivity) > log_odds(LEAST_CHANCE)
    chosen = candidates.take(is_kept)

    labels = draw_outlines(image, chosen, width)
    if split < 0.5:
        labels = fuse_touching(labels, chosen.features["chance"], split)[labels]
    return Found(labels, chosen, candidates.take(~is_kept))
