"""The runs of a study: what each one calls, checked before any of them starts."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill import checks
from rayfill.api.design import build
from rayfill.api.evaluate import MAX_DESIGN, evaluate
from rayfill.api.inputs import as_points
from rayfill.api.job import Job, check_enough, prepare
from rayfill.api.refine import check_effort, check_sizes, core_seconds, refine
from rayfill.domains.base import Domain, Factor
from rayfill.domains.data_frames import points_frame
from rayfill.domains.sobol import MAX_POINTS, Stream
from rayfill.engines.local import Local
from rayfill.errors import BAD_INPUT, InputError, InputTypeError
from rayfill.geometry.point_set import fingerprint
from rayfill.io.request import Stored
from rayfill.methods.base import Method
from rayfill.methods.names import named_method
from rayfill.quality.branch_and_bound import BUDGET
from rayfill.sweeps.study_file import EVALUATE_KEYS, METHOD_KEYS, Cell, Study
from rayfill.work import Demand, Engine

_PER_DIMENSION = re.compile(r"\s*(\d{1,9})\s*\*?\s*d\s*")
_SECONDS_PER_TEST = 2e-10  # for each test point, design point and coordinate
_SECONDS_PER_ROUND = 1.5e-4


@dataclass(frozen=True, eq=False)
class Run:
    """One cell of a study, as the arguments of `design`, `refine` and `evaluate`."""

    domain: Domain
    n: int
    method: Method
    seed: int
    sets: dict[str, Any]  # candidates, quadrature, initial and spread
    first: Any  # a candidate's number, or a point as one row
    refine: bool
    n_min: int | None
    effort: float
    measures: dict[str, Any]
    sizes: list[int] | None
    stored: Stored

    @classmethod
    def of(cls, study: Study, cell: Cell) -> "Run":
        chosen = {key: option.value for key, option in study.chosen(cell).items()}
        number, domain = chosen[study.domain_key]
        given = {k: v[number] if isinstance(v, dict) else v for k, v in chosen.items()}
        given = {key: value for key, value in given.items() if value is not None}
        method = given["method"].method
        if isinstance(method, str):
            method = named_method(method, {k: given[k] for k in METHOD_KEYS if k in given}, domain)
        if isinstance(n := given.get("n"), str) and (match := _PER_DIMENSION.fullmatch(n)):
            n = int(match[1]) * domain.d
        measures = {name: given[key] for key, name in EVALUATE_KEYS.items() if key in given}
        return cls(
            domain=domain,
            n=checks.whole("n", n, most=MAX_DESIGN),
            method=method,
            seed=checks.whole("seed", given.get("seed", 0), least=0),
            sets={key: given.get(key) for key in ("candidates", "quadrature", "initial", "spread")},
            first=given.get("first"),
            refine=checks.flag(
                "refine", given.get("refine", bool(given.keys() & {"n_min", "effort"}))
            ),
            n_min=given.get("n_min"),
            effort=given.get("effort", 1),
            measures=measures | {"radii": study.radii},
            sizes=study.sizes,
            stored=study.stored.get(study.setup(cell), Stored({"spread": study.spread})),
        )

    def job(self) -> Job:
        return prepare(
            self.domain, self.n, self.method, seed=self.seed, stored=self.stored, **self.sets
        )

    def started(self) -> tuple["Run", int]:
        """The same run with its first point among the initial ones, and that point's index."""
        if self.first is None:
            return self, -1
        if self.n < 2:
            raise InputError("n=1, but with first it must be at least 2, as first counts in n.")
        job, index = self.job(), -1
        if np.isscalar(self.first):
            if isinstance(self.first, float):
                raise InputTypeError(
                    f"first={self.first}, but it must be a candidate's number; write points as "
                    "rows, as in first = [[0.5, 0.5]]."
                )
            candidates = job.problem.candidates
            row = checks.whole("first", self.first, least=0, most=len(candidates) - 1)
            point = candidates.block(row, row + 1)
            index = job.offered.order.index_of(row)
        else:
            point, _ = as_points("first", self.first, self.domain)
            if not self.domain.contains(point).all():
                raise InputError(f"first={point[0].tolist()}, but it must lie in the domain.")
        if (job.problem.given == point).all(axis=1).any():
            raise InputError(
                f"first is the point {point[0].tolist()}, but initial has that already; choose "
                "another."
            )
        initial: Any = np.vstack([job.problem.given, point])
        if job.factors != self.domain.factors:  # the initial points have labels of their own
            initial = points_frame(initial, job.factors)
        return replace(self, n=self.n - 1, first=None, sets=self.sets | {"initial": initial}), index

    def result(self, engine: Engine) -> xr.Dataset:
        """The design and its quality report, on the design's sizes."""
        run, index = self.started()
        made = build(run.job(), engine, store=None, progress=False)
        if self.first is not None:  # it is one of the n new points
            row = made.sizes["n"] - self.n
            made["given"].values[row], made["index"].values[row] = False, index
        if self.refine:
            options: dict[str, Any] = {"n_min": self.n_min, "effort": self.effort}
            made = refine(
                made, self.domain, seed=self.seed, engine=engine, progress=False, **options
            )
        report = evaluate(
            made,
            self.domain,
            sizes=self.sizes_within(made.sizes["n"]),
            engine=engine,
            progress=False,
            **self.measures | self.report_defaults(),
        )
        report = report.drop_vars(["points", "given"], errors="ignore")
        return made.assign(report.reindex(n=made["n"]))

    def report_defaults(self) -> dict[str, Any]:
        """The arguments of `evaluate` that the study omits, as stored or by default."""
        defaults = {"test_points": self.domain.geometry.test_count, "budget": BUDGET}
        stored = self.stored.request.get("evaluate", {})
        omitted = (name for name in defaults if name not in self.measures)
        return {name: stored.get(name, defaults[name]) for name in omitted}

    def sizes_within(self, size: int) -> list[int] | None:
        return None if self.sizes is None else [n for n in self.sizes if n <= size]


