"""Methods by name, for the command line and for study files."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from rayfill import checks
from rayfill.domains.base import Domain
from rayfill.errors import InputError
from rayfill.methods.base import Method
from rayfill.methods.coffee_house import CoffeeHouse
from rayfill.methods.greedy.covering import Covering
from rayfill.methods.greedy.quantile import Quantile
from rayfill.methods.greedy.relaxed import Relaxed, VertexDirection
from rayfill.methods.kriging.integrated_variance import Kriging
from rayfill.methods.sequences import Halton, Sobol

METHODS: dict[str, type[Method]] = {
    method.name: method
    for method in (
        Covering,
        Quantile,
        Kriging,
        CoffeeHouse,
        VertexDirection,
        Relaxed,
        Sobol,
        Halton,
    )
}
# The key of a study for a setting whose own name means something else there.
STUDY_KEYS = {"alpha": "quantile_alpha"}
SETTING_NAMES = {key: name for name, key in STUDY_KEYS.items()}


def method_type(name: str) -> type[Method]:
    """Letter case, hyphens and underscores do not matter."""
    letters = "".join(filter(str.isalpha, name)).lower()
    for known, method in METHODS.items():
        if known.replace("-", "") == letters:
            return method
    raise InputError(f"There is no method {name!r}; {checks.suggestion(name, METHODS)}")


def settings_of(method: type[Method]) -> list[str]:
    return [field.name for field in fields(method)]


def named_method(name: str, settings: Mapping[str, Any], domain: Domain) -> Method:
    """A method from plain data, in which beta may be "inf", "star" or "shang-apley"."""
    method = method_type(name)
    known = settings_of(method)
    settings = {SETTING_NAMES.get(key, key): value for key, value in settings.items()}
    if unknown := [setting for setting in settings if setting not in known]:
        raise InputError(
            f"The {method.name} method has no setting {unknown[0]}; it takes {', '.join(known)}."
        )
    if isinstance(beta := settings.get("beta"), str):
        settings = {**settings, "beta": _beta(beta, max(domain.intrinsic_dim, 1))}
    if isinstance(scales := settings.get("length_scales"), str):
        settings = {**settings, "length_scales": _length_scales(scales)}
    if isinstance(texts := settings.get("threshold"), str | list | tuple):
        settings = {**settings, "threshold": parse_threshold(checks.one_or_more(texts))}
    return method(**settings)


def parse_threshold(texts: Iterable[str]) -> float | dict[str, float]:
    """From texts such as "peak=335", or from one bare number."""
    limits: dict[str, float] = {}
    for text in texts:
        name, _, number = (part.strip() for part in text.rpartition("="))
        try:
            limit = float(number)
        except ValueError:
            raise InputError(
                f"The threshold is {text!r:.100}, but it must be like yield=80."
            ) from None
        if name in limits or (limits and "" in (name, *limits)):
            raise InputError("There are several thresholds; give each output one, by its name.")
        limits[name] = checks.number("threshold", limit)
    return limits.get("", limits)


def _length_scales(text: str) -> float | list[float]:
    try:
        scales = [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"length_scales={text!r}, but it must be one number, or one per factor between commas."
        ) from None
    return scales if len(scales) > 1 else scales[0]


def _beta(text: str, d: int) -> float | None:
    named = {"star": None, "shang-apley": CoffeeHouse.beta_shang_apley(d)}
    try:
        return named[text.lower()] if text.lower() in named else float(text)
    except ValueError:
        raise InputError(
            f"beta={text!r}, but it must be a number, 'inf', 'star' or 'shang-apley'."
        ) from None
