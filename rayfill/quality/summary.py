"""A quality report in a few lines of text."""

import json
import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


def summary(report: "xr.Dataset") -> str:
    """Describe the largest size of a report. Bounds are rounded outwards, so they still hold."""
    settings, last = json.loads(report.attrs["settings"]), report.isel(n=-1)
    value = {name: float(array) for name, array in last.data_vars.items() if not array.ndim}
    n, lower, upper = int(last["n"]), value["covering_radius"], value["covering_radius_upper"]
    lines = [f"{n:,} point{'s' if n > 1 else ''}"]
    if math.isnan(upper):
        why = "this domain allows no proof" if settings["certify"] else "no proof was asked for"
        lines.append(f"Covering radius: at least {at_least(lower)} ({why})")
    else:
        lines.append(f"Covering radius: between {at_least(lower)} and {at_most(upper)} (proved)")
        if not report.attrs["tolerance_met"]:
            lines.append(_shortfall(report, settings["tolerance"]))
    lines.append(
        f"Test points: all within {at_most(value['sampled_radius'])}, "
        f"{100 * settings['alpha']:g}% within {at_most(value['covering_quantile'])}"
    )
    if n > 1:
        lines.append(
            f"Packing radius: {value['packing_radius']:.6g}, mesh ratio: {value['mesh_ratio']:.4g}"
        )
    best = f"no design of this size has a radius below {at_least(value['optimal_radius_lower'])}"
    if math.isnan(value["optimal_radius_lower"]):
        lines.append("Efficiency: not known, as this distance may break the triangle inequality")
    elif math.isnan(upper):
        lines.append(f"For comparison, {best}")
    else:
        lines.append(
            f"Efficiency: at least {at_least(100 * value['efficiency_lower'], 3)}% ({best})"
        )
    return "\n".join(lines)


def _shortfall(report: "xr.Dataset", tolerance: float) -> str:
    lower, upper = report["covering_radius"], report["covering_radius_upper"]
    gaps = (upper / lower - 1).fillna(0)
    worst = int(gaps["n"][gaps.values.argmax()])
    apart = f"{100 * float(gaps[-1]):.3g}% apart"
    if worst != gaps["n"][-1]:
        apart += f" ({100 * float(gaps.max()):.3g}% at n={worst})"
    return (
        f"The bounds are {apart}, against a tolerance of {100 * tolerance:g}%: "
        f"{report.attrs['shortfall']}. Both bounds still hold."
    )


def at_least(value: float, digits: int = 7) -> str:
    return f"{float(Context(digits, ROUND_FLOOR).create_decimal(repr(value))):.{digits}g}"


def at_most(value: float, digits: int = 7) -> str:
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(value))):.{digits}g}"
