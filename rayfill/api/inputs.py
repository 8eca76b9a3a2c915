"""Users' domains, points and engines, in the forms that the layers below take."""

import math
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.inside import without_inactive
from rayfill.api.results import factor_attrs, factor_names, to_frame
from rayfill.api.table import source_of
from rayfill.arrays import Bools, Floats, Ints
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import (
    folded,
    frame_header,
    frame_points,
    named_columns,
    points_frame,
)
from rayfill.domains.finite import Population
from rayfill.domains.sobol import MAX_POINTS, Stream
from rayfill.domains.spaces.space import with_labels
from rayfill.engines.local import Local
from rayfill.errors import InputError, InputTypeError
from rayfill.geometry.point_set import Listed, PointSet
from rayfill.io.locations import is_stored
from rayfill.io.store import load
from rayfill.io.study_results import domain_description, one_run
from rayfill.readers.file_source import FileSource
from rayfill.readers.frames import as_pandas, named_rows
from rayfill.readers.input_file import FilePath
from rayfill.readers.matrices import fingerprint_matrix
from rayfill.readers.old_sheet import OldSheet
from rayfill.readers.read_points import (
    Target,
    interpret_frame,
    read_points,
    read_source_points,
    source_points,
)
from rayfill.readers.read_table import ReadOptions, read_table
from rayfill.readers.sources import Source
from rayfill.work import Engine, log

MAX_VALUES = 2**26  # a design's points times their coordinates
_PLAIN = ReadOptions()


def as_domain(domain: object) -> Domain:
    """A domain, or the path of a space file."""
    if isinstance(domain, str | os.PathLike):
        from rayfill.io.space_file import read_space

        return read_space(domain)
    if not isinstance(domain, Domain):
        raise InputTypeError(
            f"domain is a {type(domain).__name__}, but it must be a domain such as Cube(3), "
            "Space({...}) or Table(rows), or the path of a space file."
        )
    return domain


def read_in(
    name: str, value: Any, domain: Domain, options: ReadOptions = _PLAIN, extra: Sequence[str] = ()
) -> Any:
    """A store's dataset, or a pandas frame for a table file, a `Table` or any data frame.

    Anything else comes back as it is. `extra` names columns of responses to take from a file.
    """
    if isinstance(value, str | os.PathLike):
        if is_stored(os.fspath(value)):
            return load(value)
        return read_runs(value, domain, options, extra)
    if (table := source_of(value)) is not None:
        return source_points(table[0], _target(domain), table[1].skip_missing, extra)
    if not isinstance(frame := _with_names(value, domain), pd.DataFrame):
        return frame
    return interpret_frame(name, frame, _target(domain), _like_table(options, domain).summaries)


def read_runs(
    path: FilePath, domain: Domain, options: ReadOptions, extra: Sequence[str] = ()
) -> pd.DataFrame:
    """A domain's factors in a file. Rows that were written from a table are read like its own."""
    return read_points(path, _target(domain), _like_table(options, domain), extra)


def read_with_rows(
    path: FilePath, domain: Domain, options: ReadOptions, extra: Sequence[str] = ()
) -> tuple[pd.DataFrame, Source, Ints]:
    """As `read_runs`, with all the file's cells and each run's row among them."""
    source, frame = read_source_points(path, _target(domain), _like_table(options, domain), extra)
    numbers = source.row_numbers if isinstance(source, FileSource) else range(source.shape[0])
    return frame, source, pd.Index(numbers).get_indexer(frame.index)


def source_in(value: object, domain: Domain, options: ReadOptions = _PLAIN) -> Source | None:
    """All the cells of a table file or a `Table`, in the rows that `read_in` takes for data."""
    if (table := source_of(value)) is not None:
        return table[0]
    if not isinstance(value, str | os.PathLike) or is_stored(os.fspath(value)):
        return None
    target = _target(domain)
    return read_table(value, _like_table(options, domain), target.names, target.levels)


