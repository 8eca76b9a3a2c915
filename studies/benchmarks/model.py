"""The accuracy of `fit`, its intervals and its answers, beside other libraries.

From the repository's root, with the `peers` extra:

    python -m studies.benchmarks.model [--others] [--seeds 3] [--data FOLDER] [PART ...]

An error is given over that of `yardstick.fit` on scrambled Sobol' points, as a geometric mean over
functions, seeds, and sizes of 5 and 10 runs per factor. No ratio counts as less than 0.1.
"""

import argparse
import logging
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import rayfill as rf
from rayfill.arrays import Floats
from studies.benchmarks import other_models, yardstick
from studies.benchmarks.prediction import QUIET, RUNS_PER_FACTOR, explored, sobol
from studies.benchmarks.yardstick import MAIN, OTHERS, Function, on_cube

Fitter = Callable[[Floats, Floats], Function]
NOISE = 0.05  # of the output's standard deviation
# The file, its factors and its outputs. Both are public: see the README beside this file.
TABLES = (
    ("suzuki_flow.csv", ["catalyst", "t_res", "temperature", "catalyst_loading"], ["ton", "yld"]),
    ("crossed_barrel.csv", ["n", "theta", "r", "t"], ["toughness"]),
)


def fitted(x: Floats, y: Floats) -> rf.Model:
    return rf.fit(x, rf.Cube(x.shape[1]), y, **QUIET)


def ours(x: Floats, y: Floats) -> Function:
    model = fitted(x, y)
    return lambda points: model.predict(points)["mean"].values[:, 0]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def case(name: str, seed: int, noise: float = 0.0) -> tuple[Floats, Floats, Floats, Floats]:
    """Sobol' points and their results, and fresh points with their true values."""
    f, d = on_cube(name, seed)
    rng = np.random.default_rng(seed + 1000)
    test, x = rng.random((4000, d)), sobol(d, RUNS_PER_FACTOR[-1] * d, seed)
    truth = f(test)
    return x, f(x) + noise * truth.std() * rng.normal(size=len(x)), test, truth


@cache
def explored_points(name: str, seed: int) -> Floats:
    f, d = on_cube(name, seed)
    return explored(f, d, RUNS_PER_FACTOR[-1] * d, seed)


@cache
def log_error(fitter: Fitter, name: str, seed: int, noise: float, adaptive: bool) -> float:
    x, y, test, truth = case(name, seed, noise)
    f, d = on_cube(name, seed)
    if adaptive:
        y = f(x := explored_points(name, seed))
    errors = [rms(fitter(x[: k * d], y[: k * d])(test) - truth) for k in RUNS_PER_FACTOR]
    return float(np.mean(np.log(errors)))


def show_errors(
    label: str,
    fitter: Fitter,
    names: list[str],
    seeds: range,
    noise: float = 0.0,
    adaptive: bool = False,
) -> None:
    base = NOISY_PROCESS if noise else yardstick.fit
    logs = [
        [
            log_error(fitter, f, s, noise, adaptive) - log_error(base, f, s, noise, False)
            for s in seeds
        ]
        for f in names
    ]
    each = np.maximum(logs, np.log(0.1)).mean(axis=1)
    mean, median, worst = np.exp([each.mean(), np.median(each), each.max()])
    print(
        f"{label:34}{mean:.2f}, median {median:.2f}, worst {worst:.2f} ({names[each.argmax()]})",
        flush=True,
    )


NOISY_PROCESS = partial(other_models.scikit_process, noisy=True)


def accuracy(names: list[str], seeds: range) -> None:
    show_errors("rayfill", ours, names, seeds)
    show_errors("scikit-learn", other_models.scikit_process, names, seeds)


def slow_rivals(names: list[str], seeds: range) -> None:
    """On the functions of up to ten factors, and with one seed."""
    names = [name for name in names if on_cube(name, 0)[1] <= 10]
    rivals = {
        "rayfill": ours,
        "SMT": other_models.smt_kriging,
        "OpenTURNS": other_models.openturns_chaos,
    }
    for label, fitter in rivals.items():
        show_errors(f"{label}, d <= 10", fitter, names, seeds[:1])


def exploring(names: list[str], seeds: range) -> None:
    show_errors("rayfill on explore's runs", ours, names, seeds, adaptive=True)
    show_errors("the plain process on them", yardstick.fit, names, seeds, adaptive=True)


def noise(names: list[str], seeds: range) -> None:
    """Here the error is over that of scikit-learn's Gaussian process."""
    show_errors("rayfill, with noise", ours, names, seeds, NOISE)
    show_errors("forest, with noise", other_models.scikit_forest, names, seeds, NOISE)


def intervals(names: list[str], seeds: range) -> None:
    for level in 0.0, NOISE:
        held, ratios = [], []
        for name, seed, k in ((f, s, k) for f in names for s in seeds for k in RUNS_PER_FACTOR):
            x, y, test, truth = case(name, seed, level)
            truth = truth + level * truth.std() * np.random.default_rng(seed).normal(size=len(test))
            count = k * x.shape[1]
            model = fitted(x[:count], y[:count])
            found = model.predict(test).isel(output=0)
            held.append(
                np.mean((found["lower"].values <= truth) & (truth <= found["upper"].values))
            )
            ratios.append(
                model.validation["loo_error"].item()
                * truth.std()
                / rms(found["mean"].values - truth)
            )
        factors = np.exp(np.abs(np.log(ratios)))
        print(
            f"noise {level:.0%}: intervals hold {np.mean(held):.1%}, and at least 80% in "
            f"{np.mean(np.array(held) >= 0.8):.0%} of cases. loo_error is {np.median(ratios):.2f} "
            f"of the true error; within 1.5 in {np.mean(factors <= 1.5):.0%}, 2 in "
            f"{np.mean(factors <= 2):.0%}, 3 in {np.mean(factors <= 3):.0%}",
            flush=True,
        )


