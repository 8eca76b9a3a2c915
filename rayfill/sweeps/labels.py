"""How the values of a study's settings are named, in messages and along its dimensions."""

from collections import Counter
from numbers import Real
from typing import Any

import numpy as np


def label_text(label: object) -> str:
    if isinstance(label, bool | np.bool_):
        return str(label).lower()
    return repr(float(label)).removesuffix(".0") if isinstance(label, float) else str(label)


def disambiguated(labels: list[Any]) -> list[Any]:
    """The labels, with its position in the list added to each that is repeated."""
    counts = Counter(labels)
    return [f"{label} {i}" if counts[label] > 1 else label for i, label in enumerate(labels)]


def coordinate(labels: list[Any]) -> np.ndarray:
    """Numbers if all are, else text. Zarr has no fixed-width strings, hence objects."""
    flags = {isinstance(label, bool) for label in labels}
    numbers = len(flags) == 1 and all(isinstance(label, Real) for label in labels)
    if numbers and (array := np.array(labels)).dtype != object:
        return array
    return np.array(list(map(label_text, labels)), dtype=object)
