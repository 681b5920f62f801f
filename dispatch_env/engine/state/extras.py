"""The arrays for everything beyond plain first-come, first-served servers.

A farm that uses none of it has no `Extras`, and is compiled without the code that reads them.
"""

import functools
from operator import attrgetter
from typing import Any, NamedTuple, cast

import numpy as np

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.state.pool import Pool, build_pool
from dispatch_env.engine.state.specs import class_specs, distinct_servers, server_specs
from dispatch_env.engine.state.storage import CYCLES, Cycle
from dispatch_env.engine.state.views import is_imperfect
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.modulation import Modulator, build_modulator
from dispatch_env.engine.streams.querying import pack_query
from dispatch_env.engine.streams.randomness import Stream
from dispatch_env.engine.streams.sampling import draw, pack_samplers
from dispatch_env.scenario.amounts import distribution_of, is_random, reaching
from dispatch_env.scenario.distributions import Distribution
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.servers import Breakdowns, Server
from dispatch_env.workload import Workload, rate_varies, usual_size

_PLAIN_SETTINGS = {"count", "speed", "setup", "power", "running_cost", "idle_cost", "off_cost"}
_OTHER_SETTINGS = attrgetter(*(key for key in Server.model_fields if key not in _PLAIN_SETTINGS))
_DEFAULTS = _OTHER_SETTINGS(Server())
_KNOTS = 512
_NO_BREAKDOWNS = Breakdowns(up=1.0, down=1.0)  # fills the samplers of a reliable kind


class Features(Record):
    """What the farm as a whole uses, and where its samplers are."""

    hides_sizes: bool
    hides_holding_costs: bool
    hides_queues: bool
    hides_breakdowns: bool
    usual_size: float
    has_batches: bool
    keeps_batches_whole: bool
    has_dedicated_streams: bool
    has_time_costs: bool  # whether any job pays for its times besides its holding cost
    first_factor: int  # the samplers are each kind's setup, its factor for each class,
    first_penalty: int  # each deadline's cost,
    first_period: int  # and then each kind's up and down periods


class Extras(NamedTuple):
    """The extra arrays of a farm that is not plain. All lanes share one `Extras`.

    Attributes:
        features: One `Features`.
        classes: The `ClassSpec`s.
        samplers: The distributions of setups, size factors, deadline costs and breakdowns.
        atoms: Those samplers' atoms.
        ends: For each kind of server's setups, and then for each kind's down periods: ages, and
            E[length | length > age] at each.
        core_speeds: Relative speeds, where the farm is one server whose cores differ.
        query: The dispatcher's querying rule.
        queried: For each lane, the servers that it has drawn.
        cycles: For each lane and server, its `CYCLES`, if any server breaks down.
        present: For each slot of the store, room for a job of a server that reorders, if any does.
            With `Information`, as much room again follows for the dispatcher's copies.
        spare: Scratch: two jobs.
        free_at: Scratch: a time for each core, and then its carry.
        stream: Scratch: one `Stream`.
        modulator: The variation of the arrival rate. It is None unless the farm `is_varying`.
        pool: The managed servers. It is None unless the farm `is_varying`.
    """

    features: Array
    classes: Array
    samplers: Array
    atoms: Array
    ends: Array
    core_speeds: Array
    query: Array
    queried: Array
    cycles: Array
    present: Array
    spare: Array
    free_at: Array
    stream: Array
    modulator: Modulator
    pool: Pool


SCRATCH = ("spare", "free_at", "stream")


@subroutine
def draw_for(extras: Extras, key: np.uint64, sampler: int, server: int) -> float:
    """Draw something about the job with this key. It is the same whenever and whoever asks."""
    stream = extras.stream[0]
    randomness.seed_from(stream, key, sampler + server * extras.features[0].first_period)
    return draw(extras.samplers[sampler], extras.atoms, stream)


@inline
def expected_setup_left(extras: Extras, kind: int, age: float, slack: float) -> float:
    """Return E[S − age | S > age + slack] for the random setup time S of a kind of server."""
    return _expected_rest(extras.ends[kind], age + slack) + slack


