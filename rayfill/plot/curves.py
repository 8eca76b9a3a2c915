"""Measures against the size of the design, and against a study's settings."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rayfill import checks
from rayfill.api.measure_curves import (
    at_size,
    least_radius,
    median_and_range,
    row_medians,
    typical_length,
)
from rayfill.api.result_checks import check_result
from rayfill.errors import InputError
from rayfill.io.study_results import run_dims
from rayfill.plot import style
from rayfill.quality.prefixes import each_size

_REPEATS = ("seed", "first", "test_seed")  # dimensions whose runs are summarised together
_RADII = {
    "covering_radius": "Covering radius",
    "covering_radius_upper": "Proved bound on the radius",
    "sampled_radius": "Sampled radius",
}
_LENGTHS = _RADII | {
    "covering_quantile": "Covering quantile",
    "packing_radius": "Packing radius",
    "quantization_error": "Quantization error",
}
_NAMES = _LENGTHS | {"mesh_ratio": "Mesh ratio", "efficiency_lower": "Proved efficiency"}


def trajectories(
    results: xr.Dataset | Mapping[str, xr.Dataset],
    measures: Sequence[str] | str = ("covering_radius", "covering_quantile"),
    *,
    sizes: Iterable[int] | int | None = None,
    normalise: bool = True,
    axes: Sequence[Axes] | Axes | None = None,
) -> Figure:
    """Plot measures against n, with a band from the covering radius up to its proved bound.

    Parameters
    ----------
    results
        A quality report, a study, or several of them by name. A study has a curve for each
        combination of settings: the median over seeds and first points, with their range shaded.
    measures
        The variables to show, one panel each.
    sizes
        The sizes to show. By default all.
    normalise
        Whether to divide radii by the volume bound R⋆(n, d) and multiply other lengths by
        n^(1/d), as the paper does. Radii too are multiplied where the volume is not known.
    axes
        One for each measure, to draw in instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> report = rf.evaluate(rf.design(rf.Cube(2), 10), rf.Cube(2))
    >>> rf.plot.trajectories(report).savefig("radius.png")
    """
    names = list(map(str, checks.one_or_more(measures)))
    if axes is not None:
        axes = [style.check_axes("An item of axes", ax) for ax in np.array(axes, dtype=object).flat]
    if not names or (axes is not None and len(axes) != len(names)):
        raise InputError("measures must name at least one variable, and axes hold one for each.")
    curves, repeats = _curves(results, names)
    if sizes is not None:
        wanted = list(each_size(sizes))
        curves = [(label, runs.isel(n=np.isin(runs["n"], wanted))) for label, runs in curves]
        if not any(runs.sizes["n"] for _, runs in curves):
            raise InputError("sizes has none of the sizes that the results report.")
    panels = axes
    if panels is None:
        panels = style.new_figure(4.3 * len(names) + 0.4, 3.3).subplots(
            1, len(names), squeeze=False
        )[0]
    units = [{"": 1.0, "root": typical_length(r), "bound": least_radius(r)} for _, r in curves]
    volumes = all(unit["bound"] is not None for unit in units)
    for ax, name in zip(panels, names, strict=True):
        how = ""
        if normalise and name in _LENGTHS:
            how = "bound" if volumes and name in _RADII else "root"
        handles: list[Any] = []
        for number, ((_, runs), unit) in enumerate(zip(curves, units, strict=True)):
            n = runs["n"].values
            low, middle, high = median_and_range(runs, name) / unit[how]
            known, look = ~np.isnan(middle), style.line_style(number)
            marker = "o" if known.sum() <= 12 else None
            handles += ax.plot(n[known], middle[known], marker=marker, markersize=3, **look)
            if (high > low).any():
                band = n[known], low[known], high[known]
                ax.fill_between(*band, color=look["color"], alpha=0.2, linewidth=0)
        suffix = {"": "", "root": r" $\times\ n^{1/d}$", "bound": r" $/\ R_\ast(n, d)$"}[how]
        ax.set(xlabel="Number of points, $n$", ylabel=_title(name, curves[0][1]) + suffix)
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        style.tidy(ax)
    figure, labels = style.figure_of(panels[0]), [label for label, _ in curves]
    if any(labels) or repeats:
        title = f"Median and range over {' and '.join(repeats)}" if repeats else ""
        style.legend(figure if axes is None else panels[-1], handles, labels, title)
    return figure


def compare(
    results: xr.Dataset,
    by: str | None = None,
    *,
    measure: str = "covering_radius",
    n: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot one measure at one size against a setting of a study.

    Small dots are the seeds and first points, large ones their medians. Bars reach up to the
    proved bound on the covering radius.

    Parameters
    ----------
    results
        A study, or a selection from one.
    by
        The dimension to compare along. By default the first; the others give the colours.
    measure
        The variable to show.
    n
        The size. By default the largest that each run reports.
    ax
        Axes to draw in, instead of a new figure.

    Examples
    --------
    >>> import rayfill as rf
    >>> results = rf.sweep({"dim": 2, "n": 5, "q": [2, 10]}, store=None)
    >>> rf.plot.compare(results, "q").savefig("q.png")
    """
    results = _checked("results", results, [str(measure)])
    if not (dims := run_dims(results)):
        raise InputError("results holds one run, but compare needs a study with a list of values.")
    if by is None:
        by = next((dim for dim in dims if dim not in _REPEATS), dims[0])
    if by not in dims:
        raise InputError(f"by={by!r}, but the runs lie along {', '.join(dims)}.")
    at = at_size(results, measure, n)
    groups = _limited(_groups(at, [d for d in dims if d != by and d not in _REPEATS]))
    values = results[by].values
    numeric = values.dtype.kind in "iuf" and bool(np.isfinite(values).all())
    own, height = ax is None, 3.4 if numeric else min(12, 1.2 + 0.35 * len(values))
    ax = style.new_figure(5.6, height).subplots() if ax is None else style.check_axes("ax", ax)
    handles = []
    for number, (_, runs) in enumerate(groups):
        shift = 0.5 * ((number + 0.5) / len(groups) - 0.5)
        places = values if numeric else np.arange(len(values)) + shift
        handles.append(_dots(ax, runs, by, measure, places, numeric, style.line_style(number)))
    shown = np.unique(at["n"].broadcast_like(at[measure]).where(at[measure].notnull(), 0))
    shown = shown[shown > 0]
    size = f"$n$ = {shown[0]}" if len(shown) == 1 else "each run's largest $n$"
    label = f"{_title(measure, results)} at {size}"
    if numeric:
        ax.set_xlabel(by, **style.PLAIN)
        ax.set_ylabel(label)
        if values.min() > 0 and values.max() >= 50 * values.min():
            ax.set_xscale("log")
        elif values.dtype.kind != "f":
            ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    else:
        ax.set_yticks(range(len(values)), list(map(style.shown, values.tolist())), **style.PLAIN)
        ax.set_ylabel("" if by == "method" else by, **style.PLAIN)
        ax.set(xlabel=label, ylim=(len(values) - 0.5, -0.5))
    style.tidy(ax)
    if len(groups) > 1:
        style.legend(style.figure_of(ax) if own else ax, handles, [g[0] for g in groups], "")
    return style.figure_of(ax)


