"""What every study shares: its arguments, its folder, and its tables and figures."""

import argparse
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import rayfill as rf
from rayfill.io.toml_file import read_toml
from rayfill.plot import style
from rayfill.work import Engine


@dataclass(frozen=True)
class Workspace:
    """Stores in the folder are resumed; figures in it are drawn afresh."""

    folder: Path
    size: str
    engine: Engine | None

    @property
    def tiny(self) -> bool:
        return self.size == "tiny"

    def sweep(self, name: str, study: Mapping[str, Any]) -> xr.Dataset:
        results = rf.sweep(study, store=self.folder / f"{name}.zarr", engine=self.engine)
        if not results["done"].all():
            raise SystemExit(f"Some runs of {name} failed; the same command retries them.")
        return results

    def save(self, figure: Figure, name: str) -> None:
        figure.savefig(image := io.BytesIO(), format="png", dpi=130)
        # A palette makes the file a third of the size.
        small = Image.open(image).convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
        small.save(self.folder / f"{name}.png", optimize=True)


def parser(about: str | None, *sizes: str) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=about)
    arguments.add_argument("--size", choices=("full", "tiny", *sizes), default="full")
    arguments.add_argument("--out", type=Path, default=Path("results"), help="default: results")
    arguments.add_argument("--ray", nargs="?", const="", metavar="ADDRESS", help="run on Ray")
    return arguments


def workspace(name: str, given: argparse.Namespace) -> Workspace:
    folder = given.out / (name if given.size == "full" else f"{name}-{given.size}")
    folder.mkdir(parents=True, exist_ok=True)
    return Workspace(folder, given.size, None if given.ray is None else rf.Ray(given.ray or None))


def study_file(name: str) -> dict[str, Any]:
    return read_toml(Path(__file__).parent / f"{name}.toml")


def panels(columns: int, rows: int = 1, height: float = 3.3) -> tuple[Figure, list[Axes]]:
    figure = style.new_figure(4.3 * columns + 0.4, height * rows)
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def lines(ax: Axes, x: Any, curves: Mapping[str, Any], **labels: Any) -> None:
    for number, (label, y) in enumerate(curves.items()):
        ax.plot(x, y, label=label, **style.line_style(number))
    ax.set(**labels)
    ax.legend(frameon=False, fontsize=9)
    style.tidy(ax)


def share_scale(axes: Sequence[Axes]) -> None:
    limits = [limit for ax in axes for limit in ax.get_ylim()]
    for ax in axes:
        ax.set_ylim(min(limits), max(limits))


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table in Markdown."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def by_method(results: xr.Dataset) -> dict[str, xr.Dataset]:
    return {label: results.sel({"method": label}) for label in results["method"].values}
