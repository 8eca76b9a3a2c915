import pytest

from rayfill.io.locations import is_stored


@pytest.mark.parametrize(
    ("name", "stored"), [(".", True), ("a.zarr/", True), ("", False), ("~no such user/a", False)]
)
def test_only_a_folder_or_a_stores_name_is_a_store(name, stored):
    assert is_stored(name) == stored
