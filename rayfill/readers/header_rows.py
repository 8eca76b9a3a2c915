"""Headers of several rows: groups above the names, units below them, and pandas' MultiIndex."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from rayfill.readers.cell_text import is_gap, is_value

_BASE = "m|g|s|l|L|M|N|J|W|V|A|K|F|H|T|S|Pa|Hz|eV|Da|Wh|Ah|Ω|ohm|mol|bar|cal|rad|B|Bq|Gy|Sv|U|t"
_PLAIN = (
    "h|hrs?|hours?|mins?|minutes?|secs?|seconds?|d|days?|weeks?|months?|y|yrs?|years?|in|ft|lbs?"
    "|oz|psi|atm|[Tt]orr|mmHg|rpm|pp[mbt]|wt|vol|v|w|eq|equiv|deg|degrees?|C|ha|dB|cP|pH|NTU|IU"
    "|au|AU|a|u|USD|EUR|GBP|CHF|units?|unitless|count|pcs|percent|ratio"
    "|[kMG]?bp?|TB|mph|kph|mi|gal|hp|px|cc|mo|wks?"
)
_UNIT = re.compile(rf"(?:[fpnuµμmcdhkMG]?(?:{_BASE})|{_PLAIN}|deg[CF])?")
_JOINS = re.compile(r"[\d\s/*·^.%‰°º$€£¥²³⁻¹:-]+")
_FAILED = re.compile(r"(?i)fail|err|time.?out|crash|abort|invalid|pending|todo|tbd|skip")


def is_unit(text: str) -> bool:
    bracketed = text[:1] + text[-1:] in ("()", "[]")
    symbols = all(map(_UNIT.fullmatch, _JOINS.split(text)))
    return (bracketed or symbols) and (text == "1" or not is_value(text))


def is_like_data(cells: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a row has a label that `others` have too, or is numbered like them, as s7."""
    for j, cell in enumerate(cells):
        if is_gap(cell) or is_value(cell):
            continue
        form = re.sub(r"\d+", "0", cell)
        if any(re.sub(r"\d+", "0", row[j]) == form for row in others if j < len(row)):
            return True
    return False


def continues_header(
    cells: Sequence[str], numeric: Sequence[int], below: Sequence[Sequence[str]]
) -> bool:
    """Whether a row under the names is more of the header, rather than a run gone wrong."""
    above_numbers = [cells[j] for j in numeric if j < len(cells)]
    words = [cell for cell in above_numbers if not is_gap(cell) and cell != "1"]
    if words and all(map(is_unit, words)):
        return True
    if "-" in above_numbers and set(cells) <= {"", "-"}:
        # No column has a unit; unless the dashes are the low levels of a factorial design.
        return not any(
            cell for j, cell in enumerate(cells[: max(numeric)]) if j and j not in numeric
        )
    if not words or "1" in above_numbers:
        return False
    if any(is_value(word) or re.match(r"\W*\d", word) or _FAILED.search(word) for word in words):
        return False
    if is_like_data(cells, below):
        return False
    others = [cell for j, cell in enumerate(cells[: max(numeric) + 1]) if j not in set(numeric)]
    return len(set(words)) > 1 or (bool(others) and not any(others))


def has_repeats(names: Sequence[str]) -> bool:
    filled = [name for name in names if name]
    return len(set(filled)) < len(filled)


def joined(upper: Sequence[str], lower: Sequence[str], whole: bool) -> list[str]:
    """Two rows as one. A group's name stands once, above its first column.

    Unless `whole`, it is put before the names below only if they need it to be told apart.
    """
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    if not (whole or has_repeats(lower) or has_repeats(upper)):
        return [below or above for above, below in pairs]
    counts = Counter(lower)
    last = max((j for j, above in enumerate(upper) if above), default=-1)
    names, group = [], ""
    for j, (above, below) in enumerate(pairs):
        if above:
            group = above if below and below != above else ""
        # The last group has no end, so it takes only the columns that are in need of it.
        elif below and (j < last or counts[below] > 1 or whole):
            above = group
        names.append(" ".join(dict.fromkeys(filter(None, (above, below)))))
    return names
