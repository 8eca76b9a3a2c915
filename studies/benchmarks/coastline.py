"""100 points and their proof on a coastline of 5,000 vertices.

From the repository's root: python -m studies.benchmarks.coastline [straight geodesic]
"""

from functools import partial

import numpy as np
import shapely

import rayfill as rf
from studies.benchmarks.measure import run_parts, seconds, show


def island(vertices: int = 5000) -> shapely.Polygon:
    """Rough at every scale: half of its vertices jut inwards."""
    noise = np.random.default_rng(0).normal(size=(2, vertices // 2))
    waves = (noise[0] + 1j * noise[1]) / np.arange(1, vertices // 2 + 1) ** 1.1
    heights = np.fft.irfft(np.append(0, waves), vertices)
    radii = np.exp(0.35 * heights / heights.std())
    angles = np.linspace(0, 2 * np.pi, vertices, endpoint=False)
    return shapely.Polygon(np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]))


def cover(shape: object, distance: str) -> None:
    polygon = rf.Polygon(shape, distance)
    design = rf.design(polygon, 100, progress=False)
    assert rf.evaluate(design, polygon, progress=False).tolerance_met


def measure(distance: str) -> None:
    on_date_line = shapely.transform(island(), lambda points: 2 * points + [179, -40])
    for where, shape in ("in a plane", island()), ("on the globe", on_date_line.__geo_interface__):
        taken = seconds(partial(cover, shape, distance), repeats=2)
        show(f"Coastline {where}, {distance}", f"{taken:.1f} s", "10 s", taken <= 10)


def straight() -> None:
    measure("euclidean")


def geodesic() -> None:
    measure("geodesic")


if __name__ == "__main__":
    run_parts([straight, geodesic])
