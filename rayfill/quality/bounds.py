"""Bounds in closed form, from Nogales Gómez, Pronzato and Rendas (arXiv:2106.05833)."""

import itertools
import math
from collections.abc import Iterator
from typing import overload

import numpy as np

from rayfill.arrays import Floats, Ints


@overload
def volume_bound(n: int, d: int, log_volume: float = 0.0) -> float: ...
@overload
def volume_bound(n: Ints, d: int, log_volume: float = 0.0) -> Floats: ...
def volume_bound(n: int | Ints, d: int, log_volume: float = 0.0) -> float | Floats:
    """The paper's lower R⋆: `n` smaller balls have less volume than the domain."""
    log_ball = d / 2 * math.log(math.pi) - math.lgamma(d / 2 + 1)
    radius = np.exp((log_volume - log_ball - np.log(np.asarray(n, dtype=np.float64))) / d)
    return radius if radius.ndim else float(radius)


def grid_bound(n: int, d: int) -> float:
    """The paper's upper R⋆: the radius of the largest grid of at most `n` points in the cube."""
    return math.sqrt(d) / (2 * integer_root(int(n), int(d)))


def integer_root(n: int, d: int) -> int:
    """The largest m with m^d <= n. In floating point, 1000^(1/3) is below 10."""
    low, high = 0, 1 << (n.bit_length() // d + 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if middle**d <= n else (low, middle)
    return low


def sequence_bound(n: int, d: int, base: int, t: int) -> float:
    """Exceeds the covering radius of the first `n` points of a (t, d)-sequence in the cube."""
    return math.sqrt(d) * base ** (1 + t / d) / n ** (1 / d)


def sobol_bound(n: int, d: int) -> float:
    """`sequence_bound` for Sobol' points, scrambled or not."""
    return sequence_bound(n, d, 2, sobol_t(d))


def faure_bound(n: int, d: int) -> float:
    """`sequence_bound` for Faure's points, whose base is the first prime from `d` on."""
    base = next(k for k in itertools.count(max(d, 2)) if _totient(k) == k - 1)
    return sequence_bound(n, d, base, 0)


def sobol_t(d: int) -> int:
    """Each coordinate adds the degree of its polynomial, less one."""
    return sum(itertools.islice(_sobol_degrees(), d)) - d


def _sobol_degrees() -> Iterator[int]:
    """The degree of x, then those of the primitive polynomials over GF(2) in order."""
    yield 1
    for degree in itertools.count(1):
        yield from itertools.repeat(degree, _totient(2**degree - 1) // degree)


def _totient(k: int) -> int:
    return int(np.count_nonzero(np.gcd(np.arange(k), k) == 1))
