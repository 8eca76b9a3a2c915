"""The recipes of docs/recipes.md run as written, and hand over the design unchanged."""

import re
from pathlib import Path

import numpy as np
import pytest

import rayfill as rf

PAGE = Path(__file__).parent.parent / "docs" / "recipes.md"
SETUP, TUNE, OPTUNA, SPLIT = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)


def cooked(recipe):
    names = {"__name__": "example"}
    exec(SETUP + recipe, names)
    return names


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Tune's own
def test_tune_tries_each_run_once(local_ray):
    names = cooked(TUNE)
    tried = [(trial.config["run"], trial.metrics["loss"]) for trial in names["trials"]]
    expected = [(run, names["loss"](**run)) for run in names["runs"]]
    assert sorted(tried, key=str) == sorted(expected, key=str)


def test_optuna_starts_with_the_runs_in_order():
    names = cooked(OPTUNA)
    trials = names["study"].trials
    assert [trial.params for trial in trials[:8]] == names["runs"]
    assert len(trials) == 20


def test_the_training_rows_are_balanced_and_cover_all_but_the_test_set():
    names = cooked(SPLIT)
    X, rest, train = names["X"], names["rest"], names["train"]
    assert sorted([*rest, *names["test"]]) == list(range(150))
    assert set(train) < set(rest)
    assert np.bincount(names["y"][train]).tolist() == [10, 10, 10]
    assert names["score"] > 0.85

    def radius(rows):
        return rf.evaluate(X[rows], rf.Table(X[rest]), sizes=30).covering_radius.item()

    draws = (np.random.default_rng(seed).permutation(rest)[:30] for seed in range(5))
    assert radius(train) < min(map(radius, draws))