def old_sheet(path: str, domain: Domain, options: ReadOptions, extra: list[str]) -> OldSheet:
    """The file that `read_runs` reads, to which new runs are to be added."""
    return OldSheet(path, _target(domain), options, extra)


def _target(domain: Domain) -> Target:
    def magnitudes() -> Floats:
        return np.abs(domain.sample(0, 64, Stream(0))).max(axis=0)

    table = source_of(domain)
    return Target(domain.factors, table[0] if table else None, magnitudes)


def _like_table(options: ReadOptions, domain: Domain) -> ReadOptions:
    """If a table keeps rows that look like summaries, so does a selection of its rows."""
    table = source_of(domain)
    kept = options.summaries is None and table is not None and table[1].summaries == "keep"
    return replace(options, summaries="keep") if kept else options


def _with_names(value: Any, domain: Domain) -> Any:
    """A pandas frame, if `value` has names to match with the factors. Else `value`, or a series."""
    if isinstance(value, xr.DataArray) and "factor" in value.indexes and value.ndim <= 2:
        # A design's points hold positions of levels, not labels, so they stay an array.
        wanted = [factor.name for factor in domain.factors]
        named = set(value.indexes["factor"]) == set(wanted)
        return value.transpose(..., "factor").sel(factor=wanted) if named else value
    converted = as_pandas(value)
    value = value if converted is None else converted
    if isinstance(value, pd.DataFrame) or (rows := named_rows(value)) is None:
        return value
    names = {folded(factor.name) for factor in domain.factors}
    return rows if any(folded(str(title)) in names for title in frame_header(rows) or ()) else value


def as_points(name: str, value: object, domain: Domain) -> tuple[Floats, tuple[Factor, ...]]:
    """Points from an array, a DataFrame, a design or a path, inside the domain or not.

    Also the domain's factors, with any labels that only these points have added at the end.
    """
    if isinstance(value, str) and value.isalpha() and not os.path.lexists(value):
        raise InputTypeError(
            f"{name}={value!r:.200}, but it must be an array of real numbers, a DataFrame, a "
            "design, or the path of a file."
        )
    value = read_in(name, value, domain)
    if isinstance(value, xr.Dataset):
        if not value.data_vars and "kind" in value.attrs:
            raise InputError(
                f"{name} is an unfinished {value.attrs['kind']} that holds no points yet; repeat "
                "the call that made it."
            )
        if "hole" in value and "points" not in value:
            raise InputError(
                f"{name} is a quality report of some sizes only, so it lacks the points; give the "
                "design itself."
            )
        if (points := _own_points(value, domain.factors)) is not None:
            return points, domain.factors
        value = to_frame(value.drop_vars("response", errors="ignore"))
    if isinstance(value, pd.DataFrame):
        points, factors = frame_points(name, value, domain.factors)
    else:
        points, factors = _array_points(name, value, domain), domain.factors
    if any(factor.conditional for factor in factors):
        points = without_inactive(name, value, points, with_labels(domain, factors))
    return points, factors


def as_runs_frame(name: str, value: object, domain: Domain, extra: Sequence[str]) -> pd.DataFrame:
    """A frame or a dataset of runs, with a column named after each factor and each of `extra`."""
    runs = points_frame(*as_points(name, value, domain))
    given = to_frame(value) if isinstance(value, xr.Dataset) else pd.DataFrame(value)
    header = [str(title) for title in given.columns]
    runs[list(extra)] = given.iloc[:, named_columns(name, header, extra)].to_numpy()
    return runs


def _own_points(design: xr.Dataset, factors: tuple[Factor, ...]) -> Floats | None:
    """The points of a design that has just these factors. Matching thousands by name is slow."""
    if "points" not in design or design.attrs.get("factors") != factor_attrs(factors)["factors"]:
        return None
    points = one_run(design)["points"]
    if points.dims != ("n", "factor") or any(factor.conditional for factor in factors):
        return None
    if not np.array_equal(points["factor"], factor_names(factors)) or not np.isfinite(points).all():
        return None
    return np.array(points.values, dtype=np.float64, order="C")


