"""The example's answers from the filter's transfer function, for a million random sets of parts.

From the repository's root: python -m studies.filter.check
"""

import tomllib
from pathlib import Path

import numpy as np
from scipy import stats

from rayfill.arrays import Floats

LIMIT = 1.5  # dB


def peak(parts: Floats) -> Floats:
    """In dB above the gain at zero frequency."""
    r1, r2, c1, c2, rf, rg = parts
    q = np.sqrt(r1 * r2 * c1 * c2) / (c2 * (r1 + r2) - r1 * c1 * rf / rg)
    return 20 * np.log10(q / np.sqrt(1 - 1 / (4 * q**2)))


if __name__ == "__main__":
    factors = tomllib.loads(Path(__file__).with_name("parts.toml").read_text())["factors"]
    laws = [stats.norm(factor["mean"], factor["sd"]) for factor in factors.values()]
    rng = np.random.default_rng(0)
    above = peak(np.array([law.rvs(10**6, random_state=rng) for law in laws])) > LIMIT
    print(f"Above {LIMIT} dB: {above.mean():.1%}")
    totals = stats.sobol_indices(func=peak, n=2**17, dists=laws, rng=rng).total_order
    print(", ".join(f"{name} {total:.1%}" for name, total in zip(factors, totals, strict=True)))
