"""The words and curves that come beside the runs' numbers, as variables of a dataset."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from rayfill.arrays import Floats, Ints
from rayfill.campaign.outputs import Curve, RunResult, as_text
from rayfill.surrogate.output import Axis
from rayfill.work import log

# Of designs, explorations and their quality reports.
_OWN = {
    *("n", "factor", "output", "points", "index", "given", "failure", "known_from", "block"),
    *("response", "relevance", "loo_error", "loo_history", "hole", "cdf"),
}
_MOST_NAMES = 256
_LONGEST_NAME = 100


def holds_curve(runs: xr.Dataset, name: str) -> bool:
    variable = runs.data_vars.get(name)
    if variable is None or name in _OWN:
        return False
    return variable.ndim == 2 and "n" in variable.dims and variable.dtype.kind in "biuf"


def word_names(runs: xr.Dataset) -> list[str]:
    found = runs.data_vars.items()
    return [str(k) for k, v in found if k not in _OWN and v.dims == ("n",) and v.dtype == object]


def _unused(variables: Mapping[str, Collection[int]], run: int) -> set[str]:
    return {name for name, runs in variables.items() if run not in runs}


class Extras:
    """By variable and run. No variable gets the name of one of the `factors`."""

    def __init__(self, factors: Collection[str], saved: xr.Dataset | None = None) -> None:
        self._factors, self._said = set(factors), set[str]()
        self._words: dict[str, dict[int, str]] = {}
        self._curves: dict[str, dict[int, Floats]] = {}
        self._axes: dict[str, Axis] = {}
        if saved is not None:
            self._restore(saved)

    def _restore(self, saved: xr.Dataset) -> None:
        for name in word_names(saved):
            self._words[name] = {i: word for i, word in enumerate(saved[name].values) if word}
        for name in map(str, saved.data_vars):
            if holds_curve(saved, name):
                rows = saved[name].transpose("n", ...)
                self._axes[name] = Axis(str(rows.dims[1]), rows[rows.dims[1]].values)
                known = np.flatnonzero(~np.isnan(rows.values).all(axis=1)).tolist()
                self._curves[name] = {i: rows.values[i] for i in known}

    def of(self, run: int) -> RunResult:
        words = {name: own[run] for name, own in self._words.items() if run in own}
        curves = self._curves.items()
        return RunResult(
            {}, words, {k: Curve(self._axes[k], own[run]) for k, own in curves if run in own}
        )

    def as_kept(self, result: RunResult) -> RunResult:
        """With the names under which its words and curves are kept already, if they are."""

        def renamed(given: dict[str, Any], kept: Collection[str], suffix: str) -> dict[str, Any]:
            free, found = set(kept) - set(given), {}
            for name, value in given.items():
                if name not in kept and (other := self._name(name, free, suffix)) in free:
                    free.remove(name := other)
                found[name] = value
            return found

        words = renamed(result.words, self._words, "text")
        return replace(result, words=words, curves=renamed(result.curves, self._curves, "curve"))

    def put(self, run: int, result: RunResult) -> None:
        """In place of what the run had."""
        for own in (*self._words.values(), *self._curves.values()):
            own.pop(run, None)  # type: ignore[attr-defined]
        texts = dict(result.words)
        for name, curve in result.curves.items():
            if not self._put_curve(run, name, curve):
                self._say(
                    f"The curve {name!r} must have the same distinct positions in every run. Where "
                    "it has not, it is kept as text, and cannot be fitted; interpolate it."
                )
                texts[name] = as_text({curve.axis.name: curve.axis.positions, name: curve.values})
        room = max(_MOST_NAMES - len(self._words) - len(self._curves), 0)
        if new := [name for name in texts if name not in self._words][room:]:
            texts["others"] = as_text({name: texts.pop(name) for name in new})
        for name, text in texts.items():
            kept = self._name(name, _unused(self._words, run), "text")
            self._words.setdefault(kept, {})[run] = text

    def _put_curve(self, run: int, name: str, curve: Curve) -> bool:
        name, axis = self._name(name, _unused(self._curves, run), "curve"), curve.axis
        if name not in self._curves:
            positions = pd.Index(axis.positions)
            if not positions.is_unique or positions.hasnans or len(self._curves) >= _MOST_NAMES:
                return False
            alike = {a.name for a in self._axes.values() if np.array_equal(a.positions, positions)}
            title = axis.name if axis.name != name else f"{name}_index"
            self._axes[name] = Axis(self._name(title, alike, name), axis.positions)
            self._curves[name] = {}
        if not np.array_equal(self._axes[name].positions, axis.positions):
            return False
        self._curves[name][run] = curve.values
        return True

    def _name(self, wanted: str, own: Collection[str], suffix: str) -> str:
        """One that a folder of a store can have, and that is among `own` or else is free."""
        if wanted in own:
            return wanted
        name = re.sub(r"^(log|journal)-", r"\1_", re.sub(r"[^\w ()%+-]", "_", wanted))
        name = name.strip("_ ")[:_LONGEST_NAME] or suffix
        axes = (axis.name for axis in self._axes.values())
        # Some file systems ignore case.
        taken = {other.casefold() for other in (*_OWN, *self._words, *self._curves, *axes)}
        while name not in own and (name.casefold() in taken or name in self._factors):
            name += f"_{suffix}"
        if name != wanted:
            self._say(f"{wanted!r:.120} is kept under the name {name!r}.")
        return name

    def _say(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning(message)

    def variables(self, runs: Ints) -> dict[str, Any]:
        """With the curves' coordinates."""
        found: dict[str, Any] = {}
        for name, words in self._words.items():
            found[name] = "n", np.array([words.get(run, "") for run in runs.tolist()], object)
        for name, curves in self._curves.items():
            axis = self._axes[name]
            blank = np.full(len(axis.positions), np.nan)
            rows = np.reshape([curves.get(run, blank) for run in runs.tolist()], (-1, len(blank)))
            found |= {name: (("n", axis.name), rows), axis.name: (axis.name, axis.positions)}
        return found
