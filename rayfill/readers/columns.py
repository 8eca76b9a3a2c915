"""Which of a table's columns count, and the factors that they become."""

import re
from collections.abc import Collection, Sequence
from itertools import islice
from numbers import Integral

import numpy as np
import pandas as pd

from rayfill import checks
from rayfill.arrays import Floats
from rayfill.domains.base import MAX_DIM, Factor
from rayfill.domains.data_frames import folded, named_columns
from rayfill.domains.tabular.distances import as_boolean
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.columns import MAX_WIDTH
from rayfill.readers import cell_text
from rayfill.readers.dates import is_date
from rayfill.readers.frame_source import FrameSource
from rayfill.readers.sources import IDENTIFIER, Source
from rayfill.work import log

_QUANTITY = re.compile(  # 5 mg, 3-5, 1h 30m; but not 2-propanol
    r"\W{0,3}\d(?:[\d.,]* \D{1,8}|(?:[\d\W]|[^\W\d]{1,3}(?![^\W\d])){0,20})"
)
_DATE = re.compile(
    r"(\d{1,4}([-/.])\w{1,9}\2\d{1,4}|\d\d?-[A-Z][a-z]{2}"
    r"|\w{3,9}\.? \d\d?, \d{4}|\d\d?\.? \w+ \d{4})([ T].*)?"
)
_RATIO = re.compile(r"\d+:\d+")
_STRAY = 0.05  # share of filled cells, below which a column without a name is remarks


def wanted_columns(columns: object) -> list[str | int] | None:
    if columns is None:
        return None
    wanted = list(checks.one_or_more(columns))
    wanted = [str(x) if isinstance(x, tuple) else x for x in wanted]  # of a MultiIndex
    if isinstance(columns, set) or any(
        isinstance(column, bool) or not isinstance(column, str | Integral) for column in wanted
    ):
        raise InputTypeError(f"columns={columns!r}, but it must be a list of names or positions.")
    if not wanted:
        raise InputError("columns is empty, but it must name at least one; None means all.")
    return wanted


def choose_columns(
    source: Source, wanted: list[str | int] | None, left_out: Collection[int] = ()
) -> dict[str, pd.Series]:
    """The values of the columns that distances are measured in, by name.

    The default skips the positions `left_out` without a note.
    """
    if wanted is None:
        return _default_columns(source, [j for j in range(source.shape[1]) if j not in left_out])
    positions = column_positions(source, wanted)
    _check_width(source, positions)
    return {source.names[j]: source.values(j) for j in positions}


def column_positions(source: Source, wanted: Sequence[str | int]) -> list[int]:
    """The columns that these names, ranges of names and positions stand for."""
    names, titles = source.original_names, []
    known = set(map(folded, names))
    for column in wanted:
        if isinstance(column, str) and ":" in column and folded(column) not in known:
            titles += _range(source, column, known)
        # A frame's labels can be whole numbers themselves.
        elif isinstance(column, str) or (isinstance(source, FrameSource) and str(column) in known):
            titles.append(str(column))
        else:
            titles.append(names[checks.whole("columns", column, least=0, most=len(names) - 1)])
    vectors = {folded(name): parts for name, parts in source.vectors.items()}
    titles = [part for title in titles for part in vectors.get(folded(title), [title])]
    return named_columns(source.name, source.names, titles)


def _range(source: Source, text: str, known: set[str]) -> list[str]:
    """The names from one column to another, both included. An end that is left out is the edge."""
    names = source.original_names
    splits = [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ":"]
    # A name may have a colon of its own.
    ends = max(splits, key=lambda ends: sum(not end or folded(end) in known for end in ends))
    first, last = (
        named_columns(source.name, names, [end])[0] if end else edge
        for end, edge in zip(ends, (0, len(names) - 1), strict=True)
    )
    if first > last:
        raise InputError(
            f"The columns {text!r} run backwards in {source.name}; write "
            f"{f'{names[last]}:{names[first]}'!r}."
        )
    return names[first : last + 1]


def _check_width(source: Source, positions: Sequence[int]) -> None:
    """Refuse too many columns before each is read with care. Constant ones do not count."""
    if len(positions) <= MAX_WIDTH:
        return
    varying = filter(source.varies, positions)
    if next(islice(varying, MAX_WIDTH, None), None) is not None:
        raise InputError(
            f"{source.name} has {len(positions):,} columns, but the limit is {MAX_WIDTH:,} "
            "coordinates; choose fewer with --columns (columns=), which takes ranges such as a:f."
        )


