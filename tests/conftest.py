"""Keeps every Ray that the tests start on loopback, and shares one instance among them."""

import atexit
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# A Ray head probes cloud metadata addresses unless ~/ray_bootstrap_config.yaml exists. The folder
# has a short name because Ray's socket paths are capped at 107 bytes.
_home = tempfile.mkdtemp(prefix="rf", dir="/tmp")
atexit.register(shutil.rmtree, _home, ignore_errors=True)
Path(_home, "ray_bootstrap_config.yaml").write_text("{}")
os.environ.setdefault("XDG_CACHE_HOME", str(Path.home() / ".cache"))
os.environ.pop("RAY_ADDRESS", None)
os.environ.update(
    HOME=_home,
    RAY_TMPDIR=_home,
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="disabled",
    MPLBACKEND="Agg",
)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.cases", "tests.engines.contract")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """`-n auto` alone would count neither hyper-threads nor a container's limits."""
    from rayfill.engines.cores import usable_cores

    return usable_cores()


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(items):
    """Run the tests that share a Ray last, so that `engine=None` means threads in the others.

    When tests run side by side, all that start Ray stay in one process, and in this order.
    """

    def rank(item):
        shares = [name in item.fixturenames for name in ("cluster", "local_ray")]
        return [*shares, item.path.parent.name == "engines"]

    items.sort(key=rank)
    for item in items:
        if any(rank(item)):
            item.add_marker(pytest.mark.xdist_group("ray"))


@pytest.fixture(scope="session")
def local_ray():
    """A two-CPU Ray instance, as a user's `ray.init()` would start."""
    import warnings

    with warnings.catch_warnings(action="ignore"):
        import ray

        ray.init(address="local", num_cpus=2, include_dashboard=False, log_to_driver=False)
    yield ray
    ray.shutdown()


@pytest.fixture(params=["recomputed", "stored"])
def stored(request, monkeypatch):
    """Each memory mode in turn, even where storing the matrix would not pay."""
    wanted = request.param == "stored"
    monkeypatch.setattr("rayfill.methods.cost_model.STORE_FROM_DIM", 1 if wanted else 10**9)
    return wanted


@pytest.fixture
def few_candidates(monkeypatch):
    """For `Kriging`, whose batches then take a fraction of the time."""
    monkeypatch.setattr("rayfill.methods.kriging.integrated_variance._CANDIDATES", 128)
