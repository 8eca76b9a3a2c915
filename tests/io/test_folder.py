"""Stores in local folders, and on S3 through s3fs and a moto server on loopback."""

import errno
import logging
import os
import shutil
import subprocess
import sys
import uuid
from collections import Counter
from pathlib import Path

import fsspec
import numpy as np
import pytest
import xarray as xr
from botocore.exceptions import ClientError
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem

import rayfill as rf
from rayfill.cli import main
from rayfill.io.folder import Folder, folder_at
from tests.cases import assert_same_design

SETS = {"candidates": 32, "quadrature": 32}
STUDY = {"dim": 2, "n": 4, "test_points": 32, "certify": False, "seed": [0, 1, 2]} | SETS
ONE = rf.Local(threads=1)


def design(store, n=5, **options):
    return rf.design(rf.Cube(2), n, store=store, **SETS, **options)


@pytest.fixture(scope="module")
def endpoint():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    yield f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    server.stop()


@pytest.fixture
def s3(endpoint, monkeypatch):
    """A client that knows only this server and made-up keys, and asks no metadata service."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    settings = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "no_proxy": "127.0.0.1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": endpoint})
    S3FileSystem.clear_instance_cache()
    yield S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
    S3FileSystem.clear_instance_cache()


@pytest.fixture
def url(s3):
    s3.mkdir(bucket := uuid.uuid4().hex)
    return f"s3://{bucket}/runs/out.zarr"


def test_a_program_that_loads_a_store_ends_in_silence(url):
    design(url)
    script = f"import rayfill; print(rayfill.load({url!r}).sizes['n'])"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("5\n", "")


def intercept(monkeypatch, before):
    """Call `before(operation, arguments)` ahead of each request to S3."""
    call = S3FileSystem._call_s3

    async def intercepted(self, method, *args, **kwargs):
        before(method, kwargs)
        return await call(self, method, *args, **kwargs)

    monkeypatch.setattr(S3FileSystem, "_call_s3", intercepted)


def test_get_put_delete_and_list_are_enough(url, monkeypatch):
    calls = Counter()
    intercept(monkeypatch, lambda method, _: calls.update([method]))
    design(url)
    assert_same_design(design(url, 8), design(None, 8))
    rf.sweep(STUDY | {"seed": [0]}, store=(study := url.replace("out", "study")), engine=ONE)
    longer = rf.sweep(STUDY | {"seed": [0, 1]}, store=study, engine=ONE)
    xr.testing.assert_identical(rf.load(study), longer)
    needs = {"get_object", "head_object", "put_object", "delete_object", "list_objects_v2"}
    assert calls.keys() <= needs
    assert calls["head_object"] < calls["put_object"] / 10


@pytest.mark.parametrize("store", ["s3://no-such-bucket/out.zarr", "s3://no-such-bucket"])
def test_a_missing_bucket_is_an_error(s3, store):
    for call in (design, rf.load, lambda store: rf.plan(rf.Cube(2), 5, store=store)):
        with pytest.raises(FileNotFoundError, match=r"no-such-bucket.*bucket does not exist"):
            call(store)
    assert "no-such-bucket" not in s3.ls("")


def test_missing_credentials_get_one_line(url, monkeypatch, capsys):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    with pytest.raises(SystemExit, match="2"):
        main(["design", "--dim", "2", "-n", "3", "-o", url])
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith(f"Error: Cannot read {url}: Unable to locate credentials.")


@pytest.mark.parametrize("litter", ["/", "", "/.DS_Store"])
def test_a_folder_marker_or_litter_counts_as_empty(s3, url, litter):
    bucket, key, _ = s3.split_path(url)
    s3.call_s3("put_object", Bucket=bucket, Key=key + litter, Body=b"")
    xr.testing.assert_identical(design(url), rf.load(url))


def test_other_objects_are_left_alone(s3, url):
    s3.pipe_file(f"{url}/notes.txt", b"precious")
    with pytest.raises(rf.InputError, match="left as it is"):
        design(url)
    assert len(s3.find(url)) == 1


def overtake_at(monkeypatch, prefix, other):
    """Run `other` whole while one write is on its way, after its writer saw that it was alone."""
    write, pending = Folder.write, [other]

    def delayed(self, key, data):
        if key.startswith(prefix) and pending:
            pending.pop()()
        write(self, key, data)

    monkeypatch.setattr(Folder, "write", delayed)


def test_on_s3_an_overtaken_sweep_stops_and_harms_nothing(url, monkeypatch):
    whole = rf.sweep(STUDY, store=None, engine=ONE)
    overtake_at(monkeypatch, "points/c", lambda: rf.sweep(STUDY, store=url, engine=ONE))
    with pytest.raises(rf.InputError, match="Another process is writing"):
        rf.sweep(STUDY, store=url, engine=ONE)
    xr.testing.assert_identical(rf.load(url), whole)


@pytest.mark.parametrize("late", ["points/c", "gain/c", "index/c", "done/c"])
def test_without_conditional_writes_lost_runs_show_and_are_made_again(monkeypatch, late):
    url, whole = f"memory://{uuid.uuid4().hex}", rf.sweep(STUDY, store=None, engine=ONE)
    overtake_at(monkeypatch, late, lambda: rf.sweep(STUDY, store=url, engine=ONE))
    with pytest.raises(rf.InputError, match="Another process is writing"):
        rf.sweep(STUDY, store=url, engine=ONE)
    with pytest.warns(UserWarning, match="unfinished"):
        left = rf.load(url)
    assert not left.complete
    assert left.done.values.tolist() == [True, False, False]
    xr.testing.assert_identical(rf.sweep(STUDY, store=url, engine=ONE), whole)
    xr.testing.assert_identical(rf.load(url), whole)


def test_a_design_whose_points_were_overwritten_is_not_complete(monkeypatch):
    url = f"memory://{uuid.uuid4().hex}"
    overtake_at(monkeypatch, "points/c", lambda: design(url, 8))
    with pytest.raises(rf.InputError, match="Another process is writing"):
        design(url, 5)
    with pytest.warns(UserWarning, match="unfinished"):
        assert rf.load(url).sizes["n"] == 5
    assert_same_design(design(url, 8), design(None, 8))


def test_a_server_that_lacks_conditional_writes_still_serves(url, monkeypatch):
    def refuse(method, arguments):
        if arguments.keys() & {"IfMatch", "IfNoneMatch"}:
            raise OSError from ClientError({"Error": {"Code": "NotImplemented"}}, method)

    intercept(monkeypatch, refuse)
    xr.testing.assert_identical(design(url), rf.load(url))


@pytest.mark.parametrize("chain", ["filecache::", "simplecache::", "blockcache::filecache://::"])
def test_a_cache_in_front_of_s3_is_bypassed(url, chain, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design(chain + url, 3)
    assert rf.load(chain + url).sizes["n"] == 3
    longer = design(url, 5)
    xr.testing.assert_identical(rf.load(chain + url), longer)
    assert list(tmp_path.iterdir()) == []


def test_a_cache_in_front_of_other_file_systems_is_bypassed(tmp_path):
    for url in f"memory://{uuid.uuid4().hex}", (tmp_path / "a.zarr").as_uri():
        xr.testing.assert_identical(design(f"filecache::{url}"), rf.load(url))
        assert_same_design(rf.load(f"filecache::{url}"), design(None))


def test_a_store_in_an_archive_is_read(tmp_path):
    saved = design(tmp_path / "a.zarr")
    archive = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "a.zarr")
    xr.testing.assert_identical(rf.load(f"zip://a.zarr::{archive}"), saved)
    with pytest.raises(OSError, match="Cannot write to zip"):
        design(f"zip://a.zarr::{archive}", 8)


@pytest.mark.parametrize("url", ["memory://a::b.zarr", "file://a::memory://b", "filecache://"])
def test_a_chain_that_would_lead_elsewhere_is_refused(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rf.InputError, match="is not a URL that can hold a store"):
        design(url)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("existed", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_large_object_does_not_overwrite_another_writers(s3, url, existed):
    if existed:
        s3.pipe_file(f"{url}/big", b"old")
    (folder := folder_at(url)).track_versions()
    s3.pipe_file(f"{url}/big", b"theirs")
    with pytest.raises(rf.InputError, match="Another process is writing"):
        folder.write("big", large := bytes(100 * 2**20))
    assert s3.cat_file(f"{url}/big") == b"theirs"
    if existed:
        folder.track_versions()
        folder.write("big", large)
        assert s3.size(f"{url}/big") == len(large)


def test_a_file_system_that_needs_folders_gets_them(tmp_path):
    fsspec.config.conf["dir"] = {"path": str(tmp_path), "target_protocol": "file"}
    try:
        (tmp_path / "top").mkdir()
        xr.testing.assert_identical(
            design("dir://top/a/b.zarr"), rf.load(tmp_path / "top/a/b.zarr")
        )
        with pytest.raises(FileNotFoundError):
            design("dir://mistyped/b.zarr")
    finally:
        del fsspec.config.conf["dir"]


def test_an_unknown_protocol_is_bad_input():
    with pytest.raises(rf.InputError, match="s4://a/b is not a URL"):
        design("s4://a/b")


@pytest.mark.parametrize("name", ["a::b.zarr", "[a]*?.zarr", "50% #1.zarr"])
def test_any_local_name_is_read_back(tmp_path, name):
    (store := tmp_path / name).mkdir()
    (store / ".DS_Store").write_bytes(b"\0")
    rf.sweep(STUDY | {"seed": [0]}, store=str(store), engine=ONE)
    results = rf.sweep(STUDY, store=str(store), engine=ONE)
    xr.testing.assert_identical(rf.load(str(store)), results)
    assert not np.isnan(results.points).any()


@pytest.mark.parametrize("code", [errno.EROFS, errno.EACCES])
def test_a_read_only_folder_is_named_and_can_still_be_read(tmp_path, monkeypatch, code):
    saved = design(store := tmp_path / "out.zarr")

    def refuse(path, *args, **kwargs):  # permissions would not stop root
        raise OSError(code, os.strerror(code), str(path))

    opened = Path.open
    monkeypatch.setattr(Path, "unlink", refuse)
    monkeypatch.setattr(
        Path, "open", lambda p, mode="r", **k: (refuse if "w" in mode else opened)(p, mode, **k)
    )
    assert_same_design(design(store), saved)
    with pytest.raises(OSError, match="Cannot write") as caught:
        design(store, 8)
    assert str(caught.value) == f"Cannot write to {store}: {os.strerror(code)}."