def _default_columns(source: Source, positions: list[int]) -> dict[str, pd.Series]:
    names = source.names
    _check_width(source, positions)
    columns = {j: source.values(j) for j in positions}
    skipped = {j: why for j in columns if (why := _reason_to_skip(source, j, columns[j]))}
    if not any(_varies(column) for j, column in columns.items() if j not in skipped):
        skipped = {j: why for j, why in skipped.items() if columns[j].isna().all()}
    if len(skipped) == len(columns):
        raise InputError(f"{source.name} has no values.")
    for j, why in skipped.items():
        note = f"Left out column {names[j]!r}, which {why}; --columns (columns=) overrides."
        source.note(why[:20], note)
        del columns[j]
    for j in columns:
        if source.header and len(columns) > 1 and _counts_rows(columns[j]):
            source.note(
                "counter",
                f"Column {names[j]!r} only counts the rows, yet it is used like the others; "
                "name the columns that matter with --columns (columns=).",
            )
    kept = [names[j] for j in columns]
    named_columns(source.name, kept, kept)  # refuses a name that is used twice
    return {names[j]: column for j, column in columns.items()}


def _reason_to_skip(source: Source, position: int, column: pd.Series) -> str | None:
    """Why a column says nothing of where its rows lie, if so."""
    count = int(pd.notna(column.array).sum())
    if not count:
        return "is empty"
    unnamed = source.header and re.fullmatch(r"|Unnamed: \d+", source.header[position])
    if unnamed and count <= _STRAY * len(column):
        return "has no name and is nearly empty"
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = column.cat.categories
        if len(labels) <= 2 or len(labels) < IDENTIFIER * count:
            return None
        if doubt := _unparsed_hint([x for x in labels[:200] if isinstance(x, str)]):
            return f"could be names or values: it {doubt}"
        if 2 * count <= len(column) and pd.notna(column.iloc[0]):
            return "could be remarks or groups: if a label stands for the rows below, fill them in"
        return "is text that differs in nearly every row, like an identifier"
    # The index of pandas or R, whose rows may since have been filtered or reordered.
    if unnamed and unnamed[0] in ("", "Unnamed: 0") and column.dtype == "Int64":
        return "has no name and numbers the rows" if column.dropna().is_unique else None
    return None


def _unparsed_hint(labels: list[str]) -> str | None:
    """What to say of labels that look like values, but could not be read as such."""
    present = [label for label in labels if not cell_text.is_gap(label)]
    if len(present) < 2:
        return None
    if all(map(_RATIO.fullmatch, present)):
        return None
    days = [x for x in present if _DATE.fullmatch(x) or is_date(x)]
    if 2 * len(days) > len(present):
        return f"has text such as {days[0]!r}; if it holds dates, write them as 2024-01-31"
    marked = [x for x in present if not cell_text.is_number(x)]
    marked = [x for x in marked if _QUANTITY.fullmatch(x) or cell_text.amount(x)]
    if 2 * len(marked) >= len(present):
        return (
            f"has text such as {marked[0]!r}; if it holds quantities, write them as plain numbers"
        )
    if 1 < sum(map(cell_text.is_value, present)) < len(present):
        return "has both numbers and words"
    return None


def _varies(column: pd.Series) -> bool:
    present = column.dropna()
    return bool((present != present.iloc[0]).any())


def _counts_rows(column: pd.Series) -> bool:
    if column.dtype != "Int64" or len(column) < 3 or column.hasnans:
        return False
    return column.iloc[0] in (0, 1) and bool((np.diff(column.to_numpy(np.int64)) == 1).all())


def as_factor(name: str, column: pd.Series, bools: bool = False) -> tuple[Floats, Factor]:
    """With `bools`, a no comes first among the labels and a yes second, so they are 0 and 1."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        kind = "integer" if column.dtype == "Int64" else "real"
        return column.to_numpy(np.float64), Factor(name, kind)  # type: ignore[arg-type]
    codes, used = pd.factorize(column.cat.codes)
    labels = tuple(column.cat.categories[used])
    booleans = list(map(as_boolean, labels[:3]))
    if bools and None not in booleans and len(set(booleans)) == len(labels):
        spelled = dict(zip(booleans, labels, strict=True))
        factor = Factor(name, "category", (spelled.get(False, False), spelled.get(True, True)))
        return np.array(booleans, dtype=np.float64)[codes], factor
    if len(labels) <= MAX_DIM:
        _warn_of_suspect_labels(name, [label for label in labels if isinstance(label, str)])
    return codes.astype(np.float64), Factor(name, "category", labels)


def _warn_of_suspect_labels(name: str, labels: list[str]) -> None:
    """Say so where labels may not be what they seem. Co and CO differ, and NA may be a region."""
    seen: dict[str, str] = {}
    for label in labels:
        if (other := seen.setdefault(folded(label).rstrip("."), label)) != label:
            log.warning(
                f"Column {name!r} has both {other!r} and {label!r}, which count as different "
                "categories; if they are one, spell them alike."
            )
            break
    if gaps := sorted(cell_text.NOT_AVAILABLE.intersection(labels)):
        log.warning(
            f"In column {name!r}, {gaps[0]!r} counts as a category; if it marks a missing value, "
            "empty those cells."
        )
    if doubt := _unparsed_hint(labels):
        log.warning(f"Column {name!r} counts as categories, since it {doubt}.")
