"""The scripts that fit the classifiers still make their tables from the modes' own code."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from floodmorse.imaging.classifier import load_classifier
from tests.modes.scenes import mosaic, photograph

ROOT = Path(__file__).parents[1]
NEAREST, TO_CENTRE, TO_WALL = mosaic(30, (5, 5))


@pytest.fixture
def script(monkeypatch):
    for folder in ("fitting", "benchmarks"):
        monkeypatch.syspath_prepend(ROOT / folder)
    return import_module


def check(mode, tables):
    for name, table in tables.items():
        assert {*load_classifier(f"floodmorse.modes.{mode}", name).names, "target", "weight"} <= set(table)
        assert table["target"].size and len({column.shape for column in table.values()}) == 1


def test_the_tables_of_nuclei_have_what_their_classifiers_read(script):
    tables, rng = script("nuclei_tables"), np.random.default_rng(0)
    sample = script("samples").Sample(photograph(TO_CENTRE < 8), NEAREST * (TO_CENTRE < 8))
    nucleus, outline = tables.context_tables(rng, sample)
    check("nuclei", {"promise": tables.promise_table(rng, sample), "nucleus": nucleus, "outline": outline})


def test_the_tables_of_membranes_have_what_their_classifiers_read(script):
    fit, rng = script("fit_membranes"), np.random.default_rng(0)
    trial = fit.trials(rng, script("samples").Sample(photograph(TO_WALL < 1.5), NEAREST))[0]
    cell, space = fit.region_tables(trial)
    check("membranes", {"wall": fit.wall_table(rng, trial, guided=False), "cell": cell, "space": space})


def test_a_fitted_classifier_has_learnt_its_rule(script):
    up, down = np.random.default_rng(0).normal(size=(2, 3000)).astype(np.float32)
    table = {"up": up, "down": 100 * down, "target": np.float32(up > down), "weight": np.ones(3000)}
    classifier = script("classifiers").fit_classifier([table], widths=(8,), members=1, draws=2e5)
    assert np.mean((classifier.chances(table) > 0.5) == (up > down)) > 0.95
