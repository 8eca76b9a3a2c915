"""Figures of designs, quality reports, studies and models.

`report` writes an HTML page. Each other function returns a `matplotlib.figure.Figure` and needs no
display; save it with `savefig`.
"""

from rayfill.plot.answers import effects, exceedance, optimum, sensitivity
from rayfill.plot.curves import compare, trajectories
from rayfill.plot.model_fit import learning, relevance
from rayfill.plot.page.compose import report
from rayfill.plot.points import design, pairs
from rayfill.plot.predictions import prediction, validation

__all__ = [
    "compare",
    "design",
    "effects",
    "exceedance",
    "learning",
    "optimum",
    "pairs",
    "prediction",
    "relevance",
    "report",
    "sensitivity",
    "trajectories",
    "validation",
]
