"""Run the `ray up` commands of cluster/README.md on the trial's nodes, and check what they do."""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import xarray as xr

import rayfill as rf

CONFIG = Path("cluster/on-premises.yaml")
NODES = os.environ.get("TRIAL_NODES", "").split()
USER = "trial"
BIN = "rayfill-node/venv/bin"
STORES = ["design.zarr", "quality.zarr", "study.zarr", "runs.zarr"]


def check(holds: object, claim: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {claim}")
    print(f"ok: {claim}")


def wait_for(condition: Callable[[], object], claim: str, seconds: float = 300) -> None:
    deadline = time.monotonic() + seconds
    while not (holds := condition()) and time.monotonic() < deadline:
        time.sleep(3)
    check(holds, claim)


def shell(command: str) -> str:
    """Standard output; all output is shown only if the command fails."""
    call = ["timeout", "--verbose", "900", "bash", "-ec", command]
    done = subprocess.run(call, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{done.stdout}{done.stderr}FAILED with status {done.returncode}: {command}")
    return done.stdout.strip()


def on(node: str, command: str) -> str:
    return shell(f"ssh -i ~/.ssh/rayfill {USER}@{node} {shlex.quote(command)}")


def listed(kind: str) -> list[dict[str, Any]]:
    text = on("head", f"{BIN}/ray list {kind} --format json --limit 10000")
    return json.loads(text) if text.startswith("[") else []


def commands(heading: str) -> list[str]:
    """The lines of the shell blocks under one heading of the page."""
    section = Path("cluster/README.md").read_text().split(f"\n### {heading}\n")[1].split("\n#")[0]
    return "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL)).splitlines()


def follow(heading: str) -> None:
    setting = commands("Start")[0]  # CLUSTER=...
    for command in commands(heading):
        if command != setting:
            print(f"$ {command}")
            shell(f"{setting}; {command}")


def fill_in_config() -> None:
    head, *workers = map(socket.gethostbyname, NODES)
    text = CONFIG.read_text().replace("HEAD_ADDRESS", head).replace("SSH_USER", USER)
    CONFIG.write_text(text.replace("WORKER_ADDRESSES", ", ".join(workers)))
    os.environ["WORKERS"] = " ".join(f"{USER}@{worker}" for worker in workers)


def live_nodes() -> dict[str, str]:
    """The host name of each Ray node id."""
    names = {socket.gethostbyname(node): node for node in NODES}
    return {n["node_id"]: names[n["node_ip"]] for n in listed("nodes") if n["state"] == "ALIVE"}


def check_installation() -> None:
    digest = "find rayfill -name '*.py' | LC_ALL=C sort | xargs cat | sha256sum"
    token, versions = shell("cat ~/.ray/auth_token"), on("head", "cat rayfill-node/versions.txt")
    for node in NODES:
        installed = on(node, f"cd rayfill-node/venv/lib/*/site-packages && {digest}")
        check(installed == shell(digest), f"{node} has this checkout installed")
        frozen = on(node, f"{BIN}/pip freeze --exclude rayfill")
        check(frozen == versions, f"{node} has the head's versions")
        clutter = on(node, "find rayfill-node/checkout -name .venv -o -name '*cache*' -type d")
        check(not clutter, f"{node} was sent no environment or cache")
        check(on(node, "cat .ray/auth_token") == token, f"{node} has the laptop's token")
    ask = "import requests; print(requests.get('http://localhost:8265/api/jobs/').status_code)"
    check(on("head", f'{BIN}/python -c "{ask}"') == "401", "the head asks for the token")


def check_placement(names: dict[str, str]) -> None:
    actors = [actor for actor in listed("actors") if actor["class_name"] == "ShardActor"]
    first = min((actor["job_id"] for actor in actors), default=None)
    shards = Counter(names[actor["node_id"]] for actor in actors if actor["job_id"] == first)
    check(shards.keys() == set(NODES), f"the design had shards on every node: {dict(shards)}")
    check(all(actor["state"] == "DEAD" for actor in actors), "no shard is left")
    tasks = [t for t in listed("tasks") if t["type"] == "NORMAL_TASK" and t["state"] == "FINISHED"]
    jobs = sorted({task["job_id"] for task in tasks} - {first})
    check(len(jobs) == 3, "the evaluation, the study and the campaign ran as tasks")
    for what, job in zip(["evaluation", "study", "campaign"], jobs, strict=True):
        ran = Counter(names[task["node_id"]] for task in tasks if task["job_id"] == job)
        check(ran.keys() - {"head"}, f"the {what} had tasks on workers: {dict(ran)}")


def check_run_folders() -> None:
    runs = rf.load("results/runs.zarr")
    for node in NODES:
        made = runs["folder"].values[runs["node"].values == node].tolist()
        found = on(node, "find ~/runs -mindepth 1 -maxdepth 1 | sort").split()
        check(
            made and found == made, f"{node} has the folders of its {len(made)} runs, and no others"
        )


def check_results() -> None:
    """Repeat each rayfill command of the page without Ray, and compare the results."""
    for name in "study.toml", "solver.py":
        Path.home().joinpath(name).write_text(Path("cluster", name).read_text())
    for call in re.findall(r"rayfill [^'\n]*", "\n".join(commands("Run"))):
        call = re.sub(r" --(ray|shards) \S+", "", call)
        print(f"$ {call}")
        shell(f"cd; {call}")
    for name in STORES:
        there, here = (rf.load(folder / "results" / name) for folder in (Path(), Path.home()))
        compare(there, here)
        check(here.data_vars, f"{name} is the same as on the laptop")


def compare(there: xr.Dataset, here: xr.Dataset) -> None:
    if "points" in here:
        xr.testing.assert_equal(there["points"], here["points"])
    # Sums over shards round differently, and the work done depends on the sharding.
    varying = ["evaluations", "folder", "node"]
    there, here = (result.drop_vars(varying, errors="ignore") for result in (there, here))
    if "failure" in here:  # text has no tolerance
        xr.testing.assert_equal(there, here)
        return
    xr.testing.assert_allclose(there, here, rtol=1e-9, atol=0)


def ray_processes() -> str:
    return "".join(on(node, "pgrep -af '[r]ayfill-node/|[r]ay::' || true") for node in NODES)


def main() -> None:
    if not NODES:
        sys.exit("This needs the trial's nodes; start it through run.sh.")
    routes = [shell("ip route show default"), *(on(n, "ip route show default") for n in NODES)]
    check(not any(routes), "no machine has a route out")
    fill_in_config()
    follow("Start")
    try:
        wait_for(lambda: len(live_nodes()) == len(NODES), "every node has joined")
    except SystemExit:
        print(on("head", "tail -n 60 /tmp/ray/session_latest/logs/monitor.*"))
        raise
    check_installation()
    follow("Run")
    check_placement(live_nodes())
    follow("Fetch")
    check_run_folders()
    check(ray_processes(), "Ray is running")
    follow("Stop")
    check_results()
    left = ray_processes()
    check(not left, f"Ray has stopped on every node {left}".strip())
    print("The trial passed.")


if __name__ == "__main__":
    sys.stdout.reconfigure(line_buffering=True)
    main()
