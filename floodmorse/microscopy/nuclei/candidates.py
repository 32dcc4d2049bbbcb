"""The candidates of all levels and bands, in one table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from floodmorse.microscopy.feature_table import Features
from floodmorse.microscopy.nuclei.features import describe
from floodmorse.microscopy.nuclei.proposals import Band, propose
from floodmorse.microscopy.nuclei.rays import mottle
from floodmorse.microscopy.pyramid import Level

#: Gives each row of a table of features a chance from 0 to 1.
Chances: TypeAlias = Callable[[Mapping[str, np.ndarray]], np.ndarray]

_HOPELESS = 0.03  # a candidate of less promise is forgotten at once


@dataclass(frozen=True, eq=False)
class Candidates:
    """Possible nuclei, which overlap freely. Each is a set of boxes of its level."""

    features: Features
    centres: np.ndarray  #: (n, 3), in pixels of the image
    ground: np.ndarray
    contrast: np.ndarray
    factors: np.ndarray  #: (n, 3): the `Level.factors` of its level
    spans: np.ndarray  #: (n, 2): where its boxes start and stop in `boxes`
    boxes: np.ndarray  #: flat indices into levels

    @classmethod
    def on(cls, level: Level, band: Band, promise: Chances, *, stained: bool) -> "Candidates":
        """Propose and describe the candidates of one band on one level, and keep those of some promise."""
        proposals = propose(level, band)
        features, ground, contrast = describe(level, proposals, stained=stained)
        chances = promise(features)
        kept = np.flatnonzero(chances > _HOPELESS)
        features, rows = features.take(kept), proposals.rows[kept]

        centres, widths = proposals.shapes.centre[rows], features["width_in_units"][:, None] / level.steps
        mottled = np.log(mottle(proposals.views.smooth, centres, widths) / contrast[kept] + 0.01)
        features |= {"promise": chances[kept], "mottle": mottled}
        boxes, spans = proposals.pixels(rows)
        centres, factors = (centres + 0.5) * level.factors - 0.5, np.tile(level.factors, (len(rows), 1))
        return cls(features, centres, ground[kept], contrast[kept], factors, spans, boxes)

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Put several tables into one."""
        offsets = np.cumsum([0] + [part.boxes.size for part in parts[:-1]])
        return cls(
            Features.joined([part.features for part in parts]),
            np.concatenate([part.centres for part in parts]),
            np.concatenate([part.ground for part in parts]),
            np.concatenate([part.contrast for part in parts]),
            np.concatenate([part.factors for part in parts]),
            np.concatenate([part.spans + offset for part, offset in zip(parts, offsets, strict=True)]),
            np.concatenate([part.boxes for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.spans)

    @property
    def sizes(self) -> np.ndarray:
        """About how many pixels of the image each has."""
        return (self.spans[:, 1] - self.spans[:, 0]) * self.factors.prod(axis=1)

    def take(self, rows: np.ndarray) -> "Candidates":
        """Return some of the candidates."""
        return Candidates(
            self.features.take(rows),
            self.centres[rows],
            self.ground[rows],
            self.contrast[rows],
            self.factors[rows],
            self.spans[rows],
            self.boxes,
        )

    def where(self, is_kept: np.ndarray) -> "Candidates":
        """Return the candidates that a mask picks. If those are all, nothing is copied."""
        return self if is_kept.all() else self.take(is_kept)

    def with_features(self, **features: np.ndarray) -> "Candidates":
        """Return the table with more features."""
        return replace(self, features=self.features | features)
