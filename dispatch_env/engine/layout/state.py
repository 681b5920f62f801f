"""The farm's arrays."""

from typing import Any, NamedTuple, cast

from dispatch_env.engine.compiling.jit import macro
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.layout.extras import SCRATCH, Extras, build_extras, is_plain
from dispatch_env.engine.layout.specs import deadline_specs, server_specs
from dispatch_env.engine.layout.storage import (
    Arena,
    Details,
    FullDetails,
    FullQueue,
    Queue,
    Store,
    dealt,
    doubled,
    new_arenas,
    new_store,
)
from dispatch_env.engine.streams.workload import FullJob, Job, full_jobs
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace


class Farms(NamedTuple):
    """A batch of farms with the same servers. `queues` and `jobs` have a row for each lane."""

    servers: Array
    deadlines: Array
    queues: Array
    jobs: Array
    store: Store
    arenas: Array  # compiled code takes from the first
    extras: Extras


class PlainFarms(Farms):
    """Farms whose `extras` are None. Only helpers that are marked `extra` may read those."""

    __slots__ = ()


class Farm(NamedTuple):
    """One lane of a batch, with the job that has just arrived there."""

    servers: Array
    deadlines: Array
    queues: Array
    job: FullJob  # a plain farm's is only a `Job`
    store: Store
    arena: Arena
    extras: Extras


@macro
def farm_in(farms: Farms, lane: int) -> Farm:
    """Return a view of one lane."""
    return seen_by(farms, lane, farms.jobs[lane])


@macro
def seen_by(farms: Farms, lane: int, job: FullJob) -> Farm:
    """Return a view of one lane at the arrival of a given job."""
    queues, arena = farms.queues[lane], farms.arenas[0]
    return Farm(farms.servers, farms.deadlines, queues, job, farms.store, arena, farms.extras)


def build_farms(
    scenario: Scenario, lanes: int, details: bool, trace: Trace | None = None, threads: int = 1
) -> Farms:
    """Return farms with no jobs. Plain ones keep their jobs' `Details` only if asked to."""
    plain = is_plain(scenario)
    store = new_store(Details if plain else FullDetails, details or not plain)
    slots = len(store.departures)
    return (PlainFarms if plain else Farms)(
        servers=server_specs(scenario),
        deadlines=deadline_specs(scenario),
        queues=(Queue if plain else FullQueue).zeros(lanes, scenario.num_servers),
        jobs=Job.zeros(lanes) if plain else full_jobs(lanes),
        store=store,
        arenas=new_arenas(scenario.num_servers, lanes, threads),
        extras=cast(Any, None) if plain else build_extras(scenario, trace, lanes, slots),
    )


def grown(farms: Farms) -> Farms:
    """Return the same farms, with twice as many slots for their jobs."""
    store = Store(*map(doubled, farms.store))
    farms = farms._replace(store=store, arenas=dealt(farms.arenas, len(store.departures)))
    if isinstance(farms, PlainFarms):
        return farms
    return farms._replace(extras=farms.extras._replace(present=doubled(farms.extras.present)))


def for_thread(farms: Farms, number: int) -> Farms:
    """Return the same farms with an arena and scratch of their own, to step some of the lanes."""
    farms = farms._replace(arenas=farms.arenas[number:])
    if isinstance(farms, PlainFarms):
        return farms
    scratch = {name: getattr(farms.extras, name).copy() for name in SCRATCH}
    return farms._replace(extras=farms.extras._replace(**scratch))
