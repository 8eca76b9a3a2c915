"""Squared Euclidean distances from dot products about a centre, with bounded error.

The error is bounded in one of two ways. Pairs that may be within their cutoff are computed from
their offsets in float64.

- Points rounded to 16-bit integers have exact products. Rounding moves two points by e and f, so a
  squared distance s is off by at most t s + 2 (1 + 1 / t) (e^2 + f^2), for any t > 0.
- A float64 matrix product, added in any order, is off by less than (d + 8) 2^-52 times the two
  squared norms. It is slower, but suits data whose clusters are tight beside their spread.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rayfill.arrays import Floats
from rayfill.kernels.geometry import pairs
from rayfill.kernels.geometry.short_products import PADDING, round_rows, short_products
from rayfill.kernels.tiles import aligned

_PRODUCTS_FROM = 12  # dimensions
_INT16, _FLOAT64 = 2.0**-9, 2.0**-24  # the relative error allowed in a square, by each way
_RECOMPUTED = 0.05  # if a larger share of pairs must be recomputed, float64 is faster


@dataclass(frozen=True, eq=False)
class Vectors:
    """Scaled coordinates, their centred copy for dot products, and its error terms."""

    exact: Floats
    centred: Any
    terms: Floats

    def __len__(self) -> int:
        return len(self.exact)

    def __getitem__(self, rows: Any) -> "Vectors":
        terms = np.ascontiguousarray(self.terms[:, rows])
        if isinstance(rows, slice):
            return Vectors(self.exact[rows], self.centred[rows], terms)
        centred = aligned((len(rows), self.centred.shape[1]), self.centred.dtype)
        return Vectors(self.exact[rows], self.centred.take(rows, 0, centred, "clip"), terms)


def exact_squares(a: Floats, b: Floats) -> Floats:
    squares = np.empty((len(a), len(b)))
    pairs.squares(a, b, squares)
    return squares


class DotProducts:
    """`sample` gives the centre, and decides between 16-bit integers and float64."""

    def __init__(self, sample: Floats) -> None:
        self._centre, self._d = sample.mean(axis=0), sample.shape[1]
        self.useful, self.tolerance = self._d >= _PRODUCTS_FROM, _INT16
        if self.useful and self._recomputed(sample) > _RECOMPUTED:
            self.tolerance = _FLOAT64
        size = 2 if self.tolerance == _INT16 else 8
        self.seconds = 2e-9 + self._d * (6e-12 * size + 1e-9 * self._recomputed(sample))
        self.point_bytes = (8 + size) * self._d + 96
        self.read_seconds = (1e-10 if self.tolerance == _INT16 else 4e-10) * self._d  # a point

    def _recomputed(self, sample: Floats) -> float:
        """The share of the sample's pairs whose dot products would be too inexact."""
        squares, errors = exact_squares(sample, sample), self.vectors(sample).terms[2]
        inexact = np.add.outer(errors, errors) > self.tolerance / 2 * squares
        return float(np.mean(inexact & (squares > 0)))

    def vectors(self, exact: Floats) -> Vectors:
        terms = np.ones((3, len(exact)))
        steps, norms, errors = terms
        with np.errstate(over="ignore"):  # then all of a point's pairs are computed afresh
            if self.tolerance == _INT16:
                centred = aligned((len(exact), -(-self._d // PADDING) * PADDING), np.int16)
                round_rows(exact, self._centre.copy(), centred, steps, norms, errors)
                errors *= 2.01 * (1 + 2 / _INT16)
            else:
                centred = exact - self._centre
                norms[:], errors[:] = np.einsum("ij,ij->i", centred, centred), 0.0
            errors += (self._d + 8) * 2.0**-52 * norms + 1e-290  # as products may underflow
        return Vectors(exact, centred, terms)

    def distances(
        self, a: Vectors, b: Vectors, limits: Floats, root: bool, factor: float
    ) -> Floats:
        """`factor` times each square, or its `root`. Those beyond `limits` may be overstated."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.tolerance == _INT16:
                products, share = np.empty((len(a), len(b)), np.int32), _INT16 / 2
                short_products(a.centred, b.centred, products)
            else:
                products, share = a.centred @ b.centred.T, 0.0
        lengths = np.empty(products.shape)
        points = a.exact, b.exact, a.terms, b.terms
        pairs.distances_from_products(*points, products, share, limits, root, factor, lengths)
        return lengths
