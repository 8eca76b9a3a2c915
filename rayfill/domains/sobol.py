"""Sobol' points by row number, so that any block can be made where it is needed."""

from dataclasses import dataclass
from functools import lru_cache
from importlib.resources import files
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rayfill.arrays import Floats

BITS = 52
MAX_POINTS = 2**36
_RUN = 1024

Words = NDArray[np.uint64]


@dataclass(frozen=True)
class Stream:
    """A source of well-spread points. Streams for different uses are independent.

    The design stream of seed 0 is the unscrambled sequence, as in the paper.
    """

    seed: int
    use: Literal["design", "disjoint", "test", "refine"] = "design"

    def seeds(self, *key: int) -> np.random.SeedSequence:
        """Random state for this stream; each `key` gives an independent one."""
        return np.random.SeedSequence(self.seed, spawn_key=(*self.use.encode(), *key))

    def unit(self, start: int, stop: int, d: int) -> Floats:
        """Rows `start:stop` of the sequence in the unit cube."""
        directions, run = _tables(self, d)
        points = np.empty((stop - start, d))
        for first in range(start - start % _RUN, stop, _RUN):
            # Rows are linear in their Gray code, so every aligned run is a shift of the first.
            gray = first ^ (first >> 1)
            bits = [bit for bit in range(gray.bit_length()) if gray >> bit & 1]
            low, high = max(first, start), min(first + _RUN, stop)
            words = run[low - first : high - first] ^ np.bitwise_xor.reduce(directions[bits])
            np.multiply(words.view(np.int64), 2.0**-BITS, out=points[low - start : high - start])
        return points


def _joe_kuo(d: int) -> tuple[Words, Words]:
    """Each axis's primitive polynomial and initial direction numbers, as SciPy has them.

    SciPy's private file is tried first, because importing `scipy.stats` would cost every command
    and every actor a second.
    """
    try:
        polynomials, initial = _joe_kuo_file()
    except (OSError, KeyError, ValueError):
        return _joe_kuo_from_points(d)
    return polynomials[:d], initial[:, :d]


@lru_cache(maxsize=1)
def _joe_kuo_file() -> tuple[Words, Words]:
    with (
        (files("scipy") / "stats" / "_sobol_direction_numbers.npz").open("rb") as file,
        np.load(file) as table,
    ):
        return table["poly"].astype(np.uint64), table["vinit"].T.astype(np.uint32)


def _joe_kuo_from_points(d: int) -> tuple[Words, Words]:
    """The same numbers, recovered from the points of `scipy.stats.qmc.Sobol`."""
    from scipy.stats import qmc

    # The axes take all primitive polynomials in order. Degree s has totient(2^s - 1) / s of them.
    listed = [0]
    while len(listed) < d:
        s = listed[-1] + 1
        listed += [s] * (np.count_nonzero(np.gcd(np.arange(2**s - 1), 2**s - 1) == 1) // s)
    degrees, axes = np.array(listed[:d]), np.arange(d)

    # Row 2^(k+1) - 1 has the Gray code 2^k, so it is the direction number m_k / 2^(k+1).
    engine, m = qmc.Sobol(d, scramble=False), np.zeros((degrees[-1] + 1, d), dtype=np.int64)
    for k in range(len(m)):
        engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated)
        m[k] = engine.random(1)[0] * 2 ** (k + 1)

    # m_s xor m_0 is the xor of 2^j a_j m_(s-j) over j. Every m is odd, so bit j reveals a_j.
    rest, polynomials = m[degrees, axes] ^ m[0], 1 << degrees
    for j in range(1, len(m)):
        coefficient, shift = rest >> j & 1, (degrees - j).clip(0)
        rest ^= coefficient * m[shift, axes] << j
        polynomials |= coefficient << shift
    return polynomials.astype(np.uint64), m.astype(np.uint64)


@lru_cache(maxsize=8)
def direction_numbers(d: int) -> Words:
    """One row per bit, by the recurrence of Bratley and Fox (1988). SciPy's are the same."""
    polynomials, first = _joe_kuo(d)
    degrees, axes = np.frexp(polynomials)[1] - 1, np.arange(d)
    lags = np.arange(1, degrees.max() + 1)[:, None]
    taps = (polynomials >> (degrees - lags).clip(0).astype(np.uint64) & 1) * (lags <= degrees)
    taps <<= lags.astype(np.uint64)
    odd = np.zeros((BITS, d), dtype=np.uint64)
    odd[: len(first)] = first
    for bit in range(BITS):
        later = np.bitwise_xor.reduce(taps * odd[bit - lags[:, 0]]) ^ odd[bit - degrees, axes]
        odd[bit] = np.where(bit < degrees, odd[bit], later)
    odd[:, 0] = 1
    directions = odd << np.arange(BITS, dtype=np.uint64)[::-1, None]
    directions.flags.writeable = False  # it is cached
    return directions


@lru_cache(maxsize=8)
def _tables(stream: Stream, d: int) -> tuple[Words, Words]:
    """The stream's direction numbers and its first run of points."""
    directions = direction_numbers(d)
    run = np.zeros((1, d), dtype=np.uint64)
    if stream != Stream(0):
        # Raw PCG64 output, unlike SciPy's scrambling, is the same in every version.
        noise = np.random.PCG64(stream.seeds()).random_raw((BITS + 1, d)) >> np.uint64(64 - BITS)
        directions, run = _scramble(directions, noise), noise[BITS:]
    while len(run) < _RUN:
        run = np.vstack([run, run[::-1] ^ directions[len(run).bit_length() - 1]])
    return directions, run


def _scramble(directions: Words, noise: Words) -> Words:
    """Matoušek's linear scrambling: each digit flips a random set of the later ones."""
    one = np.uint64(1)
    result = np.zeros_like(directions)
    for bit in np.arange(BITS, dtype=np.uint64):
        column = (one << bit) | (noise[bit] & ((one << bit) - one))
        result ^= (directions >> bit & one) * column
    return result
