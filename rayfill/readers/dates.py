"""Dates and times as people write them, in days since 1970."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Literal, get_args

from rayfill.errors import InputError

Order = Literal["dmy", "mdy", "ymd"]  # of three bare numbers, where their lengths do not tell

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PIVOT = 50  # two-digit years run from 1950 to 2049
# English, German, French, Spanish, Italian, Portuguese, Dutch, Nordic, Polish and Russian.
_MONTHS = [
    "january januar janner janvier enero gennaio janeiro januari stycznia января январь",
    "february februar fevrier febrero febbraio fevereiro februari lutego февраля февраль",
    "march marz maerz mrz mars marzo marco maart mrt marts marca марта",
    "april avril abril aprile kwietnia апреля апрель",
    "may mai mayo maggio maio mei maja мая маи",
    "june juni juin junio giugno junho czerwca июня июнь",
    "july juli juillet julio luglio julho lipca июля июль",
    "august aout agosto augustus augusti sierpnia августа",
    "september septembre septiembre settembre setembro wrzesnia сентября сентябрь",
    "october oktober octobre octubre ottobre outubro pazdziernika октября октябрь",
    "november novembre noviembre novembro listopada ноября ноябрь",
    "december dezember decembre diciembre dicembre dezembro desember grudnia декабря декабрь",
]
_NAME = r"([^\W\d_]{3,12})\.?"
_DAY = r"(\d\d?)(?:st|nd|rd|th|er|\.)?"
_YEAR = r"'?(\d{4}|\d\d)"
_GAP = r"(?: de |, ?|[-/. ])"
_CLOCK = r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?"

_WEEKDAY = re.compile(r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? |[^\W\d_]+\.?, )", re.I)
_TIME = re.compile(
    r"(?:^|T|,? (?:at )?)(\d\d?(?=:| ?[ap]\.?m))(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?([ap])\.?m\.?)? ?(?:Z|UTC|GMT)?(?:([+-])(\d\d):?(\d\d)?)?$",
    re.I,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d.*)?")
_DURATION = re.compile(rf"(?:(\d+) days?,? )?{_CLOCK}")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)[日.]?")
_THREE = re.compile(r"(\d\d?)([-/]|\. ?)(\d\d?)\2(\d{4}|\d\d)")
_DAY_NAME = re.compile(rf"{_DAY}{_GAP}?{_NAME}{_GAP}?{_YEAR}")
_NAME_DAY = re.compile(rf"{_NAME}{_GAP}{_DAY}{_GAP}{_YEAR}")
_YEAR_NAME = re.compile(rf"(\d{{4}}){_GAP}{_NAME}(?:{_GAP}(\d\d?))?")
_NAME_YEAR = re.compile(rf"{_NAME}{_GAP}{_YEAR}")
_YEAR_MONTH = re.compile(r"((?:19|20)\d\d)(?:[-/M](\d\d?)|年(\d\d?)月)")
_MONTH_YEAR = re.compile(r"(\d\d|\d(?!\.))[-/.]((?:19|20)\d\d)")
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])|Q([1-4])[-/ ](\d{4})")
_WEEK = re.compile(r"\d{4}-W\d\d")
_DIGIT = re.compile(r"\d")


def days(text: str, order: Order) -> float:
    """The days since 1970 of a date, or the part of a day of a time, or NaN."""
    if len(text) > 60 or not _DIGIT.search(text):
        return math.nan
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)  # such as a narrow space before PM
    if found := _DURATION.fullmatch(text):
        whole, hours, minutes, seconds = (_float(part) for part in found.groups())
        return whole + (hours * 3600 + minutes * 60 + seconds) / 86_400
    try:
        if _ISO.fullmatch(text) and not text.endswith(tuple("mM.CT")):
            moment = datetime.fromisoformat(re.sub(r"(?<=[ T])(\d:)", r"0\1", text))
        else:
            clock = _TIME.search(text)
            day = _WEEKDAY.sub("", text[: clock.start()] if clock else text)
            moment = (_day(day, order) if day else _EPOCH) + _time(clock)
        return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)
    except (ValueError, OverflowError):
        return math.nan


def is_date(text: str) -> bool:
    return any(not math.isnan(days(text, order)) for order in get_args(Order))


def are_months(cells: Sequence[str]) -> bool:
    """Whether a column is months such as 01.2024, whose leading zero no number would have."""
    filled = (cell.strip() for cell in cells if _DIGIT.search(cell))
    return all(map(_MONTH_YEAR.fullmatch, filled)) and any(cell[:1] == "0" for cell in cells)


def is_standard(text: str) -> bool:
    """Whether a date or a time is written so that nothing need be assumed."""
    return bool(_ISO.fullmatch(text) or _DURATION.fullmatch(text))


def shown(value: float) -> str:
    """Days since 1970 as a date, or less than a day as a time."""
    text = (_EPOCH + timedelta(seconds=round(value * 86_400))).isoformat(" ", "minutes")[:16]
    return text[11:] if 0 <= value < 1 else text.removesuffix(" 00:00")


def _float(digits: str | None) -> float:
    return float(digits.replace(",", ".")) if digits else 0.0


def _time(clock: re.Match[str] | None) -> timedelta:
    if clock is None:
        return timedelta()
    hours, minutes, seconds = map(_float, clock.group(1, 2, 3))
    if hours > (12 if clock[4] else 23) or max(minutes, seconds) >= 60:
        raise InputError(clock[0])
    if clock[4]:
        hours = hours % 12 + (12 if clock[4] in "pP" else 0)
    zone = timedelta(hours=_float(clock[6]), minutes=_float(clock[7]))
    local = timedelta(hours=hours, minutes=minutes, seconds=seconds)
    return local + zone if clock[5] == "-" else local - zone


def _day(text: str, order: Order) -> datetime:
    """The first day of the time that `text` names. Raises ValueError if it names none."""
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day = found.groups()
    elif found := _THREE.fullmatch(text):
        year, month, day = _in_order(found, order)
    elif found := _DAY_NAME.fullmatch(text):
        day, month, year = found.groups()
    elif found := _NAME_DAY.fullmatch(text):
        month, day, year = found.groups()
    elif found := _YEAR_NAME.fullmatch(text):
        year, month, day = found.groups("1")
    elif found := _NAME_YEAR.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
        month, year, day = found[1], found[2], "1"
    elif found := _YEAR_MONTH.fullmatch(text):
        year, month, day = found[1], found[2] or found[3], "1"
    elif found := _QUARTER.fullmatch(text):
        year, month, day = found[1] or found[4], str(3 * int(found[2] or found[3]) - 2), "1"
    elif _WEEK.fullmatch(text):
        return datetime.fromisoformat(text)
    else:
        raise InputError(text)
    if len(year) == 2:
        year = f"20{year}" if int(year) < _PIVOT else f"19{year}"
    return datetime(int(year), int(month) if month.isdigit() else _month(month), int(day))


def _in_order(found: re.Match[str], order: Order) -> tuple[str, str, str]:
    first, mark, second, last = found.groups()
    dotted = mark.startswith(".")
    if dotted and len(last) == 2 and len(first + second) < 4:
        raise InputError(found[0])  # 1.2.10 is a version
    if order == "ymd" and len(first) == len(last):
        return first, second, last
    return (last, first, second) if order == "mdy" and not dotted else (last, second, first)


@cache
def _month(name: str) -> int:
    """The month that a name begins, or 0."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    start = " " + "".join(c for c in letters if not unicodedata.combining(c))
    found = [number for number, names in enumerate(_MONTHS, 1) if start in f" {names}"]
    return found[0] if len(found) == 1 else 0
