"""`Model`: check the user's question, put it to each output, and label the answers."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from rayfill import checks
from rayfill.api.answers import (
    effects_dataset,
    gathered,
    optimum_dataset,
    validation_dataset,
    with_interval,
    with_points,
)
from rayfill.api.extrapolation import note_extrapolation, note_uncovered
from rayfill.api.model_points import Columns, points_to_predict
from rayfill.api.model_store import KIND, Fitted, fitted_from, model_dataset
from rayfill.api.results import factor_names
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.engines.local import Local
from rayfill.errors import InputError, InputTypeError
from rayfill.io.store import Location, load, open_store
from rayfill.surrogate.blas import one_blas_thread
from rayfill.surrogate.effects import LEVELS, main_effects
from rayfill.surrogate.encoding import Encoding
from rayfill.surrogate.exceedance import exceedance
from rayfill.surrogate.optimum import minimise
from rayfill.surrogate.output import Output
from rayfill.surrogate.paths import ANCHORS, Paths
from rayfill.surrogate.sensitivity import sensitivity
from rayfill.work import log

LEVEL = 0.95
MAX_PREDICTIONS = 2**26  # points times outputs, with a curve counting each of its values
_CHUNK_VALUES = 2**14
_LARGEST = np.finfo(np.float64).max
_PROBABILITIES = np.arange(201) / 200


class Model:
    """A fitted model, as `fit` returns it. Each answer is an xarray dataset.

    Its intervals are estimates from cross-validation, not proofs. For a curve called NAME, the
    answers have the variables ``NAME_mean``, ``NAME_total`` and so on, along the curve.

    Examples
    --------
    >>> import rayfill as rf
    >>> model: rf.Model = rf.fit(rf.explore(lambda run: run["x1"] + 2 * run["x2"], rf.Cube(2), 10))
    >>> model.sensitivity()["total"].values.round(2)
    array([[0.2, 0.8]])
    """

    def __init__(self, fitted: Fitted) -> None:
        if not isinstance(fitted, Fitted):
            raise InputTypeError("A Model comes from fit(points, domain, response), or Model.load.")
        self._fitted = fitted

    def __repr__(self) -> str:
        fitted = self._fitted
        outputs = ", ".join(output.results.name for output in fitted.outputs)
        count, d = fitted.points.shape
        return f"<Model of {outputs:.200}: {count:,} runs of {d} factors>"

    @classmethod
    def load(cls, store: Location) -> Self:
        """Read a model that `save` or `fit` has stored."""
        stored = load(store)
        if stored.attrs["kind"] != KIND or not stored.attrs["complete"]:
            held = (
                "an unfinished model"
                if stored.attrs["kind"] == KIND
                else f"a {stored.attrs['kind']}"
            )
            raise InputError(f"{store} holds {held}; make a model of its runs with fit.")
        try:
            return cls(fitted_from(stored))
        except (KeyError, IndexError, TypeError) as error:
            raise InputError(
                f"{store} is damaged: it is not as rayfill wrote it ({error})."
            ) from None

    def save(self, store: Location) -> None:
        """Write it as a Zarr store, at a path or URL. Anything else that is there is refused."""
        if store is None:
            raise InputTypeError("store=None, but it must be a path or a URL.")
        with open_store(store, self._fitted.attrs) as opened:
            opened.finish(model_dataset(self._fitted))

    @cached_property
    def validation(self) -> xr.Dataset:
        """Each run's ``response``, and its prediction from the other runs, as `predict` gives it.

        ``suspect(n, output)`` marks a result that alone spoils the model. ``loo_error(output)`` is
        the root mean square error of these predictions, over the results' standard deviation.
        """
        return validation_dataset(self._fitted, LEVEL).assign_attrs(kind="validation")

    def predict(self, points: Any, level: float = LEVEL) -> xr.Dataset:
        """``mean``, ``std``, ``lower`` and ``upper``, each by point and output.

        `points` are an array, a data frame, a design or a path. The interval should hold a new run
        there, with its noise, with the probability `level`. If some runs failed, ``success`` is the
        chance that a run at each point works.
        """
        level = _level(level)
        rows, fitted, names = points_to_predict(points, self._fitted)
        _check_size("points", len(rows) * sum(len(o.basis.offset) for o in fitted.outputs))
        note_extrapolation(fitted, fitted.outputs, rows, names)
        found = [
            with_interval(o, *_predicted(o, fitted.encoding, rows), level) for o in fitted.outputs
        ]
        dataset = gathered(fitted.outputs, found, ("n", "output"))
        if (chances := fitted.success(rows)) is not None:
            dataset["success"] = "n", chances
        return with_points(dataset, rows, fitted.factors).assign_attrs(
            kind="prediction", level=level
        )

    def sensitivity(self, level: float = LEVEL) -> xr.Dataset:
        """Sobol' indices ``first_order`` and ``total``, by output and factor.

        They are shares of the output's variance over the domain. A total above the first-order
        index shows interactions. Each has a ``_lower`` and an ``_upper`` bound.

        Where constraints tie a factor to others, its indices are not defined, and are NaN. Then
        there is also ``correlation_ratio``: the share of variance that knowing a factor removes.
        """
        level, fitted = _level(level), self._fitted
        sample, names = fitted.sample, factor_names(fitted.factors)
        _check_size("The indices", len(names) * sum(len(o.basis.offset) for o in fitted.outputs))
        note_uncovered(fitted, fitted.outputs)
        with one_blas_thread():
            found = [
                sensitivity(o, fitted.encoding, sample, self._paths(o), level)
                for o in fitted.outputs
            ]
        measure = "Sobol' indices"
        if sample.independent.all():
            found = [{k: x for k, x in own.items() if "correlation" not in k} for own in found]
        else:
            measure = "correlation ratios"
            log.warning(
                f"In this domain {', '.join(names[~sample.independent]):.300} depend on other "
                "factors, so they have no Sobol' indices. correlation_ratio is the share of the "
                "variance that knowing one removes, with the effects of those that move with it."
            )
        dataset = gathered(fitted.outputs, found, ("output", "factor"))
        dataset = dataset.assign_coords(factor=names, independent=("factor", sample.independent))
        return dataset.assign_attrs(kind="sensitivity", measure=measure, level=level)

    def effects(self) -> xr.Dataset:
        """The ``mean`` of each output over the domain as one factor is set, with a 95% band.

        ``mean``, ``lower`` and ``upper`` are by output, factor and level. The coordinates ``value``
        and ``label`` say what each level is. A factor that depends on others takes them along.
        """
        fitted = self._fitted
        width = sum(len(output.basis.offset) for output in fitted.outputs)
        _check_size("The effects", len(fitted.factors) * LEVELS * width)
        about = fitted.encoding, fitted.factors, fitted.sample
        note_uncovered(fitted, fitted.outputs)
        with one_blas_thread():
            effects = [main_effects(o, *about, self._paths(o), LEVEL) for o in fitted.outputs]
        return effects_dataset(fitted, fitted.outputs, effects).assign_attrs(
            kind="effects", level=LEVEL
        )

    def exceedance(self, limit: float, output: str | None = None) -> xr.Dataset:
        """The ``share`` of the domain in which the output is above `limit`, with a 95% interval.

        Factors with distributions count by their probability. Noise does not count.
        ``quantile(probability)`` is the distribution of the predictions over the domain.
        """
        limit, chosen, fitted = checks.number("limit", limit), self._number(output), self._fitted
        note_uncovered(fitted, [chosen])
        with one_blas_thread():
            about = fitted.encoding, fitted.sample, self._paths(chosen)
            found = exceedance(chosen, *about, limit, LEVEL, fitted.seed)
        variables: dict[str, Any] = dict(zip(("share", "lower", "upper"), found, strict=True))
        values = chosen.values(chosen.mean_scores(fitted.encoding(fitted.sample.first)))
        variables["quantile"] = "probability", np.quantile(values, _PROBABILITIES)
        coords = {"limit": limit, "output": chosen.results.name, "probability": _PROBABILITIES}
        return xr.Dataset(variables, coords, {"kind": "exceedance", "level": LEVEL})

    def optimum(self, output: str | None = None, maximize: bool = False) -> xr.Dataset:
        """The ``setting`` of each factor with the least predicted output, or with the greatest.

        ``mean``, ``std``, ``lower`` and ``upper`` are its prediction there, and ``profile`` is that
        as each factor alone moves. It is also a design of one point, for `to_frame` and `predict`.
        If some runs failed, it is sought where a run is more likely to work than not.
        """
        sign = -1 if checks.flag("maximize", maximize) else 1
        chosen, fitted = self._number(output), self._fitted

        def loss(points: Floats) -> Floats:
            losses = sign * chosen.mean_scores(fitted.encoding(points)).sum(axis=1)
            if (chances := fitted.success(points)) is None:
                return losses
            return np.where(chances >= 0.5, losses, _LARGEST * (1 - chances))

        sample = fitted.sample.first
        if fitted.domain is None:
            best = sample[np.argmin(loss(sample))]
        else:
            best = minimise(loss, fitted.domain, sample, fitted.points, fitted.seed)
        about = f"the {'highest' if maximize else 'lowest'} {chosen.results.name}"
        note_extrapolation(fitted, [chosen], best[None], lambda _: about)
        dataset = optimum_dataset(fitted, chosen, best, LEVEL)
        return dataset.assign_attrs(kind="optimum", maximize=maximize, level=LEVEL)

    def _paths(self, output: Output) -> Paths:
        fitted = self._fitted
        anchors = np.unique(fitted.encoding(fitted.sample.first[-ANCHORS:]), axis=0)
        return Paths(output.ensembles, anchors, fitted.seed)

    def _number(self, name: object) -> Output:
        """The output that a question is about."""
        outputs = {output.results.name: output for output in self._fitted.outputs}
        numbers = [own for own, output in outputs.items() if output.results.axis is None]
        if name is None and len(numbers) > 1:
            raise InputError(f"There are several outputs; give output= as one of {numbers!r:.300}.")
        name = (numbers or list(outputs))[0] if name is None else name
        if not isinstance(name, str) or name not in outputs:
            raise InputError(
                f"There is no output {name!r:.80}; {checks.suggestion(str(name), outputs)}"
            )
        if name not in numbers:
            raise InputError(
                f"{name!r} is a curve; fit a number that is taken from it, such as its peak."
            )
        return outputs[name]


def _predicted(output: Output, encoding: Encoding, points: Floats) -> tuple[Floats, Floats]:
    mean, std = np.empty((2, len(points), width := len(output.basis.offset)))
    step = max(_CHUNK_VALUES // width, 256)

    def task(start: int) -> tuple[Floats, Floats]:
        return output.predict(encoding(points[start : start + step]))

    starts = range(0, len(points), step)
    for start, part in Local(None if len(starts) > 1 else 1).map(task, starts):
        mean[start : start + step], std[start : start + step] = part
    return mean, std


def _level(level: object) -> float:
    if (level := checks.number("level", level, above=0)) >= 1:
        raise InputError(f"level={level:g}, but it must be a probability below 1, such as 0.95.")
    return level


def _check_size(what: str, values: int) -> None:
    if values > MAX_PREDICTIONS:
        raise InputError(
            f"{what} would take {values:,} values, but the limit is {MAX_PREDICTIONS:,}; ask for "
            "fewer at a time, or fit fewer outputs."
        )


def domain_to_read(model: Model) -> Domain:
    """The one by which to read a file of points for `predict`."""
    return Columns(model._fitted)
