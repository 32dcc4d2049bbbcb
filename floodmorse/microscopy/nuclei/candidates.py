"""The candidates of all levels and bands, in one table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from floodmorse.microscopy.nuclei.features import describe
from floodmorse.microscopy.nuclei.proposals import Band, propose
from floodmorse.microscopy.pyramid import Level


@dataclass(frozen=True, eq=False)
class Candidates:
    """Possible nuclei, which overlap freely. Each is a set of boxes of its level."""

    features: dict[str, np.ndarray]
    centres: np.ndarray  #: (n, 3), in pixels of the image
    ground: np.ndarray
    contrast: np.ndarray
    factors: np.ndarray  #: (n, 3): the `Level.factors` of its level
    spans: np.ndarray  #: (n, 2): where its boxes start and stop in `boxes`
    boxes: np.ndarray  #: flat indices into levels

    @classmethod
    def on(cls, level: Level, band: Band, *, stained: bool) -> "Candidates":
        """Propose and describe the candidates of one band on one level."""
        proposals = propose(level, band)
        nodes = proposals.nodes
        spans = proposals.starts[np.stack([nodes.first, nodes.first + nodes.basins], axis=1)]
        factors = np.tile(level.factors, (len(spans), 1))
        return cls(*describe(level, band, proposals, stained=stained), factors, spans, proposals.pixels)

    @classmethod
    def joined(cls, parts: Sequence["Candidates"]) -> "Candidates":
        """Put several tables into one."""
        offsets = np.cumsum([0] + [part.boxes.size for part in parts[:-1]])
        return cls(
            {name: np.concatenate([part.features[name] for part in parts]) for name in parts[0].features},
            np.concatenate([part.centres for part in parts]),
            np.concatenate([part.ground for part in parts]),
            np.concatenate([part.contrast for part in parts]),
            np.concatenate([part.factors for part in parts]),
            np.concatenate([part.spans + offset for part, offset in zip(parts, offsets, strict=True)]),
            np.concatenate([part.boxes for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.spans)

    def take(self, rows: np.ndarray) -> "Candidates":
        """Return some of the candidates."""
        return Candidates(
            {name: column[rows] for name, column in self.features.items()},
            self.centres[rows],
            self.ground[rows],
            self.contrast[rows],
            self.factors[rows],
            self.spans[rows],
            self.boxes,
        )

    def compacted(self) -> "Candidates":
        """Return the same table without the boxes that none of its rows has."""
        sizes = self.spans[:, 1] - self.spans[:, 0]
        stops = np.cumsum(sizes)
        sources = np.repeat(self.spans[:, 1] - stops, sizes) + np.arange(sizes.sum())
        return replace(self, spans=np.stack([stops - sizes, stops], axis=1), boxes=self.boxes[sources])

    def with_features(self, **features: np.ndarray) -> "Candidates":
        """Return the table with more features."""
        return replace(self, features=self.features | features)