def _dots(
    ax: Axes,
    runs: xr.Dataset,
    by: str,
    measure: str,
    places: np.ndarray,
    numeric: bool,
    look: dict[str, Any],
) -> Any:
    def by_setting(name: str) -> np.ndarray:
        return runs[name].transpose(by, ...).values.reshape(len(places), -1)

    values = by_setting(measure)
    beside = np.repeat(places, values.shape[1])
    if measure == "covering_radius":
        bars = ax.vlines if numeric else ax.hlines
        upper = by_setting("covering_radius_upper").ravel()
        bars(beside, values.ravel(), upper, color=look["color"], alpha=0.4, linewidth=1)
    if values.shape[1] > 1:
        x, y = (beside, values.ravel()) if numeric else (values.ravel(), beside)
        ax.scatter(x, y, s=9, color=look["color"], alpha=0.4, lw=0)
    order = np.argsort(places)
    medians = row_medians(values)
    marker = {"-": "o", "--": "s", ":": "^"}[look["linestyle"]]
    if numeric:
        return ax.plot(places[order], medians[order], marker=marker, ms=5, **look)[0]
    return ax.plot(medians[order], places[order], marker, ms=5, color=look["color"])[0]


def _checked(name: str, result: object, measures: list[str]) -> xr.Dataset:
    checked = check_result(name, result, "covering_radius")
    for variable in ("covering_radius_upper", "hole"):
        check_result(name, checked, variable)
    along = {*run_dims(checked), "n"}
    known = [str(key) for key, array in checked.data_vars.items() if set(array.dims) == along]
    for each in measures:
        if each not in known:
            raise InputError(f"There is no measure {each!r}; {checks.suggestion(each, known)}")
    if "done" in checked and not checked["done"].any():
        raise InputError(f"{name} has no finished run to plot.")
    return checked


