"""The private names of libraries that rayfill needs: each is in one place, and still there."""

import re
from pathlib import Path

import pytest

import rayfill
from rayfill.engines.ray_private import Flag, import_ray, in_worker, set_multi_node

PACKAGE = Path(rayfill.__file__).parent


def files_with(pattern):
    paths = (path for path in PACKAGE.rglob("*.py") if re.search(pattern, path.read_text("utf-8")))
    return [path.relative_to(PACKAGE).as_posix() for path in paths]


def test_each_has_one_place():
    assert files_with("_sobol_direction_numbers") == ["domains/sobol.py"]
    assert files_with(r"openpyxl[\w.]*\._") == ["readers/workbook.py"]
    assert files_with(r"\._private\b|internal_kv") == ["engines/ray_private.py"]
    assert files_with(r"(scipy|ray)[\w.]*(\.| import )_[a-z]") == ["engines/ray_private.py"]
    assert files_with("unittest") == []


def test_ray_still_has_its_switch_for_loopback():
    try:
        before = set_multi_node(False)
        address = import_ray().util.get_node_ip_address()
    except AttributeError as error:
        pytest.fail(f"Ray has moved ENABLE_RAY_CLUSTER; mend ray_private.set_multi_node. {error}")
    assert before is False, "the switch no longer follows the variable that conftest.py sets"
    assert address == "127.0.0.1"


def test_ray_still_says_what_is_a_worker(local_ray):
    try:
        assert not in_worker()
    except AttributeError as error:
        pytest.fail(f"Ray has moved global_worker; mend ray_private.in_worker. {error}")
    assert local_ray.get(local_ray.remote(lambda: in_worker()).remote())


def test_ray_still_has_its_table_of_keys(local_ray):
    try:
        flag = Flag()
        assert flag.is_set()
        flag.clear()
        assert not flag.is_set()
    except (AttributeError, ImportError) as error:
        pytest.fail(f"Ray has moved internal_kv; mend ray_private.Flag. {error}")
