"""Seeded domains that are hard on tolerances, each with points that are known to lie in it.

The points come from the construction, and owe nothing to rayfill's solvers.
"""

import itertools
import re

import numpy as np
from scipy import stats

import rayfill as rf

KINDS = ("plain", "thin", "flat", "redundant", "wedge", "union")


def _weights(rng, count):
    """Vertices, points on edges, and inner points, as weights on `count` vertices."""
    eye, shares = np.eye(count), np.linspace(0, 1, 9)[1:-1, None]
    edges = [shares * a + (1 - shares) * b for a, b in itertools.combinations(eye, 2)]
    return np.vstack([eye, *edges, rng.dirichlet(np.full(count, 0.5), 100)])


def _mixture(rng, kind, d):
    """Rows, equalities and points of a simplex whose sum is stated in an awkward way."""
    weights = rng.integers(1, 8, d) / rng.choice([1, 3, 7]) if rng.random() < 0.5 else np.ones(d)
    A, b, E, e = -np.eye(d), np.zeros(d), np.empty((0, d)), np.empty(0)
    points = _weights(rng, d) / weights
    small = 10 ** rng.uniform(-15, -6)
    if kind == "plain":
        A, b = np.vstack([A, weights]), np.r_[b, 1]
        points = _weights(rng, d + 1)[:, 1:] / weights
    elif kind in ("thin", "flat"):
        small = small if kind == "thin" else 0.0
        A, b = np.vstack([A, weights, -3 * weights]), np.r_[b, 1 + small, 3 * (small - 1)]
        points = np.vstack([points, points * (1 + small), points * (1 - small)])
    elif kind == "redundant":
        digits, divisor = rng.integers(7, 16), rng.choice([3, 7, 11])
        E = np.vstack([weights, np.round(weights / divisor, digits)])
        e = np.array([1, round(1 / divisor, digits)])
    else:  # two sides that meet along a face, at a tiny angle
        tilted = weights * (1 + small * (np.arange(d) == 0))
        A, b = np.vstack([A, weights, -tilted]), np.r_[b, 1, -1]
    if rng.random() < 0.3:
        cut = rng.normal(size=d)
        A, b = np.vstack([A, cut]), np.r_[b, np.quantile(points @ cut, 0.8)]
    return A, b, E, e, points


def _sum(row):
    return " + ".join(f"{float(x)!r} * x{j}" for j, x in enumerate(row) if x)


_RULES = [
    "a == {low!r} or a >= {inner!r}",
    "nonzero(b, c, n) <= 1",
    "nonzero(b, c, n) == 2",
    "b + c == 1",
    "b == 0 or 0.25 <= b <= 0.75",
    "n < t",
    "n * t != 2",
    "b + 0.1 * t <= 1",
    "b + n < 2",
    's != "q" or c <= 0.5',
    "not (t > 1 and a > {inner!r})",
    "c * b <= 0.25",
    "e >= 0.5 or n == 0",
    "w <= 1 or b >= 0.5",
]
_CONDITIONS = [
    's == "p"',
    "a > {inner!r}",
    "a <= {inner!r}",
    "b > 0",
    "t >= 2 and n != 1",
    "c == 0",
]


def _union(rng):
    """A space of every kind of factor, and points with values at ends and on thresholds."""
    low = float(rng.choice([0, -3, 1e6]))
    high = low + float(rng.choice([1, 1e-3, 50]))
    inner = low + 0.4 * (high - low)
    shares, ends = [0, 0, 0.25, 0.5, 0.75, 1, 1e-12], [low, inner, np.nextafter(inner, high), high]
    columns = {
        "a": ((low, high), ends),
        "b": ((0, 1), shares),
        "c": ((0, 1), shares),
        "n": (rf.Integer(0, 2), range(3)),
        "t": ([2, 0.5, 1, 7], range(4)),
        "s": (["p", "q"], range(2)),
        "e": (stats.norm(0, 1), [-6, 0.5, 0, 6]),
        "w": (rf.Integer(0, 3), [np.nan, 0, 1, 3]),
        "v": (["x", "y"], [np.nan, 0, 1]),
    }
    texts = [*rng.choice(_CONDITIONS, 2), *rng.choice(_RULES, rng.integers(4), replace=False)]
    first, second, *rules = (text.format(low=low, inner=inner) for text in texts)
    second = "w >= 1" if rng.random() < 0.3 else second
    named = {*re.findall(r"\w+", " ".join([first, second, *rules])), "w", "v"}
    factors = {name: factor for name, (factor, _) in columns.items() if name in named}
    factors |= {"w": rf.When(first, factors["w"]), "v": rf.When(second, factors["v"])}
    points = np.column_stack([rng.choice(columns[name][1], 3000) for name in factors])
    return lambda: rf.Space(factors, rules), points.astype(float)


def hard_domain(seed):
    """A function that makes a domain, and points of which those that it contains are known."""
    rng = np.random.default_rng(seed)
    kind, d = KINDS[seed % len(KINDS)], int(rng.choice([2, 2, 3, 3, 3, 4, 4, 5, 8]))
    if kind == "union":
        return _union(rng)
    as_space = rng.random() < 0.5
    A, b, E, e, points = _mixture(rng, kind, d)
    top = points.max(axis=0) * 1.25
    turn = np.eye(d) if as_space or rng.random() < 0.5 else np.linalg.qr(rng.normal(size=(d, d))).Q
    units = 10 ** (rng.uniform(-1, 1, d) * rng.choice([0, 1, 9]))
    shift = units * rng.normal(size=d) * rng.choice([0, 0, 1, 1e3, 1e7])
    A, E, points = A @ turn / units, E @ turn / units, points @ turn * units + shift
    b, e = b + A @ shift, e + E @ shift
    if not as_space:
        sizes = 10 ** (rng.uniform(-1, 1, len(b)) * rng.choice([0, 8]))
        equal = (E, e) if len(e) else ()
        return lambda: rf.Polytope(A * sizes[:, None], b * sizes, *equal), points
    factors = {f"x{j}": (shift[j], shift[j] + top[j] * units[j]) for j in range(d)}
    rules = [f"{_sum(row)} <= {float(end)!r}" for row, end in zip(A[d:], b[d:], strict=True)]
    rules += [f"{_sum(row)} == {float(end)!r}" for row, end in zip(E, e, strict=True)]
    if rng.random() < 0.3:
        factors["extra"] = [rf.Integer(0, 2), ["p", "q", "r"], [0.1, 5, 0.3]][rng.integers(3)]
        points = np.column_stack([points, rng.integers(0, 3, len(points))])
    if rng.random() < 0.2:
        low, high = map(float, factors["x0"])
        rules.append(f"x0 == {low!r} or x0 >= {low + 0.2 * (high - low)!r}")
    return lambda: rf.Space(factors, rules), points
