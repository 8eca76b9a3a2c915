"""`fit`: a model of the results of runs that are already made."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.curves import own_responses, split_curves
from rayfill.api.implied_domain import domain_of_table
from rayfill.api.inputs import as_domain, as_engine, as_points
from rayfill.api.model import Model
from rayfill.api.model_store import KIND, Fitted, fitted_from, model_attrs, model_dataset
from rayfill.api.progress import Progress, check_progress, reporting
from rayfill.api.responses import (
    as_responses,
    check_factors,
    column_names,
    failures_in,
    read_initial,
    say_error,
    say_outliers,
)
from rayfill.api.result_checks import known_domain
from rayfill.arrays import Floats
from rayfill.campaign.outputs import check_outputs
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import row_names
from rayfill.domains.spaces.space import with_labels
from rayfill.errors import InputError
from rayfill.io.locations import is_stored
from rayfill.io.store import Location, load, open_store
from rayfill.io.study_results import one_run
from rayfill.surrogate.classifier import fit_classifier
from rayfill.surrogate.components import basis_and_scores
from rayfill.surrogate.encoding import Encoding, encoding_for
from rayfill.surrogate.fitting import FOLDS, MAX_RUNS, fit_outputs
from rayfill.surrogate.hyperparameters import KINDS
from rayfill.surrogate.outliers import expected_of_outliers
from rayfill.surrogate.output import Output, Results
from rayfill.surrogate.responses import RowNames
from rayfill.surrogate.runs import Runs
from rayfill.work import Engine, log


def fit(
    points: Any,
    domain: Domain | Location | None = None,
    response: Any = None,
    *,
    seed: int = 0,
    engine: Engine | None = None,
    store: Location | None = None,
    progress: Progress = None,
) -> Model:
    """Fit a model to the results of some runs. It needs no settings, and makes no new run.

    Parameters
    ----------
    points
        The runs: an array, a data frame, a design, an exploration, or the path of a table file or
        a store.
    domain
        What the answers are averaged over. A design or an exploration brings its own, unless
        that is a table or a function. For other runs it is by default their ranges.
    response
        The results: names of columns of `points`, an array with a row per run, or a dict of such
        arrays. In a dict, an array of two dimensions is a curve. NaN marks a run without a
        result, and ``"failed"`` one that failed; the model then learns where runs work.
    seed
        Chooses the folds of the cross-validation, and the samples behind the answers.
    engine
        Runs the separate fits as tasks. The model is the same on any.
    store
        A path or URL to save the model in. The same call then loads it.
    progress
        None shows a bar on a terminal and False none. A function is called with the number of
        fits done, after each.

    Examples
    --------
    >>> import rayfill as rf
    >>> runs = rf.to_frame(rf.design(rf.Cube(2), 12))
    >>> model = rf.fit(runs, rf.Cube(2), runs["x1"] + 2 * runs["x2"])
    >>> model.predict([[0.3, 0.6]])["mean"].values.round(2)
    array([[1.5]])
    """
    seed, runner = checks.whole("seed", seed, least=0), as_engine(engine)
    check_progress(progress)
    if isinstance(points, str | os.PathLike) and is_stored(os.fspath(points)):
        points = load(points)
    if isinstance(points, xr.Dataset):
        if points.attrs.get("kind") == KIND:
            raise InputError(
                "points is a model already; read it with Model.load, or rayfill predict."
            )
        points = one_run(points)
    response = _response(points, response)
    place = _domain(points, domain, response)
    check_factors(place)
    table = read_initial(points, response, place, "points")
    runs, factors = as_points("points", table, place)
    place = with_labels(place, factors)
    place.embed(runs)  # refuses what has no place, such as 0 on a log scale
    results, failures = _results(response, table, runs, place, factors)
    worked = np.any([one.known for one in results], axis=0)
    failures = np.where(worked, "", failures)
    encoding = encoding_for(place, factors, runs[worked])
    encoded = encoding(runs)
    for one in results:
        _check_runs(one, encoded)
    attrs = model_attrs(place, factors, runs, results, failures, seed)
    with open_store(store, attrs) as opened:
        if opened.saved is not None and opened.complete:
            fitted = replace(fitted_from(opened.saved), domain=place)
        else:
            with runner.session():
                outputs = _outputs(results, encoding, encoded, seed, runner, progress)
                expected = [_expected(output, encoding, seed, runner) for output in outputs]
            classifier = fit_classifier(encoded, worked, failures != "", encoding.categorical)
            found = outputs, np.column_stack(expected), seed, failures, classifier
            fitted = Fitted(attrs, place, factors, encoding, runs, *found)
            if store is not None:
                opened.finish(model_dataset(fitted))
    _say_what_was_found(fitted, partial(row_names, table))
    return Model(fitted)


def _response(points: object, response: Any) -> Any:
    if response is None and isinstance(points, xr.Dataset):
        response = own_responses(points) or None
    if response is None:
        raise InputError(
            "There are no results to fit; give response= (--response), as names of columns or as "
            "the values themselves."
        )
    return response


def _domain(points: object, domain: object, response: Any) -> Domain:
    if domain is not None:
        return as_domain(domain)
    if not isinstance(points, xr.Dataset):
        names = column_names(response) or _own_columns(points, response)
        return domain_of_table(points, names)
    if "points" not in points or "settings" not in points.attrs:
        raise InputError("points is a dataset without runs; give a design or an exploration.")
    if (known := known_domain(points)) is None:
        raise InputError(
            "This result does not hold its table, region or distribution; give domain= (--table)."
        )
    return known


def _own_columns(points: object, response: Any) -> list[str]:
    """The outputs that `points` has as columns too, as when `response` is one of its columns."""
    names = (
        list(response.keys())
        if isinstance(response, Mapping | pd.DataFrame)
        else [getattr(response, "name", None)]
    )
    columns = list(getattr(points, "columns", ()))
    return [name for name in names if isinstance(name, str) and name in columns]


def _results(
    response: Any, table: object, runs: Floats, domain: Domain, factors: tuple[Factor, ...]
) -> tuple[list[Results], np.ndarray]:
    """The numbers, and then the curves. Also why each run that has no number failed, if it did."""
    rest, results = split_curves(response, table, len(runs))
    failures = failures_in(table, len(runs))
    if rest is not None:
        numbers = as_responses(rest, table, runs, domain, factors, None)
        results[:0] = map(Results, numbers.names, numbers.values.T[:, :, None])
        failures = numbers.failures
    check_outputs([one.name for one in results], domain)
    return results, failures


def _check_runs(results: Results, encoded: Floats) -> None:
    count = len(np.unique(encoded[results.known], axis=0))
    if not FOLDS < count <= MAX_RUNS:
        way_out = "make more" if count <= FOLDS else "choose some with design(Table(runs), n)"
        raise InputError(
            f"{results.name!r} has results at {count:,} distinct points, but a model takes "
            f"{FOLDS + 1} to {MAX_RUNS:,}; {way_out}."
        )


def _outputs(
    results: list[Results],
    encoding: Encoding,
    encoded: Floats,
    seed: int,
    engine: Engine,
    progress: Progress,
) -> tuple[Output, ...]:
    parts = [basis_and_scores(one) for one in results]
    pooled = [
        Runs.of(encoded[one.known], column[one.known])
        for one, (_, scores) in zip(results, parts, strict=True)
        for column in scores.T
    ]
    with reporting(progress, "Fitting", len(pooled) * len(KINDS)) as report:
        fits = iter(fit_outputs(pooled, encoding, seed, engine, report=report))
    return tuple(
        Output(one, basis, scores, tuple(next(fits).ensemble for _ in scores.T))
        for one, (basis, scores) in zip(results, parts, strict=True)
    )


def _expected(output: Output, encoding: Encoding, seed: int, engine: Engine) -> Floats:
    """By run: NaN, or for a number that alone spoils its model, what the other runs predict."""
    if output.results.axis is not None or not output.ensembles:
        return np.full(len(output.scores), np.nan)
    return expected_of_outliers(output.ensembles[0], output.scores[:, 0], encoding, seed, engine)


def _say_what_was_found(fitted: Fitted, names: RowNames) -> None:
    for output, expected in zip(fitted.outputs, fitted.expected.T, strict=True):
        name, known = output.results.name, output.results.known
        start = f"{name}: {known.sum():,} of {len(known):,} runs have a result"
        if output.ensembles:
            say_error(start, output.error)
            _note_truncation(output)
            say_outliers(name, output.results.values[:, 0], expected, names)
        else:
            log.warning(f"{start}, and all are the same, so the model is that constant.")


def _note_truncation(output: Output) -> None:
    variance = np.var(output.results.values[output.results.known] / output.unit, axis=0).sum()
    if (share := np.sum((output.basis.truncation / output.unit) ** 2) / variance) > 0.01:
        log.warning(
            f"{len(output.ensembles)} principal components miss {min(share, 1):.0%} of the "
            f"variance of the curve {output.results.name!r}. Unless that is noise, its bands may "
            "miss sharp features. If those move along the curve, align them first."
        )
