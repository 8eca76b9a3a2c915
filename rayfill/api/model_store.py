"""A fitted model as a dataset of plain arrays, and back. Nothing is pickled or fitted again."""

import hashlib
import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.result_checks import known_domain
from rayfill.api.results import factor_attrs, factor_names, stored_factors
from rayfill.arrays import Floats
from rayfill.domains.base import Domain, Factor
from rayfill.geometry.point_set import fingerprint_with_gaps
from rayfill.io.attributes import result_attrs
from rayfill.surrogate.classifier import Classifier
from rayfill.surrogate.domain_sample import DomainSample
from rayfill.surrogate.encoding import Encoding, Input
from rayfill.surrogate.ensemble import Ensemble
from rayfill.surrogate.output import Axis, Basis, Output, Results
from rayfill.surrogate.posterior import Moments, Posterior
from rayfill.surrogate.runs import Runs

KIND = "model"
_CLASSIFIER = {  # its fields, as variables with their dimensions
    "points": ("classifier_points", ("classified", "input")),
    "hyperparameters": ("classifier_hyperparameters", ("classifier_hyperparameter",)),
    "sites": ("classifier_sites", ("site_parameter", "classified")),
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """All that a `Model` holds."""

    attrs: dict[str, Any]
    domain: Domain | None  # None if it was loaded, and no description rebuilds its domain
    factors: tuple[Factor, ...]
    encoding: Encoding
    points: Floats
    outputs: tuple[Output, ...]  # the numbers, and then the curves
    expected: Floats  # by run and output: NaN, or for an outlier what the other runs predict
    seed: int
    failures: np.ndarray  # by run: why it failed, or ""
    classifier: Classifier | None  # of where runs work, if some did not
    stored_sample: DomainSample | None = None  # stands in for such a domain

    def success(self, points: Floats) -> Floats | None:
        return None if self.classifier is None else self.classifier.chance(self.encoding(points))

    @cached_property
    def sample(self) -> DomainSample:
        if self.stored_sample is not None:
            return self.stored_sample
        assert self.domain is not None
        return DomainSample.of(self.domain, self.seed)


def model_attrs(
    domain: Domain,
    factors: tuple[Factor, ...],
    runs: Floats,
    results: list[Results],
    failures: np.ndarray,
    seed: int,
) -> dict[str, Any]:
    request = {
        "points": fingerprint_with_gaps(runs),
        "response": {r.name: fingerprint_with_gaps(r.values) for r in results},
        "axes": {r.name: _axis_digest(r.axis) for r in results if r.axis is not None},
        "failed": np.flatnonzero(failures != "").tolist() or None,
        "seed": seed,
    }
    labels = {factor.name: factor.labels for factor in factors if factor.labels}
    settings = {"domain": domain.describe(), "labels": labels} | request
    return result_attrs(KIND, settings, request) | factor_attrs(factors)


def _axis_digest(axis: Axis) -> str:
    return hashlib.sha256(repr((axis.name, axis.positions.tolist())).encode()).hexdigest()


def model_dataset(fitted: Fitted) -> xr.Dataset:
    variables: dict[str, Any] = {"points": (("n", "factor"), fitted.points)}
    variables["expected"] = ("n", "modelled"), fitted.expected
    if (classifier := fitted.classifier) is not None:
        variables["failure"] = "n", fitted.failures
        variables |= {key: (dims, getattr(classifier, x)) for x, (key, dims) in _CLASSIFIER.items()}
    described = []
    for i, output in enumerate(fitted.outputs):
        name, values, axis = output.results
        described.append({"name": name, "axis": axis and axis.name})
        along, components = f"position{i}", f"component{i}"
        variables |= {
            f"values{i}": (("n", along), values),
            f"scores{i}": (("n", components), output.scores),
            f"offset{i}": (along, output.basis.offset),
            f"components{i}": ((components, along), output.basis.components),
            f"truncation{i}": (along, output.basis.truncation),
        }
        if axis is not None:
            variables[f"axis{i}"] = along, axis.positions
    variables |= _ensemble_variables(fitted)
    attrs = fitted.attrs | {
        "outputs": json.dumps(described),
        "inputs": json.dumps([asdict(one) for one in fitted.encoding.inputs]),
    }
    coords = {"n": np.arange(1, len(fitted.points) + 1), "factor": factor_names(fitted.factors)}
    dataset = xr.Dataset(variables, coords, attrs)
    if known_domain(dataset) is None:
        sample = fitted.sample
        dataset["sample"] = ("half", "sampled", "factor"), np.array([sample.first, sample.second])
        dataset["independent"], dataset.attrs["whole_sample"] = (
            ("factor", sample.independent),
            sample.whole,
        )
    return dataset


def _ensemble_variables(fitted: Fitted) -> dict[str, Any]:
    """The ensembles of all outputs in turn, and the members of all ensembles in turn."""
    ensembles = [ensemble for output in fitted.outputs for ensemble in output.ensembles]
    members = [
        (i, m, w)
        for i, e in enumerate(ensembles)
        for m, w in zip(e.members, e.weights, strict=True)
    ]
    left_out = np.full(
        (len(ensembles), 3, max((len(e.runs) for e in ensembles), default=0)), np.nan
    )
    for own, ensemble in zip(left_out, ensembles, strict=True):
        own[:, : len(ensemble.runs)] = ensemble.left_out
    vectors = np.reshape(
        [m.hyperparameters for _, m, _ in members], (-1, 3 * len(fitted.encoding.inputs) + 3)
    )
    return {
        "inflation": ("ensemble", np.array([e.inflation for e in ensembles])),
        "left_out": (("ensemble", "moment", "distinct"), left_out),
        "member_of": ("member", np.array([i for i, _, _ in members], dtype=np.int64)),
        "weight": ("member", np.array([weight for _, _, weight in members])),
        "family": ("member", np.array([m.family for _, m, _ in members], dtype=np.int64)),
        "radial": ("member", np.array([m.radial for _, m, _ in members], dtype=bool)),
        "hyperparameters": (("member", "hyperparameter"), vectors),
    }


def fitted_from(stored: xr.Dataset) -> Fitted:
    attrs, points = dict(stored.attrs), stored["points"].values
    inputs = json.loads(attrs.pop("inputs"))
    encoding = Encoding(tuple(Input(**one | {"levels": tuple(one["levels"])}) for one in inputs))
    encoded, outputs, number = encoding(points), [], 0
    for i, described in enumerate(json.loads(attrs.pop("outputs"))):
        axis = (
            None
            if described["axis"] is None
            else Axis(described["axis"], stored[f"axis{i}"].values)
        )
        results, scores = (
            Results(described["name"], stored[f"values{i}"].values, axis),
            stored[f"scores{i}"].values,
        )
        basis = Basis(*(stored[f"{name}{i}"].values for name in Basis._fields))
        pooled = [Runs.of(encoded[results.known], column[results.known]) for column in scores.T]
        ensembles = [_ensemble(stored, k, runs, encoding) for k, runs in enumerate(pooled, number)]
        outputs.append(Output(results, basis, scores, tuple(ensembles)))
        number += len(ensembles)
    sample = None
    if "sample" in stored:
        first, second = stored["sample"].values
        sample = DomainSample(
            first, second, stored["independent"].values, attrs.pop("whole_sample")
        )
    domain, seed = known_domain(stored), json.loads(attrs["settings"])["seed"]
    arrays = stored_factors(stored), encoding, points, tuple(outputs), stored["expected"].values
    classifier, failures = None, np.full(len(points), "", dtype=object)
    if "classifier_sites" in stored:
        fields = {name: stored[key].values for name, (key, _) in _CLASSIFIER.items()}
        classifier, failures = (
            Classifier(categorical=encoding.categorical, **fields),
            stored["failure"].values,
        )
    return Fitted(attrs, domain, *arrays, seed, failures, classifier, sample)


def _ensemble(stored: xr.Dataset, number: int, runs: Runs, encoding: Encoding) -> Ensemble:
    own = stored.isel(member=stored["member_of"].values == number, ensemble=number)
    kinds = zip(own["family"].values.tolist(), own["radial"].values.tolist(), strict=True)
    members = tuple(
        Posterior(runs, family, radial, encoding.categorical, vector)
        for (family, radial), vector in zip(kinds, own["hyperparameters"].values, strict=True)
    )
    left_out = Moments(*own["left_out"].values[:, : len(runs)])
    return Ensemble(runs, members, own["weight"].values, own["inflation"].item(), left_out)