def _array_points(name: str, value: object, domain: Domain) -> Floats:
    blank = [factor.conditional for factor in domain.factors]
    value = fingerprint_matrix(name, value, [factor.name for factor in domain.factors])
    points = checks.points(name, _dense(name, value), domain.d, blank)
    for column, factor in zip(points.T, domain.factors, strict=True):
        if not factor.labels:
            continue
        bad = np.flatnonzero(~np.isin(column, range(len(factor.labels))) & ~np.isnan(column))
        if len(bad):
            raise InputError(
                f"{name} has {factor.name}={column[bad[0]]:g} in {checks.rows(bad)}, but in an "
                f"array a level is its position in the list, from 0 to {len(factor.labels) - 1}"
                ". For the labels or numbers themselves, give a DataFrame."
            )
    return points


def _dense(name: str, value: Any) -> object:
    """Rows of a sparse matrix as an array."""
    if not hasattr(value, "toarray"):
        return value
    if math.prod(value.shape) > MAX_VALUES:
        raise InputError(f"{name} has shape {value.shape}, but the limit is {MAX_VALUES:,} values.")
    return value.toarray()


def as_design(value: object, domain: Domain) -> tuple[Floats, Bools, tuple[Factor, ...]]:
    """As `as_points`, with a mask of the rows that a design marks as given."""
    value = read_in("points", value, domain)
    rows, factors = as_points("points", value, domain)
    if not len(rows):
        raise InputError("points is empty, but it needs at least one point.")
    given = np.zeros(len(rows), dtype=bool)
    if isinstance(value, xr.Dataset) and "given" in value:
        given[:] = one_run(value)["given"].values
    if isinstance(value, xr.Dataset):
        _note_other_distance(value, domain)
    return rows, given, factors


def _note_other_distance(design: xr.Dataset, domain: Domain) -> None:
    """A forgotten --distance would silently give radii in other units."""
    made = domain_description(design) or {}
    if made.get("type") == "Table" and "distance" in made and isinstance(domain, Population):
        now = domain.describe().get("distance", "euclidean")
        if now != made["distance"]:
            log.warning(
                f"The design was chosen with distance {made['distance']!r}, but is measured with "
                f"{now!r}; give the table --distance (distance=) if they should agree."
            )


def as_point_set(
    name: str, value: object, domain: Domain, counted: Callable[[int], PointSet]
) -> PointSet:
    """Points exactly as given, or `counted(value)` for a count."""
    if isinstance(value, Number):
        return counted(as_count(name, value))
    return Listed(as_members(name, value, domain))


def as_count(name: str, value: object) -> int:
    return checks.whole(name, value, most=MAX_POINTS)


def as_members(name: str, value: object, domain: Domain) -> Floats:
    """At least one point, with no labels but the domain's."""
    points, factors = as_points(name, value, domain)
    for known, found in zip(domain.factors, factors, strict=True):
        if new := found.labels[len(known.labels) :]:
            raise InputError(
                f"{name} has {known.name}={new[0]!r}, which the domain lacks; add that level or "
                "drop those rows."
            )
    if not len(points):
        raise InputError(f"{name} is empty, but it needs at least one point.")
    return points


def as_engine(engine: object) -> Engine:
    """The engine given; by default Ray if the caller has set it up, else threads."""
    if engine is None:
        if os.environ.get("RAY_ADDRESS") or "ray" in sys.modules:
            from rayfill.engines.ray import Ray, is_set_up

            if is_set_up():
                return Ray()
        return Local()
    if not isinstance(engine, Engine):
        raise InputTypeError(f"engine={engine!r}, but it must be Local(), Ray() or None.")
    return engine
