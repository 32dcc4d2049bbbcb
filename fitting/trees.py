"""Fit a `Judge` with LightGBM, and store it in the package."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import lightgbm
import numpy as np

from floodmorse.microscopy.judge import Judge, load_judge

Table: TypeAlias = dict[str, np.ndarray]

JUDGES = Path(__file__).parents[1] / "floodmorse" / "microscopy" / "judges"


def fit_judge(
    tables: Sequence[Table],
    *,
    trees: int,
    depth: int,
    trends: Mapping[str, int],
) -> Judge:
    """Fit the column ``target`` of some tables, by their ``weight``, on all their other columns.

    `trends` has 1 for a feature that may only raise the chance, and -1 for one that may only lower it.
    """
    columns = {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
    target, weight = columns.pop("target"), columns.pop("weight")
    settings = {
        "objective": "cross_entropy",
        "max_depth": depth,
        "num_leaves": 2**depth,
        "learning_rate": min(18 / trees, 0.3),
        "max_delta_step": 2,
        "min_data_in_leaf": 100,
        "lambda_l2": 10,
        "feature_fraction": 0.6,
        "max_bin": 127,
        "monotone_constraints": [trends.get(name, 0) for name in columns],
        "deterministic": True,
        "force_col_wise": True,
        "num_threads": 1,
        "verbose": -1,
    }
    data = lightgbm.Dataset(np.stack(list(columns.values()), axis=1), target, weight=weight / weight.mean())
    fitted = lightgbm.train(settings, data, trees).dump_model()["tree_info"]
    inner = 2**depth - 1
    judge = Judge(
        tuple(columns),
        np.zeros((len(fitted), inner), np.uint8),
        np.zeros((len(fitted), inner), np.float32),
        np.zeros((len(fitted), inner + 1), np.float32),
    )
    for row, tree in enumerate(fitted):
        _copy(tree["tree_structure"], judge, row, 0)
    return judge


def _copy(source: dict[str, Any], judge: Judge, tree: int, node: int) -> None:
    """Copy a subtree. A leaf above the last row is repeated below itself."""
    inner = judge.feature.shape[1]
    if node >= inner:
        judge.leaf[tree, node - inner] = source["leaf_value"]
        return
    judge.feature[tree, node] = source.get("split_feature", 0)
    judge.threshold[tree, node] = source.get("threshold", 0)
    _copy(source.get("left_child", source), judge, tree, 2 * node + 1)
    _copy(source.get("right_child", source), judge, tree, 2 * node + 2)


def save_judge(name: str, judge: Judge) -> None:
    """Replace one of the package's judges."""
    np.savez_compressed(JUDGES / f"{name}.npz", **judge._asdict())
    load_judge.cache_clear()
