"""How numbers, dates and gaps are spelled in cells, and how text is kept from being a formula."""

import math
import re
import unicodedata
from datetime import UTC, datetime, timedelta

# Among numbers all of these are gaps. Among labels, "None" or "-" is as good as any other.
NOT_AVAILABLE = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "NaT"}
    | {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
)
GAPS = NOT_AVAILABLE | {"", "na", "n.a.", "NAN", "None", "none", "-", "–", "—", "?", "."}

_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{other} '’])\d{{3}}(\1\d{{3}})*(\{mark}\d*)?")
    for mark, other in (".,", ",.")
}
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[ T](.+))?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})(?: (.+))?")
_DAY_MONTH = re.compile(r"(\d\d?)[ -]([A-Za-z]{3})[a-z]*[ -](\d{4})")
_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# Apostrophes already there are counted in, so that guarding can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")
_HARMLESS = re.compile(r" *[+-](?:[.,]?\d[\d., \u00a0\u202f]*+(?:[eE][+-]?\d+)?%?)? *")


def number(text: str, decimal: str) -> float:
    """The number that `text` spells with this decimal mark, or NaN."""
    if not text.isascii():
        # Full-width digits and no-break spaces are safe to fold; "10²" is not 102.
        if any(unicodedata.category(character) == "No" for character in text):
            return math.nan
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    if "_" not in text and (decimal == "." or "." not in text):
        try:
            return float(text if decimal == "." else text.replace(",", "."))
        except ValueError:
            pass
    if grouped := _GROUPED[decimal].fullmatch(text):
        return float(text.replace(grouped[1], "").replace(",", "."))
    return math.nan


def date(text: str, day_first: bool) -> float:
    """The days since 1970 of a date, or the part of a day of a clock time, or NaN."""
    try:
        if found := _YEAR_FIRST.fullmatch(text):
            year, month, day, clock = found.groups()
        elif found := _YEAR_LAST.fullmatch(text):
            day, mark, month, year, clock = found.groups()
            if not day_first and mark != ".":
                day, month = month, day
        elif found := _DAY_MONTH.fullmatch(text):
            day, month, year, clock = found[1], _MONTHS.index(found[2].lower()) + 1, found[3], None
        elif found := _CLOCK.fullmatch(text):
            return (int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3] or 0)) / 86_400
        else:
            return math.nan
        clock = re.sub(r"^(\d:)", r"0\1", clock or "00:00")
        moment = datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}T{clock}")
    except ValueError:
        return math.nan
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)


def is_number(text: str) -> bool:
    return not (math.isnan(number(text, ".")) and math.isnan(number(text, ",")))


def is_value(text: str) -> bool:
    """Whether `text` is a number or a date under any convention."""
    return is_number(text) or not (math.isnan(date(text, True)) and math.isnan(date(text, False)))


def is_failure(text: str) -> bool:
    """Whether a result is a remark, such as "failed" or "error 42", and not a mistyped number."""
    if text in NOT_AVAILABLE or re.fullmatch(r"[+-]?inf(inity)?", text, re.I):
        return True
    return text not in GAPS and not is_value(text) and not re.match(r"\W*\d", text)


def guard(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text
