"""From the candidates to the nuclei: judge them in context, choose among them, and draw them."""

from typing import NamedTuple

import numpy as np

from floodmorse.microscopy.controls import chances_from, log_odds
from floodmorse.microscopy.judge import load_judge
from floodmorse.microscopy.nuclei.candidates import Candidates
from floodmorse.microscopy.nuclei.choice import without_overlaps
from floodmorse.microscopy.nuclei.context import in_context
from floodmorse.microscopy.nuclei.outlines import Pen
from floodmorse.microscopy.nuclei.search import Search
from floodmorse.microscopy.nuclei.steering import LEAST_CHANCE, fuse_touching, sensitivity_bias, split_bias
from floodmorse.runtime.properties import cached_property

_HOPELESS = 0.02  # no sensitivity brings back a candidate that has less chance


class Choice(NamedTuple):
    """The best candidates that do not overlap, with the feature ``chance``, and which of them are nuclei."""

    best: Candidates
    is_kept: np.ndarray
    split: float

    @property
    def chosen(self) -> Candidates:
        """The nuclei."""
        return self.best.take(self.is_kept)


class Shortlist:
    """The candidates of an image, judged once, for any number of choices."""

    def __init__(self, search: Search, diameter: float | None) -> None:
        self.search, self.image = search, search.image
        #: As given or estimated. It is None if the image has nothing that could be a nucleus.
        self.diameter = diameter or search.vote().diameter
        self._width = min(self.diameter or self.image.extent, 4 * self.image.extent)

    @cached_property
    def candidates(self) -> Candidates:
        """Those that have some chance."""
        image, width = self.image, self._width
        found = in_context(self.search.candidates(width), width, image.steps, image.workers)
        chances = load_judge("nucleus").chances(found.features, image.workers) * (self.diameter is not None)
        hopeful = np.flatnonzero(chances > _HOPELESS)
        return found.take(hopeful).with_features(chance=chances[hopeful])

    def choose(self, split: float, sensitivity: float) -> Choice:
        """Choose the nuclei. Sensitivity acts last, so that raising it can only add some."""
        odds, bias = log_odds(self.candidates.features["chance"]), split_bias(self.candidates, split)
        hope = odds + np.maximum(bias, 0) - log_odds(LEAST_CHANCE)
        steered = odds + bias
        order = np.lexsort([-steered, hope <= 0])
        rows = without_overlaps(self.candidates, order, chances_from(steered), self.image.shape)
        best = self.candidates.take(rows)
        return Choice(best, hope[rows] + sensitivity_bias(best, sensitivity) > 0, split)

    def draw(self, choice: Choice) -> np.ndarray:
        """Return a (Z, Y, X) image in which the chosen candidates are labelled from 1, in order."""
        chosen = choice.chosen
        labels = self._pen.draw(chosen)
        if choice.split < 0.5:
            labels = fuse_touching(labels, chosen.features["chance"], choice.split)[labels]
        return labels

    @cached_property
    def _pen(self) -> Pen:
        return Pen(self.image, self._width)
