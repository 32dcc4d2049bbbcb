"""A sum of small decision trees, fitted by the scripts in ``fitting/``, that turns features into a chance."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from floodmorse.runtime.compiled import kernel
from floodmorse.runtime.threads import over_spans

_BLOCK = 256  # rows that go through one tree together, so that their comparisons overlap in the processor


class Judge(NamedTuple):
    """Full binary trees of one depth, a row each. Node ``i`` has the children ``2i + 1`` and ``2i + 2``."""

    names: tuple[str, ...]  #: the features that it reads
    feature: np.ndarray  #: by inner node: which of them it asks about
    threshold: np.ndarray  #: by inner node: a greater value goes to the second child
    leaf: np.ndarray  #: by leaf: what it adds to the log-odds

    def chances(self, features: Mapping[str, np.ndarray], workers: int = 1) -> np.ndarray:
        """Return a number from 0 to 1 for each row of a table of features."""
        table = np.array([features[name] for name in self.names], np.float32)
        log_odds = np.zeros(table.shape[1], np.float32)
        trees = self.feature, self.threshold, self.leaf

        def add(start: int, stop: int) -> None:
            first, last = start // len(self.leaf), stop // len(self.leaf)
            _add_leaves(table, *trees, first, last, np.empty(_BLOCK, np.uint32), log_odds)

        over_spans(add, log_odds.size * len(self.leaf), workers)
        return 1 / (1 + np.exp(-log_odds))


@cache
def load_judge(name: str) -> Judge:
    """Return one of the judges that come with the package."""
    with (files(__package__) / "judges" / f"{name}.npz").open("rb") as file, np.load(file) as stored:
        return Judge(tuple(stored["names"].tolist()), stored["feature"], stored["threshold"], stored["leaf"])


@kernel
def _add_leaves(
    table: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    leaf: np.ndarray,
    first: int,
    last: int,
    nodes: np.ndarray,
    log_odds: np.ndarray,
) -> None:
    inner = feature.shape[1]
    for start in range(first, last, _BLOCK):
        totals = log_odds[start : min(start + _BLOCK, last)]
        for tree in range(len(feature)):
            asks, limits, leaves = feature[tree], threshold[tree], leaf[tree]
            at_root, root_limit = table[asks[0], start:], limits[0]
            for row in range(totals.size):
                nodes[row] = 1 + (at_root[row] > root_limit)
            while nodes[0] < inner:
                for row in range(totals.size):
                    node = nodes[row]
                    nodes[row] = 2 * node + 1 + (table[asks[node], np.uint64(start + row)] > limits[node])
            for row in range(totals.size):
                totals[row] += leaves[np.uint32(nodes[row] - inner)]
