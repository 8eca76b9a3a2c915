"""Small dense linear programs: maximise the last variable, within bounds and rows G v <= g.

The solver is a dual simplex method. No proof depends on its accuracy: by weak duality,
`proved_bound` turns any multipliers into a valid bound.
"""

from typing import NamedTuple

import numpy as np

from rayfill.arrays import Floats, Ints
from rayfill.kernels.compile import inline

EPS = 2.0**-52
_PIVOT = 1e-11


class Program(NamedTuple):
    """A program and the solver's state. The variables are y, then s for |y|², then t."""

    G: Floats  # one row of the program per column
    g: Floats
    row_tolerance: Floats  # how much larger each g may be
    low: Floats
    high: Floats
    v: Floats  # the current vertex
    # Per constraint that holds with equality at the vertex:
    edges: Floats  # the change in v per unit of its slack
    duals: Floats  # the loss in t per unit of its slack: its multiplier
    max_slacks: Floats  # the most slack that it can have
    active_rows: Ints  # its row, or -1 for a bound. The extra entry is for an infeasible row
    rates: Floats
    violation: Floats


def new_program(d: int, rows: int) -> Program:
    size, capacity = d + 2, rows + 4 * d + 8  # with spare rows for tangent cuts
    low, high, v, max_slacks, rates = np.zeros((5, size))
    g, row_tolerance, violation = np.zeros((3, capacity))
    duals, active_rows = np.zeros(size + 1), np.zeros(size + 1, dtype=np.int64)
    edges = np.zeros((size, size))
    return Program(
        np.zeros((size, capacity)),
        g,
        row_tolerance,
        low,
        high,
        v,
        edges,
        duals,
        max_slacks,
        active_rows,
        rates,
        violation,
    )


@inline
def _worst_row(lp: Program, rows: int) -> tuple[int, float]:
    violation, size = lp.violation, len(lp.v)
    for i in range(rows):
        violation[i] = -lp.g[i]
    for j in range(0, size - size % 4, 4):  # in the same order as one by one, with fewer stores
        g0, g1, g2, g3 = lp.G[j], lp.G[j + 1], lp.G[j + 2], lp.G[j + 3]
        v0, v1, v2, v3 = lp.v[j], lp.v[j + 1], lp.v[j + 2], lp.v[j + 3]
        for i in range(rows):
            violation[i] = violation[i] + g0[i] * v0 + g1[i] * v1 + g2[i] * v2 + g3[i] * v3
    for j in range(size - size % 4, size):
        column, value = lp.G[j], lp.v[j]
        for i in range(rows):
            violation[i] += column[i] * value
    row, worst = 0, violation[0]
    for i in range(rows):
        if violation[i] > worst:
            row, worst = i, violation[i]
    return row, worst


@inline
def _add_tangent(lp: Program, row: int) -> float:
    """Add the cut s >= 2 y₀·y - |y₀|², valid for s = |y|² at any y₀. Returns its violation."""
    d, square = len(lp.v) - 2, 0.0
    for j in range(d):
        lp.G[j, row] = 2 * lp.v[j]
        square += lp.v[j] * lp.v[j]
    lp.G[d, row], lp.G[d + 1, row], lp.g[row], lp.row_tolerance[row] = -1.0, 0.0, square, 0.0
    return square - lp.v[d]


@inline
def _set_rates(lp: Program, row: int, axis: int) -> None:
    """How fast a violation falls along each edge: that of a row, or of the bound on `axis`."""
    size, edges, rates = len(lp.v), lp.edges, lp.rates
    for e in range(size):
        rates[e] = 0.0
    if axis >= 0:
        slope = np.sign(lp.v[axis] - lp.low[axis])
        for e in range(size):
            rates[e] -= slope * edges[axis, e]
        return
    for j in range(0, size - size % 4, 4):
        e0, e1, e2, e3 = edges[j], edges[j + 1], edges[j + 2], edges[j + 3]
        s0, s1, s2, s3 = lp.G[j, row], lp.G[j + 1, row], lp.G[j + 2, row], lp.G[j + 3, row]
        for e in range(size):
            rates[e] = rates[e] - s0 * e0[e] - s1 * e1[e] - s2 * e2[e] - s3 * e3[e]
    for j in range(size - size % 4, size):
        e0, s0 = edges[j], lp.G[j, row]
        for e in range(size):
            rates[e] -= s0 * e0[e]


