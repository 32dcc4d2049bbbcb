"""Tell when an image is unlike those learned from, by the mean features of its edges.

Weighing pixels by their slope makes that mean depend little on how much of the field is empty.
"""

from typing import NamedTuple

import numpy as np

from floodmorse.modes.learned.features import Responses

_SLOPE = 1  # the place of the slope among the features of one scale
_SPARSENESS = 5  # every fifth pixel along Y and X is read


class Look(NamedTuple):
    """The spread of the features in the images learned from."""

    mean: np.ndarray
    whitening: np.ndarray  #: turns a difference of features into independent deviations

    @classmethod
    def of(cls, samples: list[np.ndarray]) -> "Look":
        """Summarise what `sample` gives for some images."""
        weights, *table = np.hstack(samples)
        covariance = np.cov(table, aweights=weights, bias=True)
        covariance += np.diag(0.1 * covariance.diagonal() + 1e-8)  # some features nearly repeat others
        whitening = np.linalg.inv(np.linalg.cholesky(covariance))
        mean = np.average(table, 1, weights)
        # Where those images differ much among themselves, so may others.
        spread = max(np.linalg.norm(whitening @ (np.average(one[1:], 1, one[0]) - mean)) for one in samples)
        return cls(mean.astype(np.float32), (whitening / max(float(spread), 1)).astype(np.float32))

    def distance(self, features: list[Responses]) -> float:
        """Return the Mahalanobis distance of an image's mean features."""
        table = sample(features)
        return float(np.linalg.norm(self.whitening @ (np.average(table[1:], 1, table[0]) - self.mean)))


def sample(features: list[Responses]) -> np.ndarray:
    """Return a (feature, pixel) table of a sparse grid, with the weights as its first row."""
    z, y, x = np.ogrid[tuple(map(slice, features[0].values.shape[1:]))]
    y, x = y[:, ::_SPARSENESS], x[:, :, ::_SPARSENESS]
    parts = [values[:, z // along[0], y // along[1], x // along[2]] for values, along in features]
    table = np.concatenate([parts[1][[_SLOPE]] ** 4 + 1e-12, *parts])
    return table.reshape(len(table), -1)
