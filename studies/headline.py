"""The README's figure and its gain over Sobol' points, with every setting at its default."""

from collections.abc import Sequence

import rayfill as rf
from rayfill.plot import style
from studies.workspace import by_method, parser, table, workspace

_METHODS = {"covering": "Covering", "coffee-house": "Coffee-house", "sobol": "Sobol'"}


def main(args: Sequence[str] | None = None) -> None:
    work = workspace("headline", parser(__doc__).parse_args(args))
    sizes = {"n": 12, "candidates": 64, "quadrature": 64, "test_points": 64} if work.tiny else {}
    methods = [{"name": name, "label": label} for name, label in _METHODS.items()]
    square = work.sweep("square", {"dim": 2, "n": 25} | sizes)
    cube = work.sweep("cube", {"dim": 10, "n": 200, "method": methods} | sizes)
    figure = style.new_figure(9.4, 4.1)
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.3))
    rf.plot.design(square, ax=left)
    rf.plot.trajectories(
        cube, "covering_radius", sizes=range(10, 201), normalise=False, axes=[right]
    )
    right.set_title("Certified radius of every prefix, in 10 dimensions", fontsize=10)
    work.save(figure, "headline")
    runs = by_method(cube.sel(n=slice(10, None)))
    # Our proved upper bound over their deepest hole, so that the gain is proved too.
    ours = runs.pop("Covering")["covering_radius_upper"]
    ratios = {name: (ours / run["covering_radius"]).values for name, run in runs.items()}
    table(
        "Covering's radius over each rival's, in 10 dimensions, from n = 10",
        ["Rival", "Mean ratio", "Worst size"],
        [(name, ratio.mean(), ratio.max()) for name, ratio in ratios.items()],
    )


if __name__ == "__main__":
    main()
