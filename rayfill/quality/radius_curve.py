"""How the covering radius falls as a design grows."""

import math
from dataclasses import dataclass

import numpy as np

from rayfill.arrays import Floats, Ints

KNEE = 0.9  # the knee is where this share of the radius's total decrease is reached
CLOSE = 1.01  # radii within this factor count as equal


@dataclass(frozen=True, eq=False)
class RadiusCurve:
    """The covering radius at some sizes. Sizes below `first` are ignored."""

    sizes: Ints
    radii: Floats
    first: int

    @property
    def start(self) -> int:
        """The position of the first size that counts and has a finite radius."""
        return int(np.argmax((self.sizes >= self.first) & np.isfinite(self.radii)))

    @property
    def is_flat(self) -> bool:
        """Whether several sizes count, and the radius hardly falls over them."""
        is_close = 0 < self.radii[self.start] <= CLOSE * self.radii[-1] < math.inf
        return bool(self.sizes[self.start] < self.sizes[-1] and is_close)

    @property
    def knee(self) -> int | None:
        """The first size with most of the decrease. None if it is flat, or has too few sizes."""
        sizes, radii = self.sizes[self.start :], self.radii[self.start :]
        if len(sizes) < 4 or not np.isfinite(radii[0]) or CLOSE * radii[-1] >= radii[0]:
            return None
        return int(sizes[np.argmax(radii[0] - radii >= KNEE * (radii[0] - radii[-1]))])

    def size_within(self, radius: float) -> int:
        """The first size that counts and has at most this radius. The last one must have."""
        return int(self.sizes[np.argmax((self.radii <= radius) & (self.sizes >= self.first))])

    def last_doubling(self) -> tuple[int, float] | None:
        """A size of about half the last, and the share by which the radius has fallen since."""
        sizes, radii = self.sizes, self.radii
        half = int(np.abs(np.log(2 * sizes / sizes[-1])).argmin())
        doubled = 1.6 <= sizes[-1] / sizes[half] <= 2.5 and sizes[half] >= self.first
        if sizes[-1] < 4 or not doubled or not np.isfinite(radii[half]):
            return None
        return int(sizes[half]), float(1 - radii[-1] / radii[half])
