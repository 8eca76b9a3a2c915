"""`--select` and `--best`: some runs of a study."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from rayfill.cli import options as o
from rayfill.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


@dataclass
class RunChoice:
    select: Annotated[
        list[str] | None, o.text("--select", "KEY=VALUE", "Some runs of a study. May be repeated.")
    ] = None
    best: Annotated[bool, o.switch("--best", "The best of a study's runs.")] = False

    def narrowed(self, loaded: dict[str, Any]) -> dict[str, Any]:
        """The studies cut down to the runs asked for, and anything else as it is."""
        from rayfill.sweeps.best import best

        studies = {name: result for name, result in loaded.items() if _is_study(result)}
        if (self.select or self.best) and not studies:
            raise InputError("--select and --best apply only to a study.")
        studies = {name: _selected(result, self.select or []) for name, result in studies.items()}
        return loaded | {name: best(runs) if self.best else runs for name, runs in studies.items()}

    def one(self, result: Any, taker: str) -> Any:
        """The only run that is left of a study, for a `taker` of one. Anything else as it is."""
        from rayfill.io.study_results import one_run, run_dims

        if not _is_study(result):
            return result
        if dims := [dim for dim in run_dims(result) if result.sizes[dim] > 1]:
            raise InputError(
                f"{taker} one run, but there is one for every {', '.join(dims)}; choose "
                f"with --select {dims[0]}=VALUE{'' if self.best else ' or --best'}."
            )
        return one_run(result)


def _is_study(result: object) -> bool:
    import xarray as xr

    return isinstance(result, xr.Dataset) and "done" in result


def _selected(result: "xr.Dataset", choices: list[str]) -> "xr.Dataset":
    from rayfill import checks
    from rayfill.io.study_results import run_dims

    dims, chosen = run_dims(result), dict[str, dict[int, None]]()
    for choice in choices:
        key, _, value = (part.strip() for part in choice.partition("="))
        if key not in dims:
            raise InputError(
                f"--select {choice}: the runs lie along {', '.join(dims) or 'nothing'}."
            )
        labels = result[key].values.tolist()
        spellings: list[Any] = [value, {"true": True, "false": False}.get(value.lower())]
        with suppress(ValueError):
            spellings.append(float(value))
        if not (found := [i for i, label in enumerate(labels) if label in spellings]):
            raise InputError(
                f"--select {choice}: {checks.suggestion(value, map(str, labels[:50]))}"
            )
        chosen.setdefault(key, {})[found[0]] = None
    return result.isel({k: list(at) if len(at) > 1 else next(iter(at)) for k, at in chosen.items()})
