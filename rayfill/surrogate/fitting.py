"""Fit each kind of process to each output, as tasks, and weight them by cross-validation.

A process has three hyperparameters for each input, which is enough to make its own leave-one-out
error look good on pure noise. So the hyperparameters are fitted again without each of four folds,
and each run is also predicted with those of its fold. Having seen fewer runs, these err more than
the final ones will. Weights and errors therefore mix the two, as Burman's correction does.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints, permutation
from rayfill.surrogate.blas import one_blas_thread
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.ensemble import Ensemble, calibrated, mixture
from rayfill.surrogate.hyperparameters import KINDS, Hyperprior, Kind
from rayfill.surrogate.likelihood import Likelihood
from rayfill.surrogate.posterior import Moments, Posterior
from rayfill.surrogate.runs import Runs
from rayfill.work import Engine

FOLDS = 4
MAX_RUNS = 4_000  # distinct ones
_SEARCHED = 512  # runs; more would cost much and hardly move the hyperparameters
_RUNS_PER_INPUT = 30  # beyond which, if not all are searched, hyperparameters flatter no run
_ITERATIONS, _FOLD_ITERATIONS = 80, 25  # a fold starts from the fit to all runs
_OWN = 1 / 3  # the share of the final hyperparameters in that mix
_LEAST_WEIGHT = 0.02  # a lighter member is not worth its time in every prediction


class Member(NamedTuple):
    """One kind of process, fitted to one output."""

    kind: Kind
    hyperparameters: Floats
    of_folds: list[Floats]  # fitted without each fold
    own: Moments  # each run left out, with the hyperparameters of all
    validated: Moments  # each run left out, with those of its fold


@dataclass(frozen=True, eq=False)
class Fit:
    """An ensemble, and what else its cross-validation found."""

    ensemble: Ensemble
    members: tuple[Member, ...]
    folds: Ints

    def error_of(self, rows: Ints) -> float:
        """`Ensemble.error`, had there been only these runs, with the same hyperparameters."""
        ensemble, means = self.ensemble, []
        runs = ensemble.runs.subset(rows)
        with one_blas_thread():
            for member, posterior in zip(self.members, ensemble.members, strict=True):
                fewer = replace(posterior, runs=runs)
                own = validated = fewer.leave_one_out()
                if member.of_folds:
                    validated = _validated(fewer, member.of_folds, self.folds[rows])
                means.append((own.mean, validated.mean))
        mixed = _mixed(runs, *np.tensordot(ensemble.weights, means, 1))
        return float(np.sqrt(runs.mean_square(mixed) / ensemble.runs.variance))


def fit_outputs(
    outputs: Sequence[Runs],
    encoding: Encoding,
    seed: int,
    engine: Engine | None,
    kinds: Sequence[Kind] = KINDS,
    report: Callable[[int], object] = lambda done: None,
) -> list[Fit]:
    """Without an engine, in this thread."""
    task = partial(_fit_member, outputs, encoding, seed)
    items = [(output, kind) for kind in kinds for output in range(len(outputs))]
    memory = 48 * max(map(len, outputs), default=0) ** 2
    done = (
        zip(items, map(task, items), strict=True)
        if engine is None
        else engine.map(task, items, memory=memory)
    )
    members = {}
    for item, member in done if items else ():
        members[item] = member
        report(len(members))
    return [
        _weighted(runs, [members[output, kind] for kind in kinds], encoding, seed)
        for output, runs in enumerate(outputs)
    ]


def _fit_member(
    outputs: Sequence[Runs], encoding: Encoding, seed: int, item: tuple[int, Kind]
) -> Member:
    runs, kind = outputs[item[0]], item[1]
    hyperprior = Hyperprior(kind, encoding.categorical, encoding.log_warps)
    places = permutation(len(runs), seed)  # every fourth run could fall in step with a grid

    def search(rows: Ints, start: Floats, iterations: int) -> Floats:
        searched = np.sort(rows[np.argsort(places[rows])][:_SEARCHED])
        return Likelihood(runs.subset(searched), hyperprior).maximise(start, iterations)

    with one_blas_thread():
        best = search(np.arange(len(runs)), hyperprior.start(runs.points), _ITERATIONS)
        posterior = Posterior(runs, kind.family, kind.radial, encoding.categorical, best)
        own = posterior.leave_one_out()
        if len(runs) > max(_SEARCHED, _RUNS_PER_INPUT * len(encoding.inputs)):
            return Member(kind, best, [], own, own)
        folds = places % FOLDS
        of_folds = [
            search(np.flatnonzero(folds != fold), best, _FOLD_ITERATIONS) for fold in range(FOLDS)
        ]
        return Member(kind, best, of_folds, own, _validated(posterior, of_folds, folds))


def _validated(posterior: Posterior, fits: list[Floats], folds: Ints) -> Moments:
    found = np.array([replace(posterior, hyperparameters=fit).leave_one_out() for fit in fits])
    return Moments(*found[folds, :, np.arange(len(folds))].T)


def _weighted(runs: Runs, members: list[Member], encoding: Encoding, seed: int) -> Fit:
    """A member's weight is its mean squared error to the power -3, or less with many runs."""
    own, validated = (
        np.log([runs.mean_square(moments.mean) + 1e-300 for moments in column])
        for column in ([m.own for m in members], [m.validated for m in members])
    )
    logs = _OWN * own + (1 - _OWN) * validated
    weights = np.exp(-max(3, len(runs) / 40) * (logs - logs.min()))
    kept = np.flatnonzero(weights >= _LEAST_WEIGHT * weights.sum())
    members, weights = [members[i] for i in kept], weights[kept] / weights[kept].sum()
    left_out = mixture(weights, [member.own for member in members])
    of_folds = weights @ [member.validated.mean for member in members]
    # Intervals must hold, so they are fitted to the larger errors.
    inflation = _inflation(runs, left_out._replace(mean=of_folds))
    left_out = left_out._replace(mean=_mixed(runs, left_out.mean, of_folds))
    posteriors = tuple(
        Posterior(runs, m.kind.family, m.kind.radial, encoding.categorical, m.hyperparameters)
        for m in members
    )
    ensemble = Ensemble(runs, posteriors, weights, inflation, calibrated(left_out, inflation))
    return Fit(ensemble, tuple(members), permutation(len(runs), seed) % FOLDS)


def _mixed(runs: Runs, own: Floats, of_folds: Floats) -> Floats:
    """If the folds predict nothing, what the final hyperparameters seem to predict is chance."""
    share = _OWN * max(1 - runs.mean_square(of_folds) / (runs.variance or 1.0), 0.0)
    return share * own + (1 - share) * of_folds


def _inflation(runs: Runs, left_out: Moments) -> float:
    """From the mean absolute standardised error, which one wild run moves less than a square."""
    variances = left_out.variance + left_out.noise / runs.counts + 1e-200
    scores = np.abs(runs.means - left_out.mean) / np.sqrt(variances)
    return float(np.pi / 2 * scores.mean() ** 2)
