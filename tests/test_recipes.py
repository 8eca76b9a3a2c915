"""The recipes of docs/recipes.md run as written, and hand over the design unchanged."""

import re
from pathlib import Path

import numpy as np
import pytest

import rayfill as rf

PAGE = Path(__file__).parent.parent / "docs" / "recipes.md"
BLOCKS = re.findall(r"```python\n(.*?)```", PAGE.read_text("utf-8"), re.DOTALL)
SETUP, TUNE, OPTUNA, SPLIT, EXECUTOR, GEST = BLOCKS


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


@pytest.mark.usefixtures("few_candidates")
def test_an_executor_makes_each_run_once_and_failures_are_told():
    flaky = "def loss(rate, layers, act):\n    return rate / (act == 'relu')\n"
    result = cooked(flaky + EXECUTOR)["campaign"].result
    runs = rf.to_frame(result)
    assert (len(runs), result.attrs["complete"]) == (10, True)
    np.testing.assert_array_equal(runs.response, runs.rate.where(runs.act == "relu"))
    assert ["ZeroDivision" in text for text in result.failure.values] == list(runs.act == "tanh")


@pytest.mark.usefixtures("few_candidates")
def test_the_generator_follows_the_standard():
    generator = cooked(GEST)["generator"]
    runs = rf.to_frame(generator.campaign.result)
    np.testing.assert_array_equal(runs.f, runs.x * runs.y)
    (run,) = generator.suggest(None)
    assert (run.keys(), run["_id"]) == ({"x", "y", "_id"}, 11)
    generator.ingest([run | {"f": np.nan}])
    assert generator.campaign.result.failure.values[-1] == "failed"
    with pytest.raises(ValueError, match="99"):
        generator.ingest([run | {"_id": 99, "f": 1.0}])
