"""Example 1: 200 points in the cube of dimension 10, and the time that each method takes."""

import math
import time
from typing import Any

import numpy as np
import xarray as xr

import rayfill as rf
from studies.paper import duels
from studies.paper.points import sobol, vertices
from studies.workspace import Workspace, by_method, share_scale, study_file, table

_MEASURES = ("sampled_radius", "covering_radius", "covering_quantile")
_BARE, _CORNERED = "Covering, no vertices", "Coffee-house, β = ∞, vertices"
_TINY = {"n": 12, "candidates": 128, "quadrature": 256, "test_points": 512, "tolerance": 0.1}


def study(tiny: bool = False) -> dict[str, Any]:
    study = study_file("paper/example1") | (_TINY if tiny else {})
    cornered = np.vstack([sobol(study["candidates"] // 2, 10), vertices(10)])
    star = rf.CoffeeHouse.beta_star(100, 10)
    study["method"] += [
        {"name": "covering", "label": _BARE, "quadrature": sobol(study["quadrature"], 10)},
        {"name": "coffee-house", "label": "Coffee-house, β⋆(100)", "beta": star},
        {"name": "coffee-house", "label": _CORNERED, "beta": "inf", "candidates": cornered},
    ]
    return study


def example1(work: Workspace) -> None:
    runs = by_method(work.sweep("example1", study(work.tiny)))
    figures = {
        "sequences": ["Sobol'", "Halton", _BARE],
        "coffee-house": [label for label in runs if label.startswith("Coffee-house")],
        "relaxed": ["VD", "RD"],
        "q": ["Covering, q = 5", "Covering, q = 25"],
    }
    for name, rivals in figures.items():
        shown = {label: runs[label] for label in ("Covering", *rivals)}
        figure = rf.plot.trajectories(shown, _MEASURES, sizes=range(10, 201))
        share_scale(figure.axes[:2])
        work.save(figure, f"example1-{name}")
    order = ["Covering", *(label for rivals in figures.values() for label in rivals)]
    duels.report("Example 1", {label: runs[label] for label in order}, 10)
    table(
        "Example 1: do only the vertices matter? Sizes from 10",
        [
            "Design",
            "Sizes at which the sampled radius is at a vertex",
            "Sizes at which a deeper hole exists",
            "Largest shortfall of the sampled radius",
            "Largest mesh ratio",
            "Points that are vertices",
        ],
        ([label, *_vertex_row(runs[label])] for label in order),
    )


def _vertex_row(run: xr.Dataset) -> list[object]:
    corners = rf.evaluate(run, rf.Cube(10), test_points=vertices(10), certify=False, progress=False)
    picked = int(run["points"].isin([0, 1]).all("factor").sum())
    run = run.sel(n=slice(10, None))
    shortfall = 1 - run["sampled_radius"] / run["covering_radius"]
    return [
        int((run["sampled_radius"] <= corners["sampled_radius"] * (1 + 1e-12)).sum()),
        int((shortfall > 1e-9).sum()),
        f"{100 * float(shortfall.max()):.1f}%",
        f"{float(run['mesh_ratio'].max()):.2f}",
        picked,
    ]


def timing(work: Workspace) -> None:
    sizes = study(work.tiny)
    methods = {  # with the seconds in the paper's table
        "Covering": (rf.Covering(), 18.0),
        "VD": (rf.VertexDirection(), 32.9),
        "RD": (rf.Relaxed(lazy=False), 303.8),
        "Lazy RD": (rf.Relaxed(), 126.2),
        "Coffee-house, β = ∞": (rf.CoffeeHouse(math.inf), 0.5),
        "Coffee-house, β = 2√(2d)": (rf.CoffeeHouse(rf.CoffeeHouse.beta_shang_apley(10)), 0.9),
        "Coffee-house, β⋆(100)": (rf.CoffeeHouse(rf.CoffeeHouse.beta_star(100, 10)), 0.9),
    }

    def seconds(method: Any, n: int) -> float:
        sets = {name: sizes[name] for name in method.reads}
        start = time.perf_counter()
        rf.design(
            rf.Cube(10), n, method=method, spread=1, engine=rf.Local(), progress=False, **sets
        )
        return time.perf_counter() - start

    rows = []
    for label, (method, published) in methods.items():
        seconds(method, 2)  # load the kernels
        times = [seconds(method, sizes["n"])]
        while len(times) < (1 if work.tiny else 10) and sum(times) < 3:
            times.append(seconds(method, sizes["n"]))
        rows.append([label, published, f"{np.median(times):.2g}", len(times)])
    table("Seconds for Example 1", ["Method", "Paper", "Here, median", "Repeats"], rows)
