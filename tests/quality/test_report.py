import numpy as np
import shapely

import rayfill as rf
from rayfill.quality import triangles


def test_a_domains_own_proof_is_dropped_if_a_hole_contradicts_it(monkeypatch):
    square, bracket = rf.Polygon(shapely.box(0, 0, 1, 1)), triangles.bracket

    def too_low(*args):
        holes, upper = bracket(*args)
        return holes, upper / 2

    assert rf.evaluate([[0.5, 0.5]], square, test_points=64).covering_radius_upper >= 0.5**0.5
    monkeypatch.setattr(triangles, "bracket", too_low)
    assert np.isnan(rf.evaluate([[0.5, 0.5]], square, test_points=64).covering_radius_upper).all()