def _curves(results: object, names: list[str]) -> tuple[list[tuple[str, xr.Dataset]], list[str]]:
    """The runs behind each labelled curve, and the dimensions that the curves summarise."""
    named = isinstance(results, Mapping) and not isinstance(results, xr.Dataset)
    curves, repeats = [], dict[str, None]()
    for name, result in results.items() if named else [("", results)]:  # type: ignore[attr-defined]
        result = _checked(f"results[{name!r}]" if named else "results", result, names)
        dims = [dim for dim in run_dims(result) if dim not in _REPEATS]
        repeats |= {dim: None for dim in run_dims(result) if dim in _REPEATS}
        for label, runs in _groups(result, dims):
            curves.append((", ".join(filter(None, [style.shown(name), label])), runs))
    if not curves:
        raise InputError("results is empty, but it needs at least one result.")
    return _limited(curves), list(repeats)


def _groups(results: xr.Dataset, dims: list[str]) -> list[tuple[str, xr.Dataset]]:
    """Labelled runs. Those that differ only in a setting that their method lacks come once."""
    groups: dict[object, tuple[dict[str, str], xr.Dataset]] = {}
    for cell in np.ndindex(*(results.sizes[dim] for dim in dims)):
        runs = results.isel(dict(zip(dims, cell, strict=True)))
        parts = {dim: style.shown(runs[dim].item()) for dim in dims}
        content = b"".join(v.values.tobytes() for v in runs.values() if v.dtype.kind == "f")
        key = (parts["method"], content) if "method" in parts else cell
        shared = groups.get(key, (parts, runs))[0]
        groups[key] = {dim: text for dim, text in shared.items() if parts[dim] == text}, runs
        if len(groups) > style.MAX_CURVES:  # enough to refuse
            break
    return [
        (
            ", ".join(text if dim == "method" else f"{dim}={text}" for dim, text in parts.items()),
            runs,
        )
        for parts, runs in groups.values()
    ]


def _limited(groups: list[tuple[str, xr.Dataset]]) -> list[tuple[str, xr.Dataset]]:
    if len(groups) > style.MAX_CURVES:
        raise InputError(
            f"There are more than {style.MAX_CURVES} curves, too many to tell apart; select some "
            "of the runs first."
        )
    return groups


def _title(name: str, result: xr.Dataset) -> str:
    settings = json.loads(result.attrs.get("settings", "{}"))
    alpha = settings.get("study", settings).get("alpha", 0.99)
    if name == "covering_quantile" and isinstance(alpha, float):
        return f"{alpha:g}-quantile"
    return _NAMES.get(name, name.replace("_", " ").capitalize())
