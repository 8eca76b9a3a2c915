"""One factor of a space file."""

from collections.abc import Mapping
from decimal import Decimal
from difflib import get_close_matches
from typing import Any, ClassVar

from rayfill import checks
from rayfill.domains.spaces.distributions import named_distribution
from rayfill.domains.spaces.factors import When, listed_scale
from rayfill.domains.spaces.levels import MAX_LEVELS, Category, Ordered
from rayfill.domains.spaces.scales import Continuous, Integer, Log, Scale
from rayfill.errors import BAD_INPUT, InputError
from rayfill.io.toml_file import Section, validated

_RANGES = ("continuous", "log", "integer")
_LISTS = ("categorical", "ordered")
_OTHER_WORDS = {
    "float": "continuous",
    "real": "continuous",
    "int": "integer",
    "logarithmic": "log",
    "category": "categorical",
    "ordinal": "ordered",
}
_LOG_WAYS = " To round it, give digits. For a list, write { levels = [...], log = true }."
_MISPLACED = (
    "{key} is below a [factors] heading, so TOML reads it as part of the factors. "
    "Move it to the top, above the first heading, as constraints = [...]."
)


class _FactorSection(Section):
    instead: ClassVar = (
        dict.fromkeys(("min", "minimum", "from", "start"), "low")
        | dict.fromkeys(("max", "maximum", "upper", "to", "stop"), "high")
        | dict.fromkeys(("range", "bounds"), "low = ..., high = ...")
        | dict.fromkeys(("values", "choices", "labels", "categories", "options"), "levels")
        | dict.fromkeys(("by", "increment"), "step")
        | dict.fromkeys(("if", "condition", "depends_on"), "when")
        | dict.fromkeys(("dist", "mean", "sd", "loc"), 'distribution = "norm", loc = ...')
        | dict.fromkeys(("kind", "scale"), "type")
        | dict.fromkeys(("decimals", "precision", "round", "significant"), "digits")
        | {"integer": 'type = "integer"', "int": 'type = "integer"'}
        | {"ordered": 'type = "ordered"'}
    )

    type: str | None = None
    low: Any = None
    high: Any = None
    step: Any = None
    digits: Any = None
    log: Any = None
    levels: list[Any] | None = None
    when: Any = None
    distribution: Any = None


def check_not_constraints(key: object, value: object) -> None:
    texts = value if isinstance(value, list) else [value]
    alike = get_close_matches(str(key).casefold(), ["constraints"], cutoff=0.85)
    if alike and all(isinstance(text, str) for text in texts):
        raise InputError(_MISPLACED.format(key=key))


def _names_range(word: object) -> bool:
    return isinstance(word, str) and _OTHER_WORDS.get(word.lower(), word.lower()) in _RANGES


def read_factor(name: str, given: object) -> object:
    """The factor as `Space` takes it."""
    if isinstance(given, Scale | When):
        return given
    where = f"Factor {name!r}"
    if isinstance(given, list | tuple):
        if len(given) == 3 and _names_range(given[2]) and not isinstance(given[0], str):
            raise InputError(
                f"{where} is {given!r}, which would be three labels; for a range, write "
                f'{{ type = "{given[2]}", low = {given[0]}, high = {given[1]} }}.'
            )
        is_range = len(given) == 2 and not any(isinstance(x, str | bool) for x in given)
        given = {"low": given[0], "high": given[1]} if is_range else {"levels": list(given)}
    if not isinstance(given, Mapping):
        raise InputError(
            f"{where} is {given!r}, but it must be [low, high], a list of labels, or a table "
            'such as { type = "integer", low = 1, high = 8 }. For a constant, list one value.'
        )
    for key, value in given.items():
        check_not_constraints(key, value)
    keys = {key: value for key, value in given.items() if key != "when"}
    section = None if "distribution" in keys else validated(_FactorSection, keys, where)
    try:
        factor: object = _distribution(keys) if section is None else _typed(section)
        for condition in reversed(list(checks.one_or_more(given.get("when", [])))):
            factor = When(condition, factor)
    except BAD_INPUT as error:
        raise InputError(f"{where}: {error}") from None
    return factor


def _distribution(keys: dict[str, Any]) -> Scale:
    if keys.pop("type", "distribution") != "distribution":
        raise InputError("a factor with a distribution takes no other type.")
    return named_distribution(keys.pop("distribution"), keys)


def _typed(section: _FactorSection) -> Scale:
    keys, kind = sorted(section.model_fields_set - {"type", "digits", "log"}), _kind(section)
    log = section.log is not None and checks.flag("log", section.log)
    if section.digits is not None and kind != "log":
        raise InputError('digits goes with type = "log"; to round an even range, give it a step.')
    if section.type is None and keys == ["levels"] and section.log is None:
        return listed_scale(section.levels or [])
    if keys == ["high", "low", "step"] and kind in ("continuous", "integer", "ordered"):
        ends = Integer if kind == "integer" else Continuous
        ends(section.low, section.high)
        return Ordered(_steps(section.low, section.high, section.step, kind == "integer"), log)
    wanted = ["levels"] if kind in _LISTS else ["low", "high"]
    if keys != sorted(wanted):
        raise InputError(
            f"the type {kind} takes {' and '.join(wanted)}, but it has "
            f"{' and '.join(keys) or 'nothing'}.{_LOG_WAYS if kind == 'log' else ''}"
        )
    if kind == "ordered":
        return Ordered(section.levels or [], log)
    if kind == "integer":
        return Integer(section.low, section.high, log)
    if section.log is not None:
        raise InputError(
            "log goes with integers and ordered levels; for any number in a range, write "
            'type = "log" in its place.'
        )
    if kind == "log":
        return Log(section.low, section.high, section.digits)
    if kind == "categorical":
        return Category(section.levels or [])
    return Continuous(section.low, section.high)


def _kind(section: _FactorSection) -> str:
    default = "continuous" if section.levels is None else "ordered"
    kind = (section.type or default).strip().casefold()
    kind = _OTHER_WORDS.get(kind, kind)
    if kind not in (*_RANGES, *_LISTS):
        hint = checks.suggestion(kind, [*_RANGES, *_LISTS])
        raise InputError(f'unknown type {section.type!r}; {hint} Or write distribution = "norm".')
    return kind


def _steps(low: float, high: float, step: object, whole: bool) -> list[float]:
    """In decimals, so that three steps of 0.1 are 0.3."""
    size = checks.whole("step", step) if whole else checks.number("step", step, above=0)
    first, stride = Decimal(str(low)), Decimal(str(step))
    count = (Decimal(str(high)) - first) / stride
    if count >= MAX_LEVELS:
        raise InputError(
            f"step={size:g} gives over {MAX_LEVELS:,} levels; use a larger one, or none."
        )
    if abs(count - round(count)) > 1e-9:
        raise InputError(
            f"steps of {size:g} from {low} reach {first + int(count) * stride} but not "
            f"high={high}; change one of the three."
        )
    number = int if whole or all(isinstance(x, int) for x in (low, high, step)) else float
    return [*(number(first + i * stride) for i in range(round(count))), number(high)]
