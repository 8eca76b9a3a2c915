"""Figures of designs, quality reports and studies.

Each function returns a `matplotlib.figure.Figure` and needs no display; save it with `savefig`.
"""

from rayfill.plot.curves import compare, trajectories
from rayfill.plot.model_fit import learning, relevance
from rayfill.plot.points import design, pairs

__all__ = ["compare", "design", "learning", "pairs", "relevance", "trajectories"]
