"""The part of a model's answer that one figure shows."""

from typing import Any

import xarray as xr

from rayfill import checks
from rayfill.api.model import Model
from rayfill.errors import InputError, InputTypeError

_FIRST_KEY = {
    "sensitivity": "first_order",
    "effects": "mean",
    "validation": "mean",
    "prediction": "mean",
}


def as_answer(answer: Any, kind: str) -> xr.Dataset:
    """A model stands for those of its answers that take no argument."""
    if isinstance(answer, Model) and kind not in ("exceedance", "prediction"):
        return answer.validation if kind == "validation" else getattr(answer, kind)()
    if not isinstance(answer, xr.Dataset) or answer.attrs.get("kind") != kind:
        source = {
            "validation": "validation",
            "prediction": "predict(points)",
            "exceedance": "exceedance(limit)",
        }
        raise InputTypeError(f"This figure takes what model.{source.get(kind, kind + '()')} gives.")
    return answer


def one_output(answer: Any, kind: str, output: str | None) -> tuple[str, xr.Dataset, str | None]:
    """The output's name, its variables without that name, and a curve's dimension."""
    answer, suffix = as_answer(answer, kind), f"_{_FIRST_KEY[kind]}"
    if "output" in answer.coords and "output" not in answer.dims:
        answer = answer.drop_vars("output").expand_dims(output=[answer["output"].item()])
    numbers = answer["output"].values.tolist() if "output" in answer.dims else []
    curves = [str(x).removesuffix(suffix) for x in answer.data_vars if str(x).endswith(suffix)]
    names = numbers + curves
    if output is None and len(names) > 1:
        raise InputError(
            f"There are several outputs; give output= (--response) as one of {names!r:.300}."
        )
    name = names[0] if output is None else output
    if name not in names:
        raise InputError(f"There is no output {name!r:.80}; {checks.suggestion(str(name), names)}")
    if name in numbers:
        return name, answer.sel(output=name), None
    along = str(answer[name + suffix].dims[-1])
    own = {
        x: str(x).removeprefix(f"{name}_")
        for x in answer.data_vars
        if str(x).startswith(f"{name}_")
    }
    return name, answer[list(own)].rename(own), along
