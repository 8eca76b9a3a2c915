"""`rayfill plot`."""

import io
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from rayfill.cli import files
from rayfill.cli import options as o
from rayfill.cli.chosen_runs import RunChoice
from rayfill.errors import InputError
from rayfill.io.locations import is_stored

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from rayfill.domains.base import Domain

_FORMATS = (".png", ".pdf", ".svg", files.PAGE)
# The options that each kind of figure reads, besides -n.
_KINDS = {
    "trajectories": ("measure", "raw"),
    "compare": ("measure", "by"),
    "design": (),
    "pairs": ("factors",),
    "relevance": (),
    "learning": (),
    "validation": ("response",),
    "sensitivity": ("response",),
    "effects": ("response",),
}
_OF_MODELS = ("validation", "sensitivity", "effects")


@dataclass
class Drawing:
    """What a figure shows."""

    n: Annotated[int | None, o.text("-n", "N", "The size to show, or to stop at.")] = None
    measure: Annotated[
        list[str] | None, o.text("--measure", "NAME", "Such as sampled_radius. May be repeated.")
    ] = None
    raw: Annotated[bool, o.switch("--raw", "Do not normalise trajectories.")] = False
    by: Annotated[str | None, o.text("--by", "KEY", "The setting to compare along.")] = None
    factors: Annotated[str | None, o.text("--factors", "A,B,C", "Those of a pair plot.")] = None
    response: Annotated[str | None, o.text("--response", "NAME", "A model's output.")] = None


def plot(
    results: Annotated[
        list[str], Argument(metavar="RESULT...", help="A .zarr store or a design's table file.")
    ],
    output: Annotated[
        str,
        Option(
            "-o", "--output", metavar="FILE", help="A .png, .pdf or .svg, or a report as .html."
        ),
    ],
    kind: Annotated[str | None, o.text("--kind", "KIND", ", ".join(_KINDS) + ".")] = None,
    *,
    runs: RunChoice,
    drawing: Drawing,
    where: o.DomainOptions,
    reading: o.Reading,
) -> None:
    """Draw a design, a quality report, a study or a model.

    By default a design is drawn as points, a model as its sensitivity, and anything else as
    trajectories.
    """
    target = Path(output).expanduser()
    _check_target(target)
    if kind is not None and kind not in _KINDS:
        raise InputError(f"--kind {kind}: choose from {', '.join(_KINDS)}.")
    domain = where.domain(reading)
    loaded = runs.narrowed({name: _loaded(name, domain, reading) for name in results})
    first = next(iter(loaded.values()))
    is_model = first.attrs.get("kind") == "model"
    if target.suffix.lower() == files.PAGE:
        _check_for_page(len(loaded), kind, drawing)
        if is_model:
            _write_model_page(results[0], output, drawing.n, domain)
            return
        run = runs.one(loaded.popitem()[1], "A report shows")
        files.write_pages([output], _first(run, drawing.n), domain)
        return
    if is_model:
        kind = kind or "sensitivity"
    if is_model != (kind in _OF_MODELS):
        raise InputError(
            f"A model from rayfill fit, and only that, has --kind {', '.join(_OF_MODELS)}."
        )
    if kind is None:
        is_design = "covering_radius" not in first
        as_points = "design" if first.sizes["factor"] == 2 else "pairs"
        kind = as_points if is_design and len(loaded) == 1 else "trajectories"
    if len(loaded) > 1 and kind != "trajectories":
        raise InputError(f"--kind {kind} draws one result, but {len(loaded)} were given.")
    for name, value in vars(drawing).items():
        if value and name not in ("n", *_KINDS[kind]):
            raise InputError(f"--{name} does not apply to --kind {kind}; leave it out.")
    # Drawn in memory first, so that a failure leaves no file behind.
    image = io.BytesIO()
    _figure(kind, loaded, domain, drawing, runs).savefig(image, format=target.suffix[1:])
    try:
        with target.open("xb") as file:
            file.write(image.getvalue())
    except FileExistsError:
        _check_target(target)
        raise


