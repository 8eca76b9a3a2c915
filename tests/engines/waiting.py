"""Waiting for a Ray cluster, with a deadline."""

import time


def wait_until(condition, complaint):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, complaint
        time.sleep(0.05)


def wait_until_idle():
    import ray

    wait_until(
        lambda: ray.available_resources().get("CPU") == ray.cluster_resources()["CPU"],
        "workers were left running",
    )
