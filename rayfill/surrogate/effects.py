"""Main effects: the mean of an output over the domain, as a function of one factor."""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats
from rayfill.domains.base import Factor
from rayfill.surrogate.domain_sample import DomainSample, bin_means, bins
from rayfill.surrogate.encoding import PROBES, Encoding, Input
from rayfill.surrogate.output import Output
from rayfill.surrogate.paths import Paths, interval, sampling_error

LEVELS = 21  # of a factor, unless it is a category with more
_ROWS, _PATH_ROWS = 2**10, 2**7  # over which the other factors are averaged
_BINNED_PATH_ROWS = 2**12


class Effect(NamedTuple):
    """Each array has a row for each level, and all but the first a column for each position."""

    levels: Floats  # as a design's points hold them
    mean: Floats
    lower: Floats
    upper: Floats


def main_effects(
    output: Output,
    encoding: Encoding,
    factors: tuple[Factor, ...],
    sample: DomainSample,
    paths: Paths,
    level: float,
) -> list[Effect]:
    """For each factor. A dependent one carries the effects of those that move with it."""
    points, inputs = encoding(sample.first), {one.factor: one for one in encoding.inputs}
    means, effects = output.mean_scores(points), []
    drawn = None if sample.independent.all() else paths(points[:_BINNED_PATH_ROWS])
    for j, factor in enumerate(factors):
        column, one = sample.first[:, j], inputs.get(j)
        if drawn is not None and not sample.independent[j]:
            levels, parts, departures = _binned(column, factor, means, drawn)
        else:
            levels = factor_levels(column, factor, one)
            parts, departures = _averaged(output, encoding, j, levels, points, means, paths)
        estimate, *quarters = (output.values(part) for part in parts)
        is_exact = sample.whole and (len(points) <= _ROWS or not sample.independent[j])
        error = (
            0.0
            if is_exact
            else output.unit
            * sampling_error([(q - estimate) / output.unit for q in quarters], level)
        )
        bands = [
            interval(own, output.values(scores + changes), level, 0.0)
            for own, scores, changes in zip(
                estimate, parts[0], departures.swapaxes(0, 1), strict=True
            )
        ]
        lower, upper = np.reshape(bands, (len(levels), 2, estimate.shape[1])).swapaxes(0, 1)
        effects.append(Effect(levels, estimate, lower - error, upper + error))
    return effects


def factor_levels(column: Floats, factor: Factor, one: Input | None) -> Floats:
    """Values that show a factor's effect, from a sample of it."""
    values = np.unique(column := column[~np.isnan(column)])
    if len(values) <= LEVELS or factor.labels:
        return values if one is not None and one.categorical else _thinned(values)
    low, high = _rounded_ends(column)
    levels = (np.geomspace if one is not None and one.log else np.linspace)(low, high, LEVELS)
    return np.unique(levels.round()) if factor.kind == "integer" else levels


def _thinned(values: Floats) -> Floats:
    if len(values) <= LEVELS:
        return values
    return values[np.unique(np.linspace(0, len(values) - 1, LEVELS).round().astype(int))]


def _rounded_ends(column: Floats) -> Floats:
    """The least and greatest value, without a distribution's far tails."""
    ends, inner = np.quantile(column, [0, 1]), np.quantile(column, [1 / PROBES, 1 - 1 / PROBES])
    return np.where(np.abs(ends - inner) <= np.ptp(inner) / 20, ends, inner)


def _averaged(
    output: Output,
    encoding: Encoding,
    j: int,
    levels: Floats,
    points: Floats,
    means: Floats,
    paths: Paths,
) -> tuple[list[Floats], Floats]:
    """The scores at each level, over all rows and over each quarter; and the paths' departures."""
    rows, changes, departures = points[:_ROWS], [], []
    for value in levels:
        moved = rows.copy()
        if j in encoding.factors:
            place = encoding.factors.index(j)
            moved[:, place] = encoding.inputs[place](np.array([value]))
        # Changes from the rows' own values vary far less than the values do.
        changes.append(output.mean_scores(moved) - means[:_ROWS])
        departures.append(paths(moved[:_PATH_ROWS]).mean(axis=1))
    parts = [np.array(changes), *np.array_split(np.array(changes), 4, axis=1)]
    return [means.mean(axis=0) + part.mean(axis=1) for part in parts if part.shape[1]], np.stack(
        departures, axis=1
    )


def _binned(
    column: Floats, factor: Factor, means: Floats, drawn: Floats
) -> tuple[Floats, list[Floats], Floats]:
    """As `_averaged`, with the levels, from the points that have about each value."""
    codes = bins(column, bool(factor.labels), LEVELS)
    levels = np.array(
        [np.quantile(column[codes == code], 0.5, method="lower") for code in np.unique(codes)]
    )
    if not factor.labels and factor.kind == "real":
        levels = bin_means(codes, np.nan_to_num(column)[:, None])[:, 0] + 0 * levels
    whole, active = bin_means(codes, means), ~np.isnan(levels)

    def of_rows(rows: slice, values: Floats, missing: Floats) -> Floats:
        """A level that these rows lack gets its value in `missing`."""
        found = np.array(np.broadcast_to(missing, (*values.shape[:-2], *whole.shape)))
        present = np.unique(codes[rows])
        found[..., present, :] = bin_means(codes[rows], values)[..., present, :]
        return found[..., active, :]

    size = -(-len(column) // 4)
    quarters = [slice(start, start + size) for start in range(0, len(column), size)]
    parts = [whole[active], *(of_rows(rows, means[rows], whole) for rows in quarters)]
    return levels[active], parts, of_rows(slice(drawn.shape[1]), drawn, drawn[:, :1])
