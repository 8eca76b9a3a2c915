"""How numbers and gaps are spelled in cells, and how text is kept from being a formula."""

import math
import re
import unicodedata
from datetime import timedelta
from typing import NamedTuple

from rayfill.readers.dates import is_date

UNSAVED = "#FORMULA!"  # stands for a formula that has no saved value
# Among numbers all of these are gaps. Among labels, "None" or "-" is as good as any other.
NOT_AVAILABLE = frozenset(
    {"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "<NA>", "NaT", UNSAVED}
    | {"#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!"}
    | {"#NV", "#WERT!", "#N/D", "#N/B", "#VALEUR!", "#¡VALOR!", "#¡DIV/0!"}
)
BLANKS = NOT_AVAILABLE | {"", "na", "n.a.", "N.A.", "NAN", "None", "none", "missing"}
BLANKS |= {"-", "--", "---", "–", "—", "?", "."}
# A laboratory's words for a value beyond a limit that they do not give. Nd is an element.
_UNMEASURED = re.compile(
    r"ND|nd|(?i:n[./] ?[dqnbm]\.?|[<>≤≥]=? ?(?:[lu]?lo[dqr]|[mir]?dl|rl|[pm]?ql|[nb]g|l[dq])"
    r"|b\.?d\.?l\.?|blo?[dq]|bql|(?:not |non-?|un)(?:detect|determin|measur)(?:ed)?"
    r"|(?:below|above) (?:lo[dq]|dl|range|limit|detection(?: limit)?))"
)

_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9](?:\d{{0,2}}(?=([{other} '’]))(?:\1\d{{3}})+"
        rf"|\d?(?:{re.escape(other)}\d\d)+{re.escape(other)}\d{{3}})(\{mark}\d*)?"  # as in India
    )
    for mark, other in (".,", ",.")
}
_SIGNS = "$¢£¤¥₠-⃀฿"
_CODES = (
    "USD|EUR|GBP|JPY|CNY|RMB|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|KRW|RUB|TRY"
    "|SGD|HKD|[Kk]r|Fr|Rs|Rp|zł|Kč|Ft|R(?= \\d+[.,]\\d)"
)
# A code stands apart or before decimals, since Rs123 or CAD001 is a name.
_CURRENCY = rf"[A-Z]{{0,3}}[{_SIGNS}]|(?:{_CODES})(?:\.|(?![\d.])|(?=\d+[.,]\d))"
_AMOUNT = re.compile(
    r"(?P<limit>[<>]=?|[≤≥~≈])? ?(?P<open>\()? ?(?P<sign>[+-])? ?"
    rf"(?P<currency>{_CURRENCY}|%)? ?(?P<inner>[(+-])? ?"
    r"(?P<digits>[.,]?\d(?:[\d.,'’]|\ (?=\d{3}))*?(?:[eE][+-]?\d+)?)(?:[.,]--?)?(?P<after>-)?"
    r"(?P<error> ?(?:±|\+/?-) ?[\d.,]+)?(?P<shut>\))? ?"
    rf"(?P<unit>(?:[%‰°{_SIGNS}]|[^\W\d_])(?:[%°/.·{_SIGNS}]|[^\W\d_]){{0,9}}(?:\^-?\d|(?<=m)[23])?)?"
    r" ?(?P<close>\))?"
)
_NAMED_LIMIT = re.compile(r"^([<>]) ?[A-Z]{2,4} ?[(=:] ?([\d.,]+)\)?$")  # <LOD (0.05)
_POWER = re.compile(  # 2×10^3, 2 x 10-3, 2·10³ and Fortran's 2.0D+03
    r"(?<=\d)(?: ?[×x*·] ?10\^?((?<=\^)\d+|[+−-]\d+|⁻?[⁰¹²³⁴-⁹]+)|D([+-]\d\d))"
)
_FROM_SUPERSCRIPT = str.maketrans("⁻−⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")
_ACCOUNTING_ZERO = re.compile(rf"({_CURRENCY}) ?-|- ?({_CURRENCY})")  # $ -
_MONEY = re.compile(_CURRENCY)
_HALF_DAY = re.compile(r"[ap]\.m\.?|[AP]M")
_LINE_BREAK = re.compile("_x000[9AD]_")  # as workbooks store a tab or the end of a line

# Apostrophes already there are counted in, so that guarding can be undone.
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+\-@＝＋－＠])")
_HARMLESS = re.compile(r" *[+-](?:[.,]?\d[\d., \u00a0\u202f]*+(?:[eE][+-]?\d+)?%?)? *")