@dataclass(frozen=True, eq=False)
class RunPlan:
    """What a run will need and give."""

    size: int
    factors: tuple[Factor, ...]
    variables: dict[str, tuple[tuple[str, ...], np.dtype]]
    demand: Demand
    seconds: float  # on one core, without proofs
    # All that decides the result. The seed is that of the first run with this setup.
    design: dict[str, Any]
    later: dict[str, Any]  # of refining and evaluating
    request: dict[str, Any]  # without the seed

    def settings(self) -> dict[str, Any]:
        """What a study's store holds of the run. The domain and seed are among the study's own."""
        own = {key: value for key, value in self.design.items() if key not in ("domain", "seed")}
        return own | self.later


class RunValidator:
    """Refuses what any call of a run would refuse. Runs that differ by seed are checked once."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._plans: dict[Any, RunPlan] = {}
        self._reports: dict[Any, xr.Dataset] = {}

    def run_plan(self, cell: Cell) -> RunPlan:
        chosen, key = self._study.chosen(cell), self._study.setup(cell)
        measured = tuple(chosen.get(name) for name in (self._study.domain_key, *EVALUATE_KEYS))
        try:
            run = Run.of(self._study, cell)
            if measured not in self._reports:
                self._reports[measured] = _trial_report(run)
            if key not in self._plans:
                self._plans[key] = _run_plan(run, self._reports[measured])
        except BAD_INPUT as error:
            where = f"In the run {self._study.name(cell)}: " if cell else ""
            raise type(error)(f"{where}{error}") from None
        return self._plans[key]


def _trial_report(run: Run) -> xr.Dataset:
    """The report on one point, without its proof: `evaluate` checks its own settings."""
    point = run.domain.sample(0, 1, Stream(0))
    tests = run.measures.get("test_points", run.domain.geometry.test_count)
    if np.isscalar(tests):
        checks.whole("test_points", tests, most=MAX_POINTS)
        tests = point
    checks.flag("certify", run.measures.get("certify", True))
    settings: dict[str, Any] = run.measures | {"test_points": tests, "certify": False}
    return evaluate(point, run.domain, engine=Local(threads=1), progress=False, **settings)


def _run_plan(run: Run, report: xr.Dataset) -> RunPlan:
    job = run.started()[0].job()
    check_enough(job)
    size = len(job.problem.given) + job.n
    checks.whole("n with the initial points", size, most=MAX_DESIGN)
    if run.sizes_within(size) == []:
        raise InputError(f"Every one of sizes is above the design's {size:,} points.")
    effort, refining = check_effort(run.effort), 0.0
    if run.refine:
        check_sizes(size, run.n_min, run.domain)
        refining = core_seconds(size, effort, run.domain)
    real, whole = np.dtype(np.float64), np.dtype(np.int64)
    variables: dict[str, tuple[tuple[str, ...], np.dtype]] = {
        "points": (("n", "factor"), real),
        "index": (("n",), whole),
        "given": (("n",), np.dtype(bool)),
    }
    variables |= {t: (("n",), whole if t == "evaluations" else real) for t in job.method.traces}
    variables |= dict.fromkeys(job.method.attrs(), ((), real))
    variables |= {str(k): (tuple(map(str, v.dims)), v.dtype) for k, v in report.data_vars.items()}
    tests = run.measures.get("test_points", run.domain.geometry.test_count)
    count = tests if isinstance(tests, int) else report.attrs["test_points"]
    count = min(count, run.domain.size or count)
    seconds = job.demand.seconds + _SECONDS_PER_TEST * count * (size + 50) * (run.domain.d + 2)
    seconds += _SECONDS_PER_ROUND * job.demand.rounds + refining
    measures = {name: _plain(value, run.domain) for name, value in run.measures.items()}
    later: dict[str, Any] = {
        "size": size,
        "refine": run.refine,
        "n_min": run.n_min,
        "measures": measures,
    }
    later |= {"effort": effort} if run.refine and effort != 1 else {}
    request = {key: value for key, value in job.request.items() if key != "seed"}
    request["refine"] = {"n_min": run.n_min, "effort": effort} if run.refine else None
    request["evaluate"] = measures | run.report_defaults()
    return RunPlan(
        size, job.factors, variables, job.demand, seconds + 0.015, job.settings(), later, request
    )


def _plain(value: Any, domain: Domain) -> Any:
    if isinstance(value, np.ndarray | pd.DataFrame | xr.Dataset):
        return fingerprint(as_points("test_points", value, domain)[0])
    return np.asarray(value).tolist()
