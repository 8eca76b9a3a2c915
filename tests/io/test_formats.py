"""Stores written by each released format version still open, whole. Never rewrite them."""

import zipfile
from pathlib import Path

import numpy as np
import pytest

import rayfill as rf
from tests import oracle
from tests.cases import assert_same_design, picks


@pytest.fixture
def version_1(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("format-1.zip")) as archive:
        archive.extractall(tmp_path)
    return tmp_path


def test_a_design_loads_and_extends(version_1):
    case, store = oracle.CASES["covering"]["square_half"], version_1 / "design.zarr"
    saved = rf.load(store)
    assert picks(saved) == case["index"][:5]
    np.testing.assert_array_equal(saved.points, oracle.sobol(2048, 2)[case["index"][:5]])
    candidates, quadrature = oracle.point_sets(case)
    options = {"method": rf.Covering(case["q"], case["B"]), "candidates": candidates}
    longer = rf.design(rf.Cube(2), 20, quadrature=quadrature, store=store, **options)
    assert_same_design(longer.isel(n=slice(5)), saved)
    assert picks(longer) == case["index"]


def test_labels_and_types_come_back(version_1):
    frame = rf.to_frame(rf.load(version_1 / "space.zarr"))
    assert frame.iloc[0].tolist() == [1e-3, 2, "éthanol"]
    assert [dtype.kind for dtype in frame.dtypes] == ["f", "i", "O"]


def test_a_report_a_refined_design_and_a_study_load(version_1):
    report = rf.load(version_1 / "quality.zarr")
    np.testing.assert_allclose(report.covering_radius, [13**0.5 / 4, 5**0.5 / 4])
    refined = rf.load(version_1 / "refined.zarr")
    np.testing.assert_allclose(np.sort(refined.points.values[:, 0]), [0.25, 0.75], atol=1e-3)
    study = rf.load(version_1 / "study.zarr")
    assert study.done.all()
    np.testing.assert_array_equal(study.points.sel({"method": "sobol"}), oracle.sobol(4, 2))
