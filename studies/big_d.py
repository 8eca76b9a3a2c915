"""Designs of 10 d points for d = 20, 50 and 100: does covering still pay, and at what spread?"""

from collections.abc import Sequence

import rayfill as rf
from rayfill.plot import style
from studies.workspace import by_method, panels, parser, study_file, table, workspace

_TINY = {"dim": [12, 14], "n": "1d", "candidates": 128, "quadrature": 128, "test_points": 256}


def main(args: Sequence[str] | None = None) -> None:
    work = workspace("big-d", parser(__doc__, "cluster").parse_args(args))
    study = study_file("big_d_cluster" if work.size == "cluster" else "big_d")
    results = work.sweep("big-d", study | (_TINY | {"budget": 1e6} if work.tiny else {}))
    figure, axes = panels(results.sizes["dim"], 2, height=3.0)
    rows = []
    for column, d in enumerate(results["dim"].values):
        runs = by_method(results.sel(dim=d))
        n = int(results["points"].sel(dim=d).dropna("n", how="all")["n"][-1])
        pair = axes[column :: results.sizes["dim"]]
        rf.plot.trajectories(runs, sizes=range(10, n + 1), normalise=False, axes=pair)
        pair[0].set_title(f"$d$ = {d}", fontsize=10)
        pair[1].get_legend().remove()
        measures = "sampled_radius", "covering_radius", "covering_radius_upper", "covering_quantile"
        for label, run in runs.items():
            rows.append([d, label, *(f"{float(run[m].sel(n=n).median()):.3f}" for m in measures)])
        rows.append([d, "one point at the centre", *[f"{d**0.5 / 2:.3f}"] * 3, ""])
    style.legend(figure, axes[0].get_lines(), list(runs), "")
    work.save(figure, "big-d")
    table("At the largest size; medians over any seeds", ["d", "Design", *measures], rows)


if __name__ == "__main__":
    main()
