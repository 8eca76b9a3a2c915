"""Example 2: 100 points in an annulus."""

import rayfill as rf
from rayfill.quality.bounds import volume_bound
from studies.paper import duels
from studies.paper.points import in_annulus
from studies.workspace import Workspace, by_method, panels


def run(work: Workspace) -> None:
    count, n, tests = (256, 12, 1024) if work.tiny else (2048, 100, 2**18)
    points, r = in_annulus(count, 0.5, 1), volume_bound(100, 2) / 2
    coffee = {"name": "coffee-house", "beta": "inf"}
    eroded = in_annulus(count, 0.5 + r, 1 - r)
    study = {
        "domain": rf.Annulus([0, 0], 0.5, 1),
        "n": n,
        "method": [
            {"name": "covering", "label": "Covering"},
            {"name": "sobol", "label": "Sobol'"},
            coffee | {"label": "Coffee-house"},
            coffee | {"label": "Coffee-house, eroded", "candidates": eroded},
        ],
        "candidates": points,
        "quadrature": points,
        "spread": 1,
        "test_points": in_annulus(tests, 0.5, 1, scramble=True),
        "tolerance": 1e-5,
    }
    runs = by_method(work.sweep("example2", study))
    figure, axes = panels(2, 2, height=4.4)
    for ax, (label, run) in zip(axes, runs.items(), strict=True):
        rf.plot.design(run, ax=ax)
        ax.set_title(f"{label}\n{ax.get_title()}", fontsize=10)
    work.save(figure, "example2-designs")
    work.save(rf.plot.trajectories(runs, sizes=range(5, n + 1)), "example2")
    duels.report("Example 2", runs, 10)
    if n > 50:
        late = {label: runs[label] for label in reversed(runs) if label != "Sobol'"}
        duels.report("Example 2", late, 50)