class Percentage(float):
    """A fraction that a sheet shows as a percentage."""


class Amount(NamedTuple):
    """A number, apart from what is written around it."""

    digits: str  # with their sign
    unit: str = ""  # or currency
    limit: str = ""  # "<" or ">", or "~" for a rough value


def as_text(value: object, decimal: str) -> str:
    """A cell as a text file would spell it, in a way that has only one reading."""
    if isinstance(value, timedelta):
        value = value / timedelta(days=1)
    if isinstance(value, float):
        text = repr(float(value))
        padded = f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 is not 1234
        return padded.replace(".", decimal)
    return "" if value is None else str(value).replace("\0", "")


def unescaped(text: str) -> str:
    return _LINE_BREAK.sub(lambda code: chr(int(code[0][2:6], 16)), text) if "_x" in text else text


def tidy(text: str) -> str:
    text = unescaped(text).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).strip("\u200b\ufeff")


def tidied(texts: list[str]) -> list[str]:
    """Each of `texts` made `tidy`. There may be a million."""
    whole = "".join(texts)
    return [*map(str.strip if whole.isascii() and "_x" not in whole else tidy, texts)]


def is_gap(cell: object) -> bool:
    """Whether a cell among numbers says that there is none."""
    return cell in BLANKS or (isinstance(cell, str) and _UNMEASURED.fullmatch(cell) is not None)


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
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^\d+\-{decimal}]", "", text).replace(",", "."))
    return math.nan


def is_number(text: str) -> bool:
    return not (math.isnan(number(text, ".")) and math.isnan(number(text, ",")))


def amount(text: str) -> Amount | None:
    """The parts of a number such as 12%, ($1,200.50), <0.05 or 5 mg; None if it is not one."""
    if is_number(text):
        return Amount(text)
    if len(text) > 60:
        return None
    text = _NAMED_LIMIT.sub(r"\1\2", " ".join(text.split()))
    text = _POWER.sub(lambda power: "e" + (power[1] or power[2]).translate(_FROM_SUPERSCRIPT), text)
    if not text.isascii():
        text = re.sub("(?<=[a-z])[²³]", lambda power: "^" + "23"[power[0] == "³"], text)
        if any(unicodedata.category(character) == "No" for character in text):
            return None
        text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text.replace("º", "°")))
    if zero := _ACCOUNTING_ZERO.fullmatch(text):
        return Amount("0", zero[1] or zero[2])
    found = _AMOUNT.fullmatch(text)
    if found is None or not is_number(found["digits"]):
        return None
    before = "".join(filter(None, found.group("open", "sign", "inner")))
    after = "".join(filter(None, found.group("after", "shut", "close")))
    if (before, after) not in {("", ""), ("+", ""), ("-", ""), ("", "-"), ("(", ")")}:
        return None
    sign = "" if before + after in ("", "+") else "-"
    unit = " ".join(filter(None, found.group("currency", "unit")))
    if (found["after"] and unit.isalpha() and not is_money(unit)) or _HALF_DAY.fullmatch(unit):
        return None  # 3-Feb, or 5 PM
    limit = "~" if found["error"] else (found["limit"] or "")[:1]
    return Amount(sign + found["digits"], unit, limit.translate(str.maketrans("≤≥≈", "<>~")))


def is_money(unit: str) -> bool:
    return any(map(_MONEY.fullmatch, unit.split()))


def is_value(text: str) -> bool:
    """Whether `text` is a quantity or a date under any convention. 2A or 3rd is a name."""
    if (found := amount(text)) is None:
        return is_date(text)
    return not found.unit.isalpha() or is_money(found.unit) or text.endswith(f" {found.unit}")


def is_failure(text: str) -> bool:
    """Whether a result is a remark, such as "failed" or "error 42", and not a mistyped number."""
    if text in NOT_AVAILABLE or re.fullmatch(r"[+-]?inf(inity)?", text, re.I):
        return text != UNSAVED
    return text not in BLANKS and not is_value(text) and not re.match(r"\W*\d", text)


def guard(text: str) -> str:
    """`text`, after an apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and guard(text[1:]) == text else text


def unguarded(texts: list[str]) -> list[str]:
    return [*map(unguard, texts)] if "'" in "".join(texts) else texts
