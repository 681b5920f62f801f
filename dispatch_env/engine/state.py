"""The farm's arrays: what never changes, and what does."""

from typing import NamedTuple

import numpy as np

from dispatch_env.engine.jit import macro
from dispatch_env.engine.record import Array, Record
from dispatch_env.engine.storage import Arena, Queue, Store, new_store
from dispatch_env.engine.workload import Job
from dispatch_env.scenario.model import Scenario

NONE = -1


class ServerSpec(Record):
    """What never changes about a server."""

    speed: float
    setup: float  # 0 if it is never off
    busy_cost: float  # the running cost of an instant-off server, else 0
    standing_cost: float  # the running cost of a never-off server, else 0
    previous_twin: int  # the nearest identical server before this one, or NONE


class DeadlineSpec(Record):
    """One deadline of one class."""

    job_class: int
    on_wait: bool
    limit: float
    cost: float


class Farms(NamedTuple):
    """A batch of farms with the same servers. `queues` and `jobs` have a row for each lane."""

    servers: Array
    deadlines: Array
    queues: Array
    jobs: Array
    store: Store
    arena: Array


class Farm(NamedTuple):
    """One lane of a batch, with the job that has just arrived there."""

    servers: Array
    deadlines: Array
    queues: Array
    job: Job
    store: Store
    arena: Arena


@macro
def farm_in(farms: Farms, lane: int) -> Farm:
    """Return a view of one lane."""
    queues, job = farms.queues[lane], farms.jobs[lane]
    return Farm(farms.servers, farms.deadlines, queues, job, farms.store, farms.arena[0])


def build_farms(scenario: Scenario, lanes: int, details: bool) -> Farms:
    """Return empty farms, which keep their jobs' `Details` if asked to."""
    deadlines = [
        {"job_class": index, "on_wait": d.wait is not None, "limit": d.limit, "cost": d.cost}
        for index, job in enumerate(scenario.jobs)
        for d in job.deadlines
    ]
    return Farms(
        servers=server_specs(scenario),
        deadlines=DeadlineSpec.array(deadlines),
        queues=Queue.zeros(lanes, scenario.num_servers),
        jobs=Job.zeros(lanes),
        store=new_store(details),
        arena=Arena.zeros(1),
    )


def server_specs(scenario: Scenario) -> Array:
    """Return a `ServerSpec` for each server."""
    kinds = ServerSpec.array(
        [
            {"speed": kind.speed, "standing_cost": kind.running_cost}
            if kind.power == "never-off"
            else {"speed": kind.speed, "setup": kind.setup, "busy_cost": kind.running_cost}
            for kind in scenario.servers
        ]
    )
    servers = np.repeat(kinds, [kind.count for kind in scenario.servers])
    latest: dict[object, int] = {}
    twins = []
    for server, spec in enumerate(servers.tolist()):
        twins.append(latest.get(spec, NONE))
        latest[spec] = server
    servers["previous_twin"] = twins
    return servers


def twin_groups(servers: Array) -> list[list[int]]:
    """Return the servers' numbers, with identical servers grouped together."""
    groups: dict[int, list[int]] = {}
    for server, twin in enumerate(servers["previous_twin"].tolist()):
        groups[server] = groups.pop(twin, [])
        groups[server].append(server)
    return sorted(groups.values())
