"""The settings of a farm's servers, deadlines and classes, as records for compiled code."""

import functools
from enum import IntEnum
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.scenario.amounts import is_random, mean_of
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.servers import Server

NONE = -1
UNLIMITED = 2**62
_FEW_CORES = 16


class Discipline(IntEnum):
    """The orders of service."""

    FCFS = 0
    LCFS = 1
    PS = 2
    SPT = 3
    SRPT = 4
    SPTP = 5


class ServerSpec(Record):
    """A server's settings. Only one that jobs wake has a setup, timeout, idle or switch cost."""

    speed: float
    setup: float  # its mean
    busy_cost: float  # per unit time while it has jobs, on top of what it costs without
    standing_cost: float  # per unit time, always
    number: int  # its place in the whole farm, also where a rule is shown only a part
    previous_identical: int  # the nearest identical server before this one, or NONE
    kind: int  # its place among the `distinct_servers`
    cores: int
    capacity: int
    discipline: int
    timeout: float
    idle_cost: float  # per unit time while it waits for the timeout
    switch_cost: float
    backlog_cost: float
    squared_backlog_cost: float
    availability: float  # the share of the time for which it is up
    is_unreliable: bool
    reorders: bool  # whether jobs can leave in another order than they came in
    has_many_cores: bool  # whether it has many cores, all of one speed
    has_random_setup: bool
    is_fastest: bool  # whether no server of the farm has faster cores
    has_size_factors: bool
    ranks_by_estimates: bool


class DeadlineSpec(Record):
    """One deadline of one class."""

    job_class: int
    on_wait: bool
    is_random: bool
    from_trace: bool
    limit: float
    cost: float  # its mean


class ClassSpec(Record):
    """A class's costs, other than its holding cost and its deadlines."""

    wait_cost: float
    squared_wait_cost: float
    squared_sojourn_cost: float
    blocking_cost: float


def distinct_servers(scenario: Scenario) -> list[Server]:
    """Return one server of each kind. Two tables that describe the same server are one kind."""
    return list(_kinds(scenario.servers))


def server_specs(scenario: Scenario) -> Array:
    """Return a `ServerSpec` for each server."""
    return _specs(scenario.servers).copy()


@functools.lru_cache(maxsize=4)  # every replication asks again
def _kinds(tables: tuple[Server, ...]) -> dict[Server, int]:
    return {kind: number for number, kind in enumerate(dict.fromkeys(t.canonical for t in tables))}


@functools.lru_cache(maxsize=4)
def _specs(tables: tuple[Server, ...]) -> Array:
    kinds, canonical = _kinds(tables), [table.canonical for table in tables]
    rows = [_fields(server) | {"kind": kinds[server]} for server in canonical]
    servers = np.repeat(ServerSpec.array(rows), [table.count for table in tables])
    servers["number"], servers["previous_identical"] = np.arange(len(servers)), NONE
    servers["is_fastest"] = servers["speed"] == servers["speed"].max()
    by_kind = np.argsort(servers["kind"], kind="stable")
    is_same_kind = np.diff(servers["kind"][by_kind]) == 0
    servers["previous_identical"][by_kind[1:][is_same_kind]] = by_kind[:-1][is_same_kind]
    return servers


def _fields(server: Server) -> dict[str, Any]:
    waking = {
        "setup": mean_of(server.setup),
        "has_random_setup": is_random(server.setup),
        "timeout": server.idle_timeout,
        "idle_cost": server.idle_cost_rate - server.standing_cost_rate,
        "switch_cost": server.switch_cost,
    }
    return ({} if server.power == "managed" else waking) | {
        "speed": server.speed,
        "busy_cost": server.busy_cost_rate,
        "standing_cost": server.standing_cost_rate,
        "cores": server.cores,
        "capacity": server.capacity or UNLIMITED,
        "discipline": Discipline[server.discipline.upper()],
        "backlog_cost": server.backlog_cost,
        "squared_backlog_cost": server.squared_backlog_cost,
        "availability": server.availability,
        "is_unreliable": server.breakdowns is not None,
        "reorders": server.discipline != "fcfs" or server.cores > 1,
        "has_many_cores": server.cores > _FEW_CORES and not server.core_speeds,
        "has_size_factors": server.size_factor != 1,
        "ranks_by_estimates": server.ranks_by == "estimates",
    }


def identical_groups(servers: Array) -> list[list[int]]:
    """Return the servers' numbers, with identical servers grouped together."""
    groups: dict[int, list[int]] = {}
    for server, kind in enumerate(servers["kind"].tolist()):
        groups.setdefault(kind, []).append(server)
    return list(groups.values())


def deadline_specs(scenario: Scenario) -> Array:
    """Return a `DeadlineSpec` for each deadline of each class."""
    rows = [
        {
            "job_class": index,
            "on_wait": deadline.wait is not None,
            "is_random": is_random(deadline.cost),
            "from_trace": deadline.from_trace,
            "limit": deadline.limit,
            "cost": mean_of(deadline.cost),
        }
        for index, job in enumerate(scenario.jobs)
        for deadline in job.deadlines
    ]
    return DeadlineSpec.array(rows)


def class_specs(scenario: Scenario) -> Array:
    """Return a `ClassSpec` for each class, and a last one that costs nothing, for class NONE."""
    rows = [job.model_dump(include=set(ClassSpec.dtype.names or ())) for job in scenario.jobs]
    return ClassSpec.array([*rows, {}])
