"""Figures of designs, quality reports and studies.

`report` writes an HTML page. Each other function returns a `matplotlib.figure.Figure` and needs no
display; save it with `savefig`.
"""

from rayfill.plot.curves import compare, trajectories
from rayfill.plot.model_fit import learning, relevance
from rayfill.plot.page.compose import report
from rayfill.plot.points import design, pairs

__all__ = ["compare", "design", "learning", "pairs", "relevance", "report", "trajectories"]
