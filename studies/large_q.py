"""Quadrature sets of 2^14 to 2^24 points: when do the picks and the radius settle?"""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from studies.workspace import lines, panels, parser, study_file, table, workspace

_TINY = {"n": 12, "candidates": 64, "quadrature": [128, 512], "test_points": 256, "budget": 1e6}


def settling(results: xr.Dataset) -> xr.Dataset:
    """Each design beside that of the largest quadrature set; medians over any seeds."""
    picks, final = results["index"], results["index"].isel(quadrature=-1, drop=True)
    radius, quantile = (results[name] for name in ("covering_radius", "covering_quantile"))

    def relative(values: xr.DataArray) -> xr.DataArray:
        return (values / values.isel(quadrature=-1, drop=True)).sel(n=slice(10, None)).mean("n")

    measures = xr.Dataset(
        {
            "Picks before the first difference": (picks == final).cumprod("n").sum("n"),
            "Picks in common": (picks == final.rename(n="other")).sum(["n", "other"]),
            "Mean ratio of radii": relative(radius),
            "Mean ratio of quantiles": relative(quantile),
            "Last radius": radius.isel(n=-1, drop=True),
        }
    )
    return measures.median("seed") if "seed" in measures.dims else measures


def main(args: Sequence[str] | None = None) -> None:
    work = workspace("large-q", parser(__doc__, "cluster").parse_args(args))
    study = study_file("large_q_cluster" if work.size == "cluster" else "large_q")
    measures = settling(work.sweep("large-q", study | (_TINY if work.tiny else {})))
    powers = np.log2(measures["quadrature"].values).astype(int)
    names, dims = list(map(str, measures.data_vars)), measures["dim"].values
    figure, axes = panels(3)
    for ax, name in zip(axes, (names[0], *names[2:4]), strict=True):
        curves = {f"$d$ = {d}": measures[name].sel(dim=d) for d in dims}
        lines(ax, powers, curves, xlabel=r"$\log_2 Q$", ylabel=name, xticks=powers)
    work.save(figure, "large-q")
    table(
        f"Against Q = 2^{powers[-1]}; ratios are means over n ≥ 10",
        ["d", "Q", *names],
        (
            [d, f"2^{power}", *(float(measures[name].sel(dim=d)[i]) for name in names)]
            for d in dims
            for i, power in enumerate(powers)
        ),
    )


if __name__ == "__main__":
    main()
