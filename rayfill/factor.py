"""A design's columns."""

from dataclasses import dataclass, field
from typing import Literal

Label = str | int | float | bool


@dataclass(frozen=True)
class Factor:
    """One column of a design."""

    name: str
    kind: Literal["real", "integer", "category"] = "real"
    labels: tuple[Label, ...] = ()  # of a category, ordered or not
    conditional: bool = False  # whether some points lack it, and have NaN there
    time_format: str = field(default="", compare=False)  # how to write it, if its numbers are days


def numbered_factors(d: int) -> tuple[Factor, ...]:
    return tuple(Factor(f"x{i + 1}") for i in range(d))
