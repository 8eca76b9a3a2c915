"""`rayfill evaluate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from rayfill.cli import files
from rayfill.cli import options as o
from rayfill.cli.chosen_runs import RunChoice
from rayfill.errors import InputError
from rayfill.io.locations import is_stored

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from rayfill.domains.base import Domain


@dataclass
class Measures:
    """Keywords that go to `rayfill.evaluate` as they are."""

    alpha: Annotated[float, o.text("--alpha", "SHARE", "Of the covering quantile.")] = 0.99
    certify: Annotated[bool, o.switch("--certify/--no-certify", "Prove the radius.")] = True
    tolerance: Annotated[float, o.text("--tolerance", "GAP", "Between the two bounds.")] = 1e-3
    budget: Annotated[float | None, o.text("--budget", "WORK", "For the proof; 1e11.")] = None
    beta: Annotated[float | None, o.text("--beta", "BETA", "Also report beta-spacings.")] = None
    q: Annotated[float, o.text("--q", "Q", "Of the quantization error.")] = 10
    radii: Annotated[int | None, o.text("--radii", "N", "Also report the distance c.d.f.")] = None
    seed: o.Seed = 0


def evaluate(
    design: Annotated[str, Argument(metavar="DESIGN", help="A .zarr store or a table file.")],
    *,
    where: o.DomainOptions,
    runs: RunChoice,
    output: o.Outputs = None,
    sizes: Annotated[
        str | None, o.text("--sizes", "10,20..50", "The prefix sizes. By default all.")
    ] = None,
    test_points: Annotated[
        str | None, o.text("--test-points", "N|FILE", "By default 262144 and the corners.")
    ] = None,
    measures: Measures,
    workers: o.EngineOptions,
    dry_run: o.DryRun = False,
    reading: o.Reading,
) -> None:
    """Measure every prefix of a design and prove its covering radius.

    A store knows its domain. For a table file, give --dim, --space or --table. For a
    study, choose one run with --select or --best.
    """
    from rayfill.api import evaluate as api
    from rayfill.api.results import stored_domain
    from rayfill.io.store import check_store, load
    from rayfill.io.study_results import domain_description
    from rayfill.quality.summary import summary
    from rayfill.readers.write_table import write_table

    store, tables, pages = files.split_outputs(output)
    if (domain := where.domain(reading)) is not None:
        points = files.points_in(design, domain, reading)
    elif is_stored(design):
        points = load(design)
    else:
        raise InputError(f"Say what {design} should cover, with --dim, --space or --table.")
    points = runs.one(runs.narrowed({design: points})[design], "evaluate measures")
    if domain is None:
        if (domain_description(points) or {}).get("type") == "Table":
            raise InputError(f"{design} does not hold its table; give --table FILE.")
        domain = stored_domain(points)
    files.check_columns(tables, domain)
    tests, engine = files.point_set_in(test_points, domain, reading), workers.engine()
    prefixes = None if sizes is None else _sizes(sizes)
    settings = vars(measures)
    if dry_run:
        job = api.prepare_report(points, domain, tests, prefixes, store, **settings)
        check_store(store, api.KIND, job.settings())
        checked, test_set = job.prefixes, job.tests
        proof = "no proof"
        if measures.certify:
            proof = f"a proof of at most {job.measures.budget:.0e} operations"
        o.say(
            f"{len(checked.sizes):,} sizes up to {checked.sizes[-1]:,}, {len(test_set):,} test "
            f"points and {proof}, on {type(engine).__name__}."
        )
        return
    report = api.evaluate(
        points, domain, test_points=tests, sizes=prefixes, engine=engine, store=store, **settings
    )
    for name in tables:
        write_table(_frame(report), name)
    o.say(summary(report))
    if pages:
        files.write_pages(pages, _as_result(points, domain, report), domain, engine, report)


def _as_result(points: Any, domain: "Domain", report: "xr.Dataset") -> "xr.Dataset":
    """What was measured. A stored result of this domain also knows how it was made."""
    import numpy as np
    import xarray as xr

    from rayfill.api.inputs import as_design
    from rayfill.api.results import design_dataset
    from rayfill.io.study_results import domain_description

    described = domain_description(report)
    if isinstance(points, xr.Dataset) and domain_description(points) == described:
        return points
    rows, given, factors = as_design(points, domain)
    index = np.full(len(rows), -1)
    return design_dataset(rows, index, int(given.sum()), factors, {"domain": described})


def _sizes(text: str) -> list[int]:
    from rayfill.api.evaluate import MAX_DESIGN

    sizes: list[int] = []
    for part in text.split(","):
        ends = [end.strip() for end in part.split("..")]
        if len(ends) > 2 or not all(end.isdecimal() and int(end) <= MAX_DESIGN for end in ends):
            raise InputError(
                f"--sizes has {part!r}, but it takes sizes and ranges, as in 10,20..50."
            )
        if int(ends[0]) > int(ends[-1]):
            raise InputError(f"--sizes has {part!r}, but a range must not end before it starts.")
        sizes += range(int(ends[0]), int(ends[-1]) + 1)
    return sizes


def _frame(report: "xr.Dataset") -> "pd.DataFrame":
    """One row per size: the measures, then where the deepest hole is."""
    import pandas as pd

    from rayfill.api.results import to_frame

    report = report.drop_vars("given", errors="ignore")
    measures = report[[name for name in report.data_vars if report[name].dims == ("n",)]]
    parts = [
        measures.to_dataframe(),
        to_frame(report.assign(points=report["hole"])).add_prefix("hole_"),
    ]
    if "cdf" in report:
        parts.append(report["cdf"].to_pandas().add_prefix("cdf_"))
    return pd.concat(parts, axis=1).reset_index(names="n")
