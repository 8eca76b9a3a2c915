"""The deepest hole of a design, and its distance from the runs."""

import math

import numpy as np
import xarray as xr

from rayfill.api.inputs import as_points
from rayfill.api.result_checks import check_result
from rayfill.arrays import Floats
from rayfill.domains.base import Domain
from rayfill.domains.maps.polygon import Polygon
from rayfill.domains.spaces.space import with_labels
from rayfill.errors import InputError
from rayfill.io.study_results import one_run


def reported_hole(result: xr.Dataset, quality: object) -> tuple[Floats, float] | None:
    """The hole and the covering radius of all of `result`, from `quality` or else from itself."""
    size, factors = result.sizes["n"], result["factor"].values
    # A report's own radii are those of its prefixes, not of any other choice of its points.
    if quality is None and ("hole" not in result or result["n"].max() != size):
        return None
    run = result if quality is None else one_run(check_result("quality", quality, "hole"))
    if not np.isin(factors, run["factor"]).all():
        raise InputError("quality has other factors than the design; give this design's report.")
    if size in run["n"] and not np.isnan(radius := run["covering_radius"].sel(n=size).item()):
        return run["hole"].sel(n=size, factor=factors).values, radius
    if quality is not None:
        raise InputError(f"quality has no covering radius at n={size}; evaluate that size.")
    return None


def check_hole(result: xr.Dataset, domain: Domain, hole: Floats, radius: float) -> None:
    """Refuse the hole of another design, whose circles would look like a cover and be none."""
    if isinstance(domain, Polygon):
        depth = domain.nearest_distance(hole, result["points"].values)
    else:
        depth = float(_distances(result, domain, hole).min())
    if radius and not math.isclose(depth, radius, rel_tol=1e-3):
        raise InputError(
            f"quality is not the report of this design and domain: its hole is {depth:.4g} from "
            f"these points, not {radius:.4g}. Evaluate this design."
        )


def nearest_run(result: xr.Dataset, domain: Domain, hole: Floats) -> int | None:
    """The position of the run that is nearest to `hole`. None if no path leads to any."""
    distances = _distances(result, domain, hole)
    return int(distances.argmin()) if np.isfinite(distances.min()) else None


def _distances(result: xr.Dataset, domain: Domain, hole: Floats) -> Floats:
    runs, factors = as_points("result", result, domain)
    domain = with_labels(domain, factors)
    if (distance := domain.distance) is None:
        return np.hypot.reduce(domain.embed(runs) - domain.embed(hole[None]), axis=1, initial=0.0)
    anywhere = np.array([np.inf])
    return distance.within(distance.prepare(hole[None]), distance.prepare(runs), anywhere)[0]
