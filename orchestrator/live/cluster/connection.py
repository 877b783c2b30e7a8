"""Connects to a Ray cluster that is running, and checks that it can run a network."""

from __future__ import annotations

import ipaddress
import logging
import os
import re
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from importlib.util import find_spec
from typing import Any

from ....graphs.errors import InputError, listing
from ....nodes.bus.sockets import Address, BusError
from . import agent
from .remote_child import last_line

_CONNECT_TIMEOUT, _JOIN_TIMEOUT, _ANSWER_TIMEOUT = 5.0, 30.0, 60.0
_FREE_TIMEOUT = 10.0  # Seconds. The CPUs of a launcher that has just stopped take a moment to come free.
_SETTINGS = {
    "RAY_ENABLE_AUTO_CONNECT": "0",  # or any call without a connection would start a cluster on this machine
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # or an ordinary SIGTERM would print a stack trace
    "RAY_SCHEDULER_EVENTS": "0",
}


def check_request(address: str, bus: Address) -> tuple[str, int]:
    """What can be refused without the network. Returns the head node's host and port."""
    # Ray would take "local" or no address as an order to start a cluster.
    if not (match := re.fullmatch(r"([\w.-]+):([0-9]{1,5})", address)) or not 0 < int(match[2]) < 65536:
        raise InputError(
            f"'{address}' is not the address of a Ray cluster",
            "Give --ray the head node's HOST:PORT, such as 10.0.0.1:6379.",
        )
    if _is_loopback(bus):
        raise InputError(
            f"the bus is at {bus}, on loopback, where the cluster's other nodes cannot reach it",
            "Give --bus this machine's address in the cluster's network, and --keys.",
        )
    if not find_spec("ray"):
        raise InputError(
            "--ray needs the extra `ray`, which is not installed",
            "In tiersense's folder, run `pip install '.[ray]'`, here and on every node.",
        )
    return match[1], int(match[2])


def connect(host: str, port: int) -> None:
    address = f"{host}:{port}"
    try:
        socket.create_connection((host, port), _CONNECT_TIMEOUT).close()
    except OSError as error:
        raise BusError(
            f"No Ray cluster answers at {address} ({error.strerror or error}). Start one with "
            "`ray start --head`, or check the address."
        ) from None
    os.environ.update(_SETTINGS)
    import ray

    # In a thread, Ray leaves the signals alone, and its minutes of retries can be cut short.
    joined: Future[Any] = Future()

    def join() -> None:
        try:
            joined.set_result(ray.init(address, logging_level=logging.ERROR))
        except BaseException as error:
            joined.set_exception(error)

    threading.Thread(target=join, daemon=True).start()
    try:
        joined.result(_JOIN_TIMEOUT)
    except Exception as error:
        cause = " ".join(str(error.__cause__ or error).split())[:500] or f"no answer in {_JOIN_TIMEOUT:.0f} s"
        raise BusError(
            f"Cannot join the Ray cluster at {address} ({cause}). That must be its head node, and "
            f"this machine one of its nodes: `ray start --address {address} --num-cpus 0` makes it one."
        ) from None


def cpus() -> dict[str, int]:
    """By the id of each live node that can run a process: how many it can."""
    import ray

    counts = {node["NodeID"]: int(node["Resources"].get("CPU", 0)) for node in ray.nodes() if node["Alive"]}
    return {node: count for node, count in counts.items() if count}


def check_room(processes: int, held: int = 0) -> None:
    """Each process takes one of Ray's CPUs. `held` are those that we have, and will give back."""
    import ray

    total, deadline = sum(cpus().values()), time.monotonic() + _FREE_TIMEOUT
    while (free := held + int(ray.available_resources().get("CPU", 0))) < processes:
        if total < processes or time.monotonic() > deadline:
            raise BusError(
                f"The observers' {processes} processes need a CPU each, but the Ray cluster has {free} free, "
                f"of {total}. Add nodes" + (f", or pass --processes {free}." if free else ".")
            )
        time.sleep(0.2)


def check_releases(release: str) -> None:
    """Asks every node that could get a process, since a spare one's fault would show only in a failure."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    question = ray.remote(num_cpus=0, max_calls=1)(_release_finder(agent.__name__))
    answers = {
        node: question.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False)).remote()
        for node in cpus()
    }
    addresses = {node["NodeID"]: node["NodeManagerAddress"] for node in ray.nodes()}
    ray.wait(list(answers.values()), num_returns=len(answers), timeout=_ANSWER_TIMEOUT)
    faults = []
    for node, answer in answers.items():
        try:
            if (found := ray.get(answer, timeout=0)) != release:
                faults.append(f"{addresses[node]} has {'another release' if found else 'none with --ray'}")
        except ray.exceptions.RayError as error:
            if node in cpus():  # or it has died meanwhile
                faults.append(f"{addresses[node]} does not say ({last_line(error)})")
    if faults:
        raise BusError(
            f"Every node needs this release of tiersense, but {listing(sorted(faults))}. Install it there, "
            "for the Python that runs Ray, and restart that node's Ray."
        )


def _release_finder(module: str) -> Callable[[], str]:
    """An inner function is sent as code, so it runs on a node without tiersense too."""

    def find_release() -> str:
        import importlib

        try:
            return str(importlib.import_module(module).release())
        except ImportError:
            return ""

    return find_release


def _is_loopback(bus: Address) -> bool:
    try:
        return ipaddress.ip_address(socket.gethostbyname(bus.host)).is_loopback
    except OSError:
        return False  # the bus says so when it cannot bind
