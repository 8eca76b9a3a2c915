"""The files in cluster/, checked without a cloud. cluster/trial/run.sh runs one of them."""

import copy
import os
import re
import shlex
import shutil
import socket
import subprocess
import tomllib
from pathlib import Path

import jsonschema
import pytest
import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]
CLUSTER = ROOT / "cluster"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
PAGE = (CLUSTER / "README.md").read_text()
DOCKERFILE = (CLUSTER / "Dockerfile").read_text()
PROVIDERS = {"on-premises": "local", "aws": "aws", "gcp": "gcp"}
NO_STATISTICS = "RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled"
FIRST_AUTOSCALER = "RAY_enable_autoscaler_v2=0 "


@pytest.fixture(autouse=True)
def no_network(monkeypatch):
    attempts = []  # noted as well as refused, since Ray swallows some errors

    def refuse(*args, **kwargs):
        attempts.append(args)
        raise OSError("These tests must stay offline.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket, "gethostbyname", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not attempts


def read(name):
    return yaml.safe_load((CLUSTER / f"{name}.yaml").read_text())


def validated(config):
    """With Ray's defaults merged in. Unlike `ray up`, this loads no cloud provider."""
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(copy.deepcopy(config))
    validate_config(config)
    return config


def needed_to_build():
    project, wheel = PROJECT["project"], PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]
    return {"pyproject.toml", project["readme"], *wheel["packages"]}


@pytest.fixture(params=PROVIDERS)
def config(request):
    return validated(read(request.param))


@pytest.fixture
def kuberay():
    return {
        item["kind"]: item for item in yaml.safe_load_all((CLUSTER / "kuberay.yaml").read_text())
    }


@pytest.mark.parametrize(("name", "provider"), PROVIDERS.items())
def test_schema_accepts_the_configuration_but_not_a_misspelling(name, provider):
    config = read(name)
    assert validated(config)["provider"]["type"] == provider
    config["file_mount"] = config.pop("file_mounts")
    with pytest.raises(jsonschema.ValidationError, match="file_mount"):
        validated(config)


def test_the_checkout_is_mounted_without_history_environment_or_caches(config):
    assert config["file_mounts"] == {"~/rayfill-node/checkout": "."}
    assert config["rsync_filter"] == [".gitignore"]
    assert {".git", ".venv", "__pycache__"} <= set(config["rsync_exclude"])


@pytest.mark.parametrize("role", ["head", "worker"])
def test_every_node_installs_the_checkout_and_not_rays_nightly_build(config, role):
    commands = config[f"{role}_setup_commands"]
    assert commands[-1].split()[:3] == ["bash", "~/rayfill-node/checkout/cluster/install.sh", role]
    assert not any("pip install" in command for command in commands)
    assert config["cluster_synced_files"] == ["~/rayfill-node/versions.txt"]


def test_token_is_on_and_statistics_are_off(config):
    assert config["auth_mode"] == "token"
    for role in ("head", "worker"):
        assert f"{NO_STATISTICS} ray start" in config[f"{role}_start_ray_commands"][-1]


@pytest.mark.parametrize("name", ["aws", "gcp"])
def test_clouds_start_ray_as_the_tried_configuration_does(name):
    for key in ("head_start_ray_commands", "worker_start_ray_commands"):
        tried = [command.replace(FIRST_AUTOSCALER, "") for command in read("on-premises")[key]]
        assert read(name)[key] == tried


def test_own_machines_use_the_autoscaler_that_starts_them_all():
    assert FIRST_AUTOSCALER in read("on-premises")["head_start_ray_commands"][-1]


@pytest.mark.parametrize("name", ["aws", "gcp"])
def test_cloud_nodes_declare_what_shards_ask_for(name):
    for node_type in read(name)["available_node_types"].values():
        assert node_type["resources"]["memory"] >= 1e9 * node_type["resources"]["CPU"] > 0


def test_rays_autoscaler_accepts_the_kuberay_cluster(kuberay):
    from ray.autoscaler._private.kuberay import autoscaling_config

    spec = kuberay["RayJob"]["spec"]["rayClusterSpec"]
    cluster = {"metadata": {"name": "rayfill", "namespace": "default"}, "spec": spec}
    derived = autoscaling_config._derive_autoscaling_config_from_ray_cr(cluster)  # and validates
    assert derived["available_node_types"]["workers"]["resources"].keys() >= {"CPU", "memory"}
    assert spec["authOptions"] == {"mode": "token"}


def test_kuberay_job_reads_and_writes_its_volumes(kuberay):
    job = kuberay["RayJob"]["spec"]
    pod = job["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    mounted = {m["mountPath"]: volumes[m["name"]] for m in pod["containers"][0]["volumeMounts"]}
    words = shlex.split(job["entrypoint"])
    study, store = (mounted[str(Path(word).parent)] for word in words if word.startswith("/"))
    assert f"create configmap {study['configMap']['name']} --from-file=study.toml=" in PAGE
    claim = kuberay["PersistentVolumeClaim"]["metadata"]["name"]
    assert store["persistentVolumeClaim"]["claimName"] == claim


def test_image_has_the_checkout_and_the_declared_ray(kuberay):
    version = kuberay["RayJob"]["spec"]["rayClusterSpec"]["rayVersion"]
    assert f"ray=={version}\n" in DOCKERFILE
    (ray,) = (r for r in map(Requirement, PROJECT["project"]["dependencies"]) if r.name == "ray")
    assert version in ray.specifier
    assert (
        set(" ".join(re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.M)).split()) == needed_to_build()
    )
    allowed = re.findall(r"^!(.*)", (CLUSTER / "Dockerfile.dockerignore").read_text(), re.M)
    assert set(allowed) == needed_to_build()
    assert f"ENV {NO_STATISTICS}" in DOCKERFILE


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_install_refuses_an_old_python_and_changes_nothing(tmp_path):
    (tmp_path / "rayfill-node").mkdir()
    python = tmp_path / "python3"
    python.write_text('#!/bin/sh\n[ "$1" = -V ] && echo Python 3.10.1\n')
    python.chmod(0o755)
    env = {"HOME": str(tmp_path), "PATH": f"{tmp_path}:{os.environ['PATH']}"}
    command = ["bash", CLUSTER / "install.sh", "head"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "is Python 3.10.1, but rayfill needs 3.11" in done.stderr
    assert {path.name for path in tmp_path.rglob("*")} == {"rayfill-node", "python3"}