@inline
def _pivot(lp: Program, violation: float, active_row: int, max_slack: float) -> bool:
    """Pivot a violated constraint into the active set. Returns False if it is infeasible."""
    size, edges, rates, duals = len(lp.v), lp.edges, lp.rates, lp.duals
    while True:
        k, ratio = -1, np.inf
        for e in range(size):
            if rates[e] > _PIVOT and duals[e] < ratio * rates[e]:
                k, ratio = e, duals[e] / rates[e]
        if k < 0:
            # The program is infeasible. Follow the dual ray until the bound is negative.
            ratio = 2 * lp.high[size - 1] / violation
            for e in range(size):
                duals[e] -= ratio * rates[e]
            duals[size], lp.active_rows[size] = ratio, active_row
            return False
        step = min(violation / rates[k], lp.max_slacks[k])
        for j in range(size):
            lp.v[j] += step * edges[j, k]
        if step < lp.max_slacks[k] or rates[k] * step >= violation:
            break
        # Bound flip: the variable reached its other bound first, and stays there.
        violation -= rates[k] * step
        rates[k], duals[k] = -rates[k], -duals[k]
        for j in range(size):
            edges[j, k] = -edges[j, k]
    for j in range(size):
        edge = edges[j]
        if edge[k] != 0:
            scaled = edge[k] / rates[k]
            for e in range(size):
                edge[e] -= rates[e] * scaled
            edge[k] = scaled
    for e in range(size):
        duals[e] = max(duals[e] - ratio * rates[e], 0.0)
    duals[k], lp.max_slacks[k], lp.active_rows[k] = ratio, max_slack, active_row
    return True


@inline
def solve(lp: Program, rows: int, floor: float, curved: bool) -> int:
    """Descend to the optimum, or until t <= `floor`, and return the work done.

    Row 0 goes first. If `curved`, tangents are added to keep s near or above |y|².
    """
    size, v = len(lp.v), lp.v
    for j in range(size):
        for e in range(size):
            lp.edges[j, e] = 0.0
        v[j], lp.edges[j, j], lp.max_slacks[j] = lp.high[j], -1.0, lp.high[j] - lp.low[j]
        lp.duals[j], lp.active_rows[j] = 0.0, -1
    lp.duals[size - 1], lp.active_rows[size] = 1.0, -1
    noise, work = 16 * EPS * np.sqrt(lp.high[size - 1]), 0
    for step in range(10 * size + 20):
        row, violation = _worst_row(lp, rows if step else 1)
        work += size * (rows + 2 * size + 50)
        axis = -1
        for j in range(size):
            beyond = max(v[j] - lp.high[j], lp.low[j] - v[j])
            if beyond > violation:
                axis, violation = j, beyond
        if violation <= noise:
            if not curved or rows == len(lp.g):
                break
            row, axis, violation = rows, -1, _add_tangent(lp, rows)
            rows += 1
            if violation <= noise + 1e-3 * lp.high[size - 2]:
                break
        _set_rates(lp, row, axis)
        max_slack = np.inf if axis < 0 else lp.high[axis] - lp.low[axis]
        if not _pivot(lp, violation, row if axis < 0 else -1, max_slack) or v[size - 1] <= floor:
            break
    return work


@inline
def proved_bound(lp: Program) -> float:
    """An upper bound on t, whatever the multipliers m >= 0: t <= m·g + max (e_t - m G)·v.

    Rounding: with k variables, each product here enters through at most 2k + 4 operations, and
    callers give entries with a relative error of at most (k + 2) EPS / 2. Each operation errs by
    at most EPS / 2, so in all the error is below (1.5k + 4) EPS times the sum of the products'
    magnitudes. More than that is added.
    """
    size, reduced = len(lp.v), lp.rates
    for j in range(size):
        reduced[j] = 0.0
    reduced[size - 1], bound, magnitude = 1.0, 0.0, lp.high[size - 1]
    for k in range(size + 1):
        row, dual = lp.active_rows[k], lp.duals[k]
        if row >= 0 and dual > 0:
            bound += dual * lp.g[row]
            magnitude += dual * abs(lp.g[row])
            for j in range(size):
                reduced[j] -= dual * lp.G[j, row]
                magnitude += dual * abs(lp.G[j, row]) * max(-lp.low[j], lp.high[j])
    for j in range(size):
        bound += max(reduced[j] * lp.low[j], reduced[j] * lp.high[j])
    bound += (2 * size + 4) * EPS * magnitude
    return bound if abs(bound) < np.inf else np.inf


@inline
def tolerance_margin(lp: Program) -> float:
    """What to add to `proved_bound` for it to hold with each row relaxed by its tolerance."""
    total = 0.0
    for k in range(len(lp.v) + 1):
        if lp.active_rows[k] >= 0 and lp.duals[k] > 0:
            total += lp.duals[k] * lp.row_tolerance[lp.active_rows[k]]
    return total * (1 + 1e-6) if total < np.inf else np.inf