@inline
def expected_down_left(extras: Extras, kind: int, age: float, slack: float) -> float:
    """Return E[D − age | D > age + slack] for the down period D of a kind of server."""
    return _expected_rest(extras.ends[len(extras.ends) // 2 + kind], age + slack) + slack


@inline
def _expected_rest(table: Array, age: float) -> float:
    ages, ends = table[0], table[1]
    right = np.searchsorted(ages, age, side="right")
    if right == len(ages):
        return float(ends[-1] - ages[-1])
    share = (age - ages[right - 1]) / (ages[right] - ages[right - 1])
    return float(ends[right - 1] + share * (ends[right] - ends[right - 1]) - age)


def is_plain(scenario: Scenario) -> bool:
    """Return whether a scenario can do without `Extras`, as long as its rate does not vary."""
    unusual_servers = scenario.num_managed or any(
        is_random(server.setup) or _OTHER_SETTINGS(server) != _DEFAULTS
        for server in distinct_servers(scenario)
    )
    unusual_jobs = any(
        job.has_delay_costs or any(is_random(d.cost) for d in job.deadlines)
        for job in scenario.jobs
    )
    sees_all = scenario.sees_sizes and scenario.dispatcher.query is None
    return sees_all and not (
        unusual_servers or unusual_jobs or scenario.arrivals.batch or scenario._has_own_deadlines
    )


def is_varying(workload: Workload) -> bool:
    """Return whether the arrival rate, or the number of servers that take jobs, varies in time."""
    return rate_varies(workload) or workload.scenario.num_managed > 0


@functools.lru_cache(maxsize=4)  # every replication asks again, and nothing writes to them
def _samplers(scenario: Scenario) -> tuple[Array, Array, dict[str, int]]:
    """Return the samplers, their atoms, and the `Features` that say where each group begins."""
    kinds, classes = distinct_servers(scenario), range(len(scenario.jobs))
    setups = [kind.setup for kind in kinds]
    factors = [kind.size_factor_for(job_class) for kind in kinds for job_class in classes]
    penalties = [deadline.cost for job in scenario.jobs for deadline in job.deadlines]
    breakdowns = [kind.breakdowns or _NO_BREAKDOWNS for kind in kinds]
    periods = [period for each in breakdowns for period in (each.up, each.down)]
    amounts = (*setups, *factors, *penalties, *periods)
    firsts = {
        "first_factor": len(setups),
        "first_penalty": len(setups) + len(factors),
        "first_period": len(amounts) - len(periods),
    }
    return *pack_samplers(list(map(functools.cache(distribution_of), amounts))), firsts


def build_extras(workload: Workload, jobs: Array, details: Array) -> Extras:
    """Return the extras for a workload, given its lanes' blank jobs and its store's details."""
    scenario, trace, lanes = workload.scenario, workload.trace, len(jobs)
    lines = server_specs(scenario)["reorders"].any() * (1 + is_imperfect(scenario))
    kinds, (samplers, atoms, firsts) = distinct_servers(scenario), _samplers(scenario)
    query = scenario.dispatcher.query
    features = {
        "hides_sizes": not scenario.sees_sizes,
        "hides_holding_costs": not scenario.sees_holding_costs,
        "hides_queues": not scenario.sees_queues,
        "hides_breakdowns": not scenario.sees_breakdowns,
        "usual_size": usual_size(workload),
        "has_batches": trace is None and scenario.arrivals.batch is not None,
        "keeps_batches_whole": trace is None and scenario.arrivals.keeps_batches_whole,
        "has_dedicated_streams": scenario.dedicated_rate > 0,
        "has_time_costs": any(job.has_time_costs for job in scenario.jobs),
    }
    awaited = [kind.setup if is_random(kind.setup) else None for kind in kinds]
    awaited += [kind.breakdowns.down if kind.breakdowns else None for kind in kinds]
    ends = np.zeros((len(awaited), 2, 2 * _KNOTS if any(awaited) else 0))
    for row, length in enumerate(awaited):
        if length is not None:
            ends[row] = _ends(distribution_of(length))
    return Extras(
        features=Features.array([features | firsts]),
        classes=class_specs(scenario),
        samplers=samplers,
        atoms=atoms,
        ends=ends,
        core_speeds=np.array(kinds[0].core_speeds, dtype=float),
        query=pack_query(query, scenario),
        queried=np.zeros((lanes, query.d if query else 0), np.int64),
        cycles=Cycle.zeros(lanes, scenario.num_servers * scenario.has_breakdowns, len(CYCLES)),
        present=np.zeros(lines * len(details), details.dtype),
        spare=np.zeros(2, details.dtype),
        free_at=np.zeros((2, max(kind.cores for kind in kinds))),
        stream=Stream.zeros(1),
        modulator=build_modulator(workload, lanes) if is_varying(workload) else cast(Any, None),
        pool=build_pool(scenario, jobs) if is_varying(workload) else cast(Any, None),
    )


@functools.lru_cache(maxsize=64)  # every replication asks again
def _ends(length: Distribution) -> Array:
    """Tabulate E[S | S > age] on both sides of each of many quantiles, since it may jump there."""
    body = np.linspace(0, 0.99, _KNOTS * 3 // 4, endpoint=False)
    tail = 1 - np.geomspace(0.01, 1e-8, _KNOTS // 4)
    quantiles = reaching(lambda age: length.partial_moment(0, age), np.concatenate([body, tail]))
    ages = np.sort(np.concatenate([np.nextafter(quantiles, 0), quantiles]))
    longer = 1 - length.partial_moment(0, ages)
    with np.errstate(divide="ignore", invalid="ignore"):
        ends = (length.moment(1) - length.partial_moment(1, ages)) / longer
    return np.array([ages, np.where(longer > 1e-10, np.maximum(ends, ages), ages)])
