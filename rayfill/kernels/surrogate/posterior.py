"""The linear algebra of conditioning a Gaussian process, on points in strips of `LANES`.

With L the Cholesky factor of the observations' covariances, a point's *whitened* covariances are
F = L⁻¹ k. The posterior covariance of two points is their prior one less the dot product of their
F. Arrays are indexed [strip, observation, lane]. Lanes never mix, and every sum runs in one order,
so no digit depends on the width of the processor's vectors.
"""

import math

from rayfill.arrays import Floats
from rayfill.kernels.compile import inline, kernel
from rayfill.kernels.simd import LANES, broadcast, fma, load, store


@inline
def _substitute(lower: Floats, block: Floats, base: int, j: int, start: int) -> None:
    """Finish row j of a forward substitution, whose terms before `start` are in."""
    value = load(block, base + j)
    for i in range(start, j):
        value = fma(load(block, base + i), -lower[j, i], value)
    store(block, base + j, value / lower[j, j])


@inline
def _whiten(lower: Floats, block: Floats, strip: int, start: int, stop: int) -> None:
    base, rest = strip * block.shape[1], stop - (stop - start) % 4
    for j in range(start, rest, 4):  # four rows share each load
        a, b = load(block, base + j), load(block, base + j + 1)
        c, e = load(block, base + j + 2), load(block, base + j + 3)
        for i in range(j):
            x = 0.0 - load(block, base + i)
            a, b = fma(x, lower[j, i], a), fma(x, lower[j + 1, i], b)
            c, e = fma(x, lower[j + 2, i], c), fma(x, lower[j + 3, i], e)
        store(block, base + j, a)
        store(block, base + j + 1, b)
        store(block, base + j + 2, c)
        store(block, base + j + 3, e)
        for row in range(j, j + 4):
            _substitute(lower, block, base, row, j)
    for row in range(rest, stop):
        _substitute(lower, block, base, row, 0)


@kernel
def whiten(lower: Floats, block: Floats, start: int, stop: int) -> None:
    """Turn covariances with the observations `start:stop` into F. The earlier ones already are."""
    for strip in range(len(block)):
        _whiten(lower, block, strip, start, stop)


@kernel
def cholesky(block: Floats, noise: Floats, lower: Floats) -> bool:
    """Fill `lower`, from the observations' triangle of covariances, which is overwritten.

    False if rounding has eaten half of some observation's `noise`.
    """
    for strip in range(len(block)):
        first = strip * LANES
        _whiten(lower, block, strip, 0, first)
        for j in range(first, min(first + LANES, len(noise))):
            variance = block[strip, j, j - first]
            for i in range(j):
                lower[j, i] = block[strip, i, j - first]
                variance -= lower[j, i] ** 2
            if not variance > -noise[j] / 2:
                return False
            lower[j, j] = math.sqrt(variance + noise[j])
            _substitute(lower, block, strip * block.shape[1], j, 0)
    return True


@kernel
def dots(block: Floats, weights: Floats, out: Floats) -> None:
    """For each point, the weighted sum of its first rows."""
    for strip in range(len(out)):
        total = broadcast(0.0)
        for i in range(len(weights)):
            total = fma(load(block, strip * block.shape[1] + i), weights[i], total)
        store(out, strip, total)


@kernel
def squared_norms(block: Floats, count: int, out: Floats) -> None:
    """For each point, the sum of the squares of its first `count` rows."""
    for strip in range(len(out)):
        total = broadcast(0.0)
        for i in range(count):
            value = load(block, strip * block.shape[1] + i)
            total = fma(value, value, total)
        store(out, strip, total)


@kernel
def sum_squares(prior: Floats, block: Floats, rows: Floats, weights: Floats, out: Floats) -> None:
    """For each point of `block`, the weighted sum of its squared posterior covariances with others.

    `prior` has their prior covariances, and `rows` their own F. They come in multiples of four.
    """
    for strip in range(len(out)):
        total, base = broadcast(0.0), strip * prior.shape[1]
        for i in range(0, len(rows), 4):
            a, b = load(prior, base + i), load(prior, base + i + 1)
            c, e = load(prior, base + i + 2), load(prior, base + i + 3)
            for j in range(rows.shape[1]):
                x = 0.0 - load(block, strip * block.shape[1] + j)
                a, b = fma(x, rows[i, j], a), fma(x, rows[i + 1, j], b)
                c, e = fma(x, rows[i + 2, j], c), fma(x, rows[i + 3, j], e)
            total = fma(a * a, weights[i], fma(b * b, weights[i + 1], total))
            total = fma(c * c, weights[i + 2], fma(e * e, weights[i + 3], total))
        store(out, strip, total)
