"""What the outputs of a model say, put together as datasets in the user's units and labels."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rayfill.api.model_store import Fitted
from rayfill.api.results import factor_attrs, factor_names
from rayfill.arrays import Floats
from rayfill.domains.base import Factor
from rayfill.domains.data_frames import points_frame
from rayfill.readers.time_format import written
from rayfill.surrogate.effects import Effect, factor_levels
from rayfill.surrogate.output import Output

Found = Mapping[str, np.ndarray]  # of one output; the last axis is along its curve


def gathered(
    outputs: Sequence[Output], found: Sequence[Found], dims: tuple[str, ...]
) -> xr.Dataset:
    """Numbers share variables, which have `dims`. A curve has its own, without `output`."""
    numbers = [
        (o.results.name, own) for o, own in zip(outputs, found, strict=True) if not o.results.axis
    ]
    dataset, place = xr.Dataset(), dims.index("output")
    if numbers:
        for key in numbers[0][1]:
            dataset[key] = dims, np.stack([own[key][..., 0] for _, own in numbers], axis=place)
        dataset["output"] = np.array([name for name, _ in numbers], dtype=object)
    for output, own in zip(outputs, found, strict=True):
        if (axis := output.results.axis) is not None:
            along = (*dims[:place], *dims[place + 1 :], axis.name)
            dataset = dataset.assign(
                {f"{output.results.name}_{key}": (along, x) for key, x in own.items()}
            )
            dataset[axis.name] = axis.positions
    return dataset


def with_interval(output: Output, mean: Floats, std: Floats, level: float) -> dict[str, Floats]:
    half = output.half_width(level) * std
    return {"mean": mean, "std": std, "lower": mean - half, "upper": mean + half}


def validation_dataset(fitted: Fitted, level: float) -> xr.Dataset:
    found = []
    for output, expected in zip(fitted.outputs, fitted.expected.T, strict=True):
        own: dict[str, Any] = {"response": output.results.values}
        own |= with_interval(output, *output.left_out(), level)
        found.append(
            own if output.results.axis else own | {"suspect": ~np.isnan(expected[:, None])}
        )
    dataset = gathered(fitted.outputs, found, ("n", "output"))
    errors = {output.results.name: output.error for output in fitted.outputs}
    if "output" in dataset.dims:
        dataset["loo_error"] = "output", [errors.pop(name) for name in dataset["output"].values]
    dataset = dataset.assign({f"{name}_loo_error": error for name, error in errors.items()})
    dataset["failure"] = "n", fitted.failures
    return with_points(dataset, fitted.points, fitted.factors).assign_attrs(level=level)


def with_points(dataset: xr.Dataset, points: Floats, factors: tuple[Factor, ...]) -> xr.Dataset:
    """As a design has them, so that `to_frame` shows them in their own types and labels."""
    dataset = dataset.assign(points=(("n", "factor"), points)).assign_attrs(factor_attrs(factors))
    return dataset.assign_coords(n=np.arange(1, len(points) + 1), factor=factor_names(factors))


def as_typed(column: Floats, factor: Factor) -> list[Any]:
    """A factor's values as the user writes them; None where it is inactive."""
    if factor.time_format:
        return [written(days, factor.time_format) for days in column.tolist()]
    typed = points_frame(column[:, None], (factor,)).iloc[:, 0].astype(object)
    return typed.where(typed.notna(), None).tolist()


def effects_dataset(
    fitted: Fitted, outputs: Sequence[Output], effects: list[list[Effect]]
) -> xr.Dataset:
    """From the effects of each of `outputs`, by factor. Fewer levels are padded with NaN."""
    factors, most = fitted.factors, max(len(effect.levels) for effect in effects[0])

    def padded(parts: list[Floats]) -> Floats:
        return np.array(
            [np.vstack([x, np.full((most - len(x), x.shape[1]), np.nan)]) for x in parts]
        )

    found = [
        {key: padded([getattr(e, key) for e in own]) for key in Effect._fields[1:]}
        for own in effects
    ]
    values, labels = (
        np.full((len(factors), most), np.nan),
        np.full((len(factors), most), "", object),
    )
    for j, (factor, effect) in enumerate(zip(factors, effects[0], strict=True)):
        typed, count = as_typed(effect.levels, factor), len(effect.levels)
        is_named = any(isinstance(label, str | bool) for label in factor.labels)
        is_real = factor.kind == "real" and not factor.time_format
        values[j, :count] = effect.levels if is_named or factor.time_format else typed
        labels[j, :count] = [f"{x:.6g}" if is_real else str(x) for x in typed]
    dataset = gathered(outputs, found, ("output", "factor", "level"))
    inputs = {one.factor: one for one in fitted.encoding.inputs}
    return dataset.assign_coords(
        factor=factor_names(factors),
        value=(("factor", "level"), values),
        label=(("factor", "level"), labels),
        scale=(
            "factor",
            np.array([_scale(f, inputs.get(j)) for j, f in enumerate(factors)], object),
        ),
        independent=("factor", fitted.sample.independent),
    )


def _scale(factor: Factor, one: Any) -> str:
    """The kind of axis that suits a factor."""
    if factor.time_format:
        return "time"
    if factor.labels and (one is None or one.categorical or not one.levels):
        return "category"
    return "log" if one is not None and (one.log or (one.levels and one.log_warp > 4)) else "linear"


def optimum_dataset(fitted: Fitted, output: Output, best: Floats, level: float) -> xr.Dataset:
    """The point `best`, its prediction, and the predictions as each factor alone moves from it."""

    def predicted(points: Floats) -> dict[str, Floats]:
        return with_interval(output, *output.predict(fitted.encoding(points)), level)

    inputs, profiles = {one.factor: one for one in fitted.encoding.inputs}, []
    for j, factor in enumerate(fitted.factors):
        levels = factor_levels(fitted.sample.first[:, j], factor, inputs.get(j))
        levels = levels[:0] if np.isnan(best[j]) else np.union1d(levels, best[j])
        moved = np.where(np.arange(len(best)) == j, levels[:, None], best)
        inside = (levels == best[j]) | fitted.sample.independent[j]
        if fitted.domain is not None and len(moved):
            inside |= fitted.domain.contains(moved)
        found = predicted(moved[inside])
        profiles.append(Effect(levels[inside], found["mean"], found["lower"], found["upper"]))
    dataset = effects_dataset(fitted, [output], [profiles]).isel(output=0)
    dataset = dataset.rename(mean="profile", lower="profile_lower", upper="profile_upper")
    dataset = dataset.assign({key: x.item() for key, x in predicted(best[None]).items()})
    if (chance := fitted.success(best[None])) is not None:
        dataset["success"] = chance.item()
    setting = [as_typed(x, f)[0] for x, f in zip(best[:, None], fitted.factors, strict=True)]
    return with_points(dataset, best[None], fitted.factors).assign(
        setting=("factor", np.array(setting, object))
    )