def true_indices(f: Function, d: int) -> Floats:
    """By Jansen's estimators."""
    a, b = np.hsplit(sobol(2 * d, 2**15, 0), 2)
    mixed, (fa, fb) = (
        np.array([f(np.where(np.arange(d) == j, b, a)) for j in range(d)]),
        (f(a), f(b)),
    )
    first, total = (((own - mixed) ** 2).mean(axis=1) / 2 / np.var([fa, fb]) for own in (fb, fa))
    return np.array([1 - first, total]).clip(0, 1)


def answers(names: list[str], seeds: range) -> None:
    """From 10 runs per factor. The limits are passed in 50% and in 5% of the domain."""
    errors: dict[str, list[float]] = {"rayfill": [], "SALib": [], "SALib, 100 times the runs": []}
    indices, shares, suspects = [], [], []
    for name, seed in ((name, seed) for name in names for seed in seeds):
        (f, d), (x, y, _, _) = on_cube(name, seed), case(name, seed)
        model, truth = fitted(x, y), true_indices(f, d)
        found = model.sensitivity().isel(output=0)
        own, lower, upper = (
            np.array([found["first_order" + s], found["total" + s]])
            for s in ("", "_lower", "_upper")
        )
        salib = (other_models.salib_indices(f, d, times * len(x), seed) for times in (1, 100))
        for kept, estimate in zip(errors.values(), (own, *salib), strict=True):
            kept.append(np.nan_to_num(np.abs(estimate - truth).max(), nan=1.0))
        indices.append(np.mean((lower <= truth) & (truth <= upper)))
        values = f(sobol(d, 2**17, 99))
        for limit in np.quantile(values, [0.5, 0.95]):
            share = model.exceedance(limit)
            shares.append(share["lower"].item() <= np.mean(values > limit) <= share["upper"].item())
        suspects.append(model.validation["suspect"].any().item())
    for label, own in errors.items():
        median, high = np.quantile(own, [0.5, 0.9])
        print(f"{label:34}largest error of an index: median {median:.4f}, 90% {high:.3f}")
    print(f"Intervals hold {np.mean(indices):.0%} of indices and {np.mean(shares):.0%} of shares.")
    print(f"{np.mean(suspects):.0%} of these clean data sets have a suspect result.", flush=True)


def threshold(names: list[str], seeds: range) -> None:
    """The volume on the wrong side of a limit that 5% passes, over that with the plain process."""
    ratios = []
    for name, seed in ((name, seed) for name in names for seed in seeds):
        (f, d), (x, y, _, _) = on_cube(name, seed), case(name, seed)
        truth = f(test := np.random.default_rng(seed + 1000).random((20_000, d)))
        limit = float(np.quantile(truth, 0.95))
        near = explored(f, d, len(x), seed, method=rf.Kriging(threshold=limit))
        models = ours(near, f(near)), ours(x, y), yardstick.fit(x, y)
        wrong = np.array([np.sum((model(test) > limit) != (truth > limit)) + 1 for model in models])
        ratios.append(np.maximum(wrong[:2] / wrong[2], 0.1))
    targeted, blind = np.exp(np.log(ratios).mean(axis=0))
    print(
        f"Misjudged volume: {targeted:.2f} with a threshold, {blind:.2f} on Sobol' points",
        flush=True,
    )


def tables(folder: Path) -> None:
    """The error over the output's deviation in 5-fold cross-validation of whole settings."""
    for file, factors, outputs in TABLES:
        table = rf.Table(folder / file, factors + outputs)
        frame = rf.to_frame(
            rf.design(table, table.size + len(table.copies), method=rf.CoffeeHouse(np.inf), **QUIET)
        )
        settings = frame.reset_index(drop=True).groupby(factors, observed=True).ngroup().to_numpy()
        folds = np.random.default_rng(0).permutation(settings.max() + 1)[settings] % 5
        x = pd.get_dummies(frame[factors]).to_numpy(float)
        x = (x - x.min(axis=0)) / np.ptp(x, axis=0)
        for output in outputs:
            y, guesses = frame[output].to_numpy(float), np.empty((3, len(frame)))
            for held in (folds == fold for fold in range(5)):
                model = rf.fit(frame[factors][~held], response=y[~held], **QUIET)
                guesses[0, held] = model.predict(frame[factors][held])["mean"].values[:, 0]
                for row, fitter in enumerate((NOISY_PROCESS, other_models.scikit_forest), 1):
                    guesses[row, held] = fitter(x[~held], y[~held])(x[held])
            own, process, forest = (rms(row - y) / y.std() for row in guesses)
            print(
                f"{file} {output}: rayfill {own:.3f}, process {process:.3f}, forest {forest:.3f}",
                flush=True,
            )


def main() -> None:
    parts = {
        part.__name__: part
        for part in (accuracy, slow_rivals, exploring, noise, intervals, answers, threshold)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--others", action="store_true", help="the wider kind of functions")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--data", type=Path, help="cross-validate on the tables in this folder")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}")
    logging.getLogger("rayfill").setLevel(logging.ERROR)
    for name in args.parts or ([] if args.data else parts):
        parts[name](OTHERS if args.others else MAIN, range(args.seeds))
    if args.data:
        tables(args.data)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