def _check_for_page(results: int, kind: str | None, drawing: Drawing) -> None:
    if results > 1:
        raise InputError(f"A report shows one result, but {results} were given.")
    for name, value in (vars(drawing) | {"kind": kind}).items():
        if value and name != "n":
            raise InputError(f"--{name} does not apply to a report; leave it out.")


def _write_model_page(store: str, page: str, n: int | None, domain: "Domain | None") -> None:
    from rayfill.api.findings import find
    from rayfill.api.inputs import as_engine
    from rayfill.api.model import Model

    if n is not None:
        raise InputError("-n does not apply to a model; leave it out.")
    files.save_pages([page], find(Model.load(store), None, domain, as_engine(None)))


def _first(run: "xr.Dataset", n: int | None) -> "xr.Dataset":
    from rayfill import checks

    if n is None:
        return run
    return run.sel(n=slice(checks.whole("-n", n, most=int(run["n"][-1]))))


def _check_target(target: Path) -> None:
    if target.suffix.lower() not in _FORMATS:
        raise InputError(f"-o {target}: the name must end in {', '.join(_FORMATS)}.")
    if os.path.lexists(target):
        raise InputError(f"{target} already exists and was left as it is; choose another name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")


def _loaded(name: str, domain: "Domain | None", reading: o.Reading) -> "xr.Dataset":
    import numpy as np

    from rayfill.api.inputs import as_design
    from rayfill.api.results import design_dataset
    from rayfill.io.store import load

    if is_stored(name):
        if "factor" not in (result := load(name)).dims:
            raise InputError(f"{name} holds no results yet.")
        return result
    if domain is None:
        raise InputError(f"Say what {name} should cover, with --dim, --space or --table.")
    rows, _, factors = as_design(files.points_in(name, domain, reading), domain)
    domain.embed(rows)  # refuses what has no place on an axis, such as 0 on a log scale
    return design_dataset(rows, np.full(len(rows), -1), 0, factors, {"domain": domain.describe()})


def _measured(result: "xr.Dataset", domain: "Domain | None", sizes: int | None) -> "xr.Dataset":
    from rayfill.api.evaluate import evaluate
    from rayfill.api.result_checks import known_domain

    if "covering_radius" in result:
        return result
    if (domain := domain or known_domain(result)) is None:
        raise InputError("This design's store does not hold its domain; give --table FILE.")
    return evaluate(result, domain, sizes=sizes)


def _figure(
    kind: str,
    loaded: dict[str, "xr.Dataset"],
    domain: "Domain | None",
    drawing: Drawing,
    runs: RunChoice,
) -> "Figure":
    from rayfill import checks, plot
    from rayfill.api.model import Model
    from rayfill.api.result_checks import known_domain

    first, n, measures = next(iter(loaded.values())), drawing.n, drawing.measure
    if kind in ("pairs", "design"):
        first = runs.one(first, f"--kind {kind} draws")
    if kind in ("relevance", "learning", *_OF_MODELS) and n is not None:
        raise InputError(f"-n does not apply to --kind {kind}; leave it out.")
    if kind in _OF_MODELS:
        return getattr(plot, kind)(Model.load(next(iter(loaded))), output=drawing.response)
    if kind in ("relevance", "learning"):
        return plot.relevance(first) if kind == "relevance" else plot.learning(first)
    if kind == "pairs":
        return plot.pairs(first, o.names_in(drawing.factors), n=n)
    if kind == "design":
        quality = None
        if "hole" not in first and first.sizes["factor"] == 2 and (domain or known_domain(first)):
            quality = _measured(first, domain, n or first.sizes["n"])
        return plot.design(first, quality, n=n, domain=domain)
    if kind == "compare":
        if len(measures or ()) > 1:
            raise InputError("--kind compare shows one --measure.")
        if measures:
            return plot.compare(first, drawing.by, n=n, measure=measures[0])
        return plot.compare(first, drawing.by, n=n)
    reports = {name: _measured(result, domain, None) for name, result in loaded.items()}
    largest = max(int(report["n"].max()) for report in reports.values())
    return plot.trajectories(
        reports if len(reports) > 1 else reports.popitem()[1],
        measures or ("covering_radius", "covering_quantile"),
        sizes=None if n is None else range(1, min(checks.whole("-n", n), largest) + 1),
        normalise=not drawing.raw,
    )
