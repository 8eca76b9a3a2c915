"""Selection by other distances, beside the tools that people use for it.

python -m studies.benchmarks.distances [embeddings] [fingerprints] [spectra]

The data are synthetic and seeded. `fingerprints` needs RDKit, from the `peers` extra.
"""

import heapq
import time

import numpy as np
from scipy.spatial.distance import cdist

import rayfill as rf
from studies.benchmarks.measure import apart, run_parts, seconds, show


def _embeddings(rows=20_000):
    rng = np.random.default_rng(0)
    centres = rng.normal(size=(50, 640))
    return centres[rng.integers(50, size=rows)] + 0.3 * rng.normal(size=(rows, 640))


def _numpy_greedy(points, n, q=10):
    """Lazy greedy over a matrix that one float64 product makes."""
    # Without the copy NumPy calls syrk, which crashes in threaded OpenBLAS at this size.
    powers, norms = points @ points.T.copy(), np.einsum("ij,ij->i", points, points)
    powers *= -2
    powers += norms
    powers += norms[:, None]
    np.maximum(powers, 0, out=powers)
    powers **= (q + 1) / 2
    picks = [int(powers.sum(axis=1).argmin())]
    costs, heap = powers[picks[0]].copy(), [(-np.inf, row, 0) for row in range(len(points))]
    while len(picks) < n:
        _, row, scored_at = heapq.heappop(heap)
        if scored_at == len(picks):
            picks.append(row)
            np.minimum(costs, powers[row], out=costs)
        else:
            heapq.heappush(heap, (-np.maximum(costs - powers[row], 0).sum(), row, len(picks)))
    return picks


def _covering(points, n):
    return rf.design(rf.Table(points, scale=False), n)["index"].values.tolist()


def _timed(select):
    select(_embeddings(1000), 100)  # compiles
    points, start = _embeddings(), time.perf_counter()
    return select(points, 200), time.perf_counter() - start


def embeddings():
    """200 of 20,000 clustered embeddings of width 640."""
    (theirs, their_time), their_peak = apart(_timed, _numpy_greedy)
    (ours, our_time), our_peak = apart(_timed, _covering)
    ratio = their_time / our_time
    figure = f"{our_time:.1f} s against {their_time:.1f} s: {ratio:.1f} times"
    show("Embeddings: speed beside NumPy's lazy greedy", figure, "3 times", ratio >= 3)
    figure = f"{our_peak / 1e9:.2f} GB against {their_peak / 1e9:.2f} GB"
    show("Embeddings: memory", figure, "less", our_peak < their_peak)
    show("Embeddings: picks", f"{np.equal(ours, theirs).sum()} of 200 alike", "all", ours == theirs)
    planned = rf.plan(rf.Table(_embeddings(), scale=False), 200).seconds
    near = 0.5 < planned / our_time < 2
    show("Embeddings: the plan's estimate", f"{planned:.1f} s", "within 2 times", near)


def _fingerprints(rows=100_000, width=2048):
    """Series of unequal size. Each has a core of bits, and its members add substituents."""
    rng = np.random.default_rng(0)

    def skewed(count, shape):
        weights = 1 / np.arange(5, count + 5)
        return rng.choice(count, shape, p=weights / weights.sum())

    cores, substituents = skewed(width, (2000, 30)), skewed(width, (500, 6))
    ones = np.hstack(
        [
            cores[skewed(len(cores), rows)],
            substituents[skewed(len(substituents), (rows, 3))].reshape(rows, -1),
            rng.integers(width, size=(rows, 4)),
        ]
    )
    bits = np.zeros((rows, width), dtype=bool)
    bits[np.arange(rows)[:, None], ones] = True
    return np.packbits(bits, axis=1)


def fingerprints():
    """500 of 100,000 fingerprints of 2,048 bits. Each tool starts from its own packed form."""
    from rdkit import DataStructs
    from rdkit.SimDivFilters.rdSimDivPickers import MaxMinPicker

    packed, found = _fingerprints(), {}
    vectors = [DataStructs.CreateFromBinaryText(row.tobytes()) for row in packed]

    def rdkit():
        found["MaxMinPicker"] = list(
            MaxMinPicker().LazyBitVectorPick(vectors, len(packed), 500, seed=0)
        )

    def ours(method, rows=packed):
        table = rf.Table(rows, distance="tanimoto", packed=True)
        found[method.name] = rf.design(table, 500, method=method)["index"].values

    ours(rf.Covering(), packed[:2000])  # compiles
    times = {
        "MaxMinPicker": seconds(rdkit, 3),
        "coffee-house": seconds(lambda: ours(rf.CoffeeHouse()), 3),
        "covering": seconds(lambda: ours(rf.Covering()), 1),
    }
    table, quantiles = rf.Table(packed, distance="tanimoto", packed=True), {}
    for name, rows in found.items():
        report = rf.evaluate(table.rows(rows), table, sizes=500).isel(n=0)
        quantiles[name] = float(report.covering_quantile)
        print(
            f"{name:14}{times[name]:6.2f} s   radius {float(report.covering_radius):.3f}   "
            f"0.99-quantile {quantiles[name]:.3f}"
        )
    ratio = times["coffee-house"] / times["MaxMinPicker"]
    show(
        "Fingerprints: coffee-house over MaxMinPicker", f"{ratio:.2f} of its time", "1", ratio <= 1
    )
    low, theirs = quantiles["covering"], quantiles["MaxMinPicker"]
    show(
        "Fingerprints: covering's quantile",
        f"{low:.3f} against {theirs:.3f}",
        "lower",
        low < theirs,
    )


def _spectra(seed, rows=1000, width=700):
    """Mixtures of six substances with Gaussian bands, and scatter, a baseline and noise."""
    rng, axis = np.random.default_rng(seed), np.linspace(0, 1, width)
    centres, widths = rng.random((6, 5, 1)), rng.uniform(0.01, 0.06, (6, 5, 1))
    pure = (rng.random((6, 5, 1)) * np.exp(-(((axis - centres) / widths) ** 2) / 2)).sum(axis=1)
    mixed = rng.dirichlet(np.full(6, 2.0), rows) @ pure * rng.lognormal(0, 0.1, (rows, 1))
    baseline = 0.02 * (rng.normal(size=(rows, 1)) + rng.normal(size=(rows, 1)) * axis)
    return mixed + baseline + 0.002 * rng.normal(size=(rows, width))


def _kennard_stone(matrix, n):
    """The two rows farthest apart, and then always the farthest from those."""
    picks = list(np.unravel_index(matrix.argmax(), matrix.shape))
    while len(picks) < n:
        picks.append(matrix[picks].min(axis=0).argmax())
    return picks


def spectra():
    """The radius of 20, 50 and 100 of 1,000 spectra, for five sets of them."""
    for distance in "euclidean", "cosine", "mahalanobis":
        ratios = []
        for points in map(_spectra, range(5)):
            if distance == "mahalanobis":  # as is usual, in the leading principal components
                left = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[0]
                points = left[:, :8]
            matrix = cdist(points, points, distance)
            ours = rf.design(rf.Table(points, scale=False, distance=distance), 100)["index"].values
            theirs = _kennard_stone(matrix, 100)
            for n in 20, 50, 100:
                radii = [matrix[picks[:n]].min(axis=0).max() for picks in (ours, theirs)]
                ratios.append(radii[0] / radii[1])
        figure = f"{np.mean(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}"
        show(f"Spectra, {distance}: radius over Kennard-Stone", figure, "below 1", max(ratios) < 1)


if __name__ == "__main__":
    run_parts([embeddings, fingerprints, spectra])
