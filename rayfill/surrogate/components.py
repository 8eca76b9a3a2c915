"""The principal components of an output's curves."""

import numpy as np

from rayfill.arrays import Floats, permutation
from rayfill.surrogate.blas import one_blas_thread
from rayfill.surrogate.output import Basis, Results
from rayfill.surrogate.responses import varies

MAX_COMPONENTS = 12
_LEFT_OUT = 1e-5, 1e-3  # that the components may miss: of all the variance, and of any position's
_FOLDS = 8
_MOST_ROWS = 512  # that the components are found from


def basis_and_scores(results: Results) -> tuple[Basis, Floats]:
    """A number is its own score. The order of the runs changes no digit."""
    values, known = results.values, results.known
    zeros = np.zeros(values.shape[1])
    if not varies(values[known]):
        return Basis(values[known][0], np.empty((0, len(zeros))), zeros), values[:, :0]
    if results.axis is None:
        return Basis(zeros, np.ones((1, 1)), zeros), values
    unit = np.abs(values[known]).max()
    distinct, of_rows = np.unique(values[known] / unit, axis=0, return_inverse=True)
    shuffle = permutation(len(distinct))
    curves = distinct[shuffle[:_MOST_ROWS]]
    with one_blas_thread():
        mean, components, sizes = _decomposed(curves)
        most = min(MAX_COMPONENTS, _above_noise(sizes, curves.shape), max(len(curves) // 2, 1))
        count = min(_needed(sizes[:, None] * components), most)
        components, scores = components[:count], np.full((len(values), count), np.nan)
        scores[known] = ((distinct - mean) @ components.T)[of_rows]
        truncation = _truncation(curves, count)
    return Basis(unit * mean, unit * components, unit * truncation), scores


def _decomposed(curves: Floats) -> tuple[Floats, Floats, Floats]:
    mean = curves.mean(axis=0)
    _, sizes, components = np.linalg.svd(curves - mean, full_matrices=False)
    return mean, components, sizes


def _needed(loadings: Floats) -> int:
    missed = np.cumsum(loadings[::-1] ** 2, axis=0)[::-1]  # from each component on, by position
    in_all = missed.sum(axis=1) > _LEFT_OUT[0] * missed[0].sum()
    somewhere = missed > _LEFT_OUT[1] * missed[0] + 1e-16 * missed[0].max()
    return int(np.sum(in_all | somewhere.any(axis=1)))


def _above_noise(sizes: Floats, shape: tuple[int, ...]) -> int:
    """White noise adds many components of about one size, which no model could predict."""
    if min(shape) < 2 * MAX_COMPONENTS:
        return len(sizes)
    return max(int(np.count_nonzero(sizes > 2.5 * np.median(sizes))), 1)


def _truncation(curves: Floats, count: int) -> Floats:
    """Components fit their own curves too well, so each is measured against those of others."""
    folds, squares = np.arange(len(curves)) % _FOLDS, np.zeros(curves.shape[1])
    for fold in np.unique(folds):
        mean, components, _ = _decomposed(curves[folds != fold])
        offsets, components = curves[folds == fold] - mean, components[:count]
        squares += ((offsets - offsets @ components.T @ components) ** 2).sum(axis=0)
    return np.sqrt(squares / len(curves))
