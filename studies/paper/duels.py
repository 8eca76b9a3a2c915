"""One design against its rivals, size by size."""

from collections.abc import Mapping

import xarray as xr

from studies.workspace import table

_TIE = 1 + 1e-12


def duel(ours: xr.Dataset, rival: xr.Dataset) -> dict[str, int]:
    """At how many sizes `ours` is no worse by the estimates, and what the proofs say."""
    tests = {
        "Sampled radius no larger": ours["sampled_radius"] <= rival["sampled_radius"] * _TIE,
        "Radius proved smaller": ours["covering_radius_upper"] < rival["covering_radius"],
        "Radius proved larger": ours["covering_radius"] > rival["covering_radius_upper"],
        "Quantile no larger": ours["covering_quantile"] <= rival["covering_quantile"] * _TIE,
    }
    return {name: int(wins.sum()) for name, wins in tests.items()}


def report(title: str, runs: Mapping[str, xr.Dataset], first: int) -> None:
    """The first of `runs` against the others from size `first` on, and all at the last size."""
    runs = {label: run.sel(n=slice(first, None)) for label, run in runs.items()}
    (name, ours), *rivals = runs.items()
    counts = {label: duel(ours, rival) for label, rival in rivals}
    last, rows = int(ours["n"][-1]), []
    for label, rival in rivals:
        ratio = ours["covering_radius"] / rival["covering_radius"]
        worst = f"{float(ratio.max()):.3f} at n = {int(ratio.idxmax())}"
        rows.append([label, *counts[label].values(), f"{float(ratio.mean()):.3f}", worst])
    table(
        f"{title}: {name} against each, at the {ours.sizes['n']} sizes from {first} to {last}",
        ["Rival", *counts[rivals[0][0]], "Mean ratio of radii", "Worst ratio"],
        rows,
    )
    measures = ["sampled_radius", "covering_radius", "covering_radius_upper", "covering_quantile"]
    table(
        f"{title}: n = {last}",
        ["Design", *measures],
        ([label, *(f"{float(run[m][-1]):.4f}" for m in measures)] for label, run in runs.items()),
    )
