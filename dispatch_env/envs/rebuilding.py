"""Turning observations back into farms that would show them.

An observation has only totals, so the jobs at a server are made up to give those totals. Where the
immediate cost of a decision would depend on more, `why_not_rebuilt` says so.
"""

from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.observer import Observer
from dispatch_env.engine.simulation import Simulation
from dispatch_env.engine.state.specs import Discipline, deadline_specs, server_specs
from dispatch_env.envs.initial_state import Placement, place
from dispatch_env.errors import InputError
from dispatch_env.information import has_old_view, uses_estimates
from dispatch_env.scenario.amounts import is_random
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload

Features = dict[str, Any]  # a server's feature has a column for each position

_MOST_JOBS = 10_000_000
_TINY, _MARGIN = 1e-9, 1e-6  # in units of time, and as a share: float32 shows neither
_TIMES = ("backlog", "idle", "service", "ahead", "presumed", "quiet", "deadline")
# The field of the `Layout` that scales each feature.
_FACTORS = dict.fromkeys(_TIMES, "per_time") | {
    "size": "per_size",
    "holding": "per_holding_cost",
    "holding_cost": "per_holding_cost",
    "gap": "per_gap",
    "speed": "per_speed",
    "kind": "per_kind",
}


def why_not_rebuilt(scenario: Scenario) -> str | None:
    """Return why a scenario's observations do not give back the farm, or None if they do."""
    classes = range(len(scenario.jobs))
    factors = (kind.size_factor_for(each) for kind in scenario.servers for each in classes)
    causes = {
        "with estimates it goes by each job at a server, and not by their sum": (
            uses_estimates(scenario)
        ),
        "the reports of an old view cannot be set from one": has_old_view(scenario),
        "the course of breakdowns cannot be set from one": (
            scenario.has_breakdowns and scenario.sees_breakdowns
        ),
        "a job's random size factors and penalties cannot be set from one": (
            (scenario.sees_sizes and any(map(is_random, factors)))
            or (scenario.sees_queues and deadline_specs(scenario)["is_random"].any())
        ),
        "on these servers a decision's cost depends on each job that is there": (
            scenario.sees_sizes and _needs_single_jobs(scenario)
        ),
    }
    return next((cause for cause, holds in causes.items() if holds), None)


def _needs_single_jobs(scenario: Scenario) -> bool:
    """Return whether jobs overtake each other in a way that `ahead` and `behind` do not sum up."""
    specs = server_specs(scenario)
    specs = specs[specs["reorders"]]
    ranked, several = specs["discipline"] != Discipline.FCFS, specs["cores"] > 1
    costs = {job.holding_cost for job in scenario.jobs}
    are_alike = len(costs) == 1 and isinstance(costs.pop(), float)
    has_other_costs = any(job.has_time_costs for job in scenario.jobs)
    costs_when_busy = specs["busy_cost"] + specs["idle_cost"] + specs["squared_backlog_cost"]
    return bool(
        specs["has_random_setup"].any()
        or np.isin(specs["discipline"], (Discipline.SPT, Discipline.SPTP)).any()
        or (several & (ranked | (costs_when_busy + specs["backlog_cost"] != 0))).any()
        or (ranked.any() and (has_other_costs or not are_alike))
    )


def rebuilt(workload: Workload, observer: Observer, rows: Array) -> tuple[Simulation, Array]:
    """Return a lane for each observation, and the server at each of its positions."""
    scenario = workload.scenario
    features = _quantities(observer, scenario, rows)
    simulation = Simulation(workload, len(rows), details=False)
    simulation.seed_all_alike(np.random.default_rng(0))
    simulation.restart(np.arange(len(rows)))
    servers = simulation.positions()
    if scenario.dispatcher.query is not None:
        servers = simulation.farms.extras.queried[:] = _queried(features, simulation.farms.servers)
        simulation.farms.jobs["is_queried"] = True
    if scenario.num_managed:
        simulation.farms.extras.pool.opens_at[:] = np.where(features["closed"] > 0.5, np.inf, 0.0)
    _set_job(simulation, features)
    if scenario.sees_queues:
        _fill_queues(simulation, features, servers, observer.time_unit)
    else:
        _set_decisions(simulation, features, servers)
    return simulation, servers


def _quantities(observer: Observer, scenario: Scenario, rows: Array) -> Features:
    """Return each feature by its name, without its scaling."""
    layout = observer.layout(scenario)[0]
    if layout["scaled"]:
        rows = np.exp2(np.minimum(rows, observer.upper_bounds(scenario).max())) - 1
    return {
        name: rows[:, at] / (layout[_FACTORS[name]] if name in _FACTORS else 1.0)
        for name, at in observer.columns(scenario).items()
    }


def _queried(features: Features, specs: Array) -> Array:
    """Return different servers of the kinds that are shown."""
    by_kind = np.argsort(specs["kind"], kind="stable")
    firsts, counts = np.unique(specs["kind"][by_kind], return_index=True, return_counts=True)[1:]
    name = "kind" if "kind" in features else "speed"
    values = specs["kind"] if name == "kind" else specs["speed"] * specs["cores"]
    kinds = np.abs(features[name][..., None] - values[by_kind[firsts]]).argmin(axis=-1)
    earlier = np.tril(kinds[:, :, None] == kinds[:, None, :], -1).sum(axis=-1)
    if (earlier >= counts[kinds]).any():
        raise InputError(
            "an observation shows more servers of one kind than the farm has. Use an env of the "
            "agent's scenario."
        )
    return np.asarray(by_kind[firsts[kinds] + earlier])


def _set_job(simulation: Simulation, features: Features) -> None:
    jobs, classes = simulation.farms.jobs, simulation.scenario.jobs
    if "size" in features:
        jobs["size"] = np.maximum(features["size"], _TINY * simulation.workload.mean_size)
    if "class" in features:
        jobs["job_class"] = features["class"].argmax(axis=1)
    factors, powers = np.array([job.holding_cost_power_law for job in classes])[jobs["job_class"]].T
    jobs["holding_cost"] = features.get("holding_cost", factors * jobs["size"] ** powers)
    if "batch" in features:
        jobs["followers"] = np.clip(np.rint(features["batch"]), 1, _MOST_JOBS) - 1
    for name in features.keys() & {"gap", "deadline"}:
        jobs[name] = features[name]


def _set_decisions(simulation: Simulation, features: Features, servers: Array) -> None:
    """Give a dispatcher that sees nothing its summary of its own decisions."""
    queues, now = simulation.farms.queues, simulation.farms.jobs["arrival"][:, None]
    at = np.arange(simulation.lanes)[:, None], servers
    queues["presumed_empty_at"][at] = now + features["presumed"]
    queues["sent_at"][at], queues["sent_load"][at] = now - features["quiet"], 1.0
    scenario, raw = simulation.scenario, Observer.of(simulation.workload, "raw", False)
    shown = simulation.observe(raw.layout(scenario), servers.copy(), len(raw.names(scenario)))
    decay = shown[:, raw.columns(scenario)["sent"]].astype(np.float64)  # since the latest job
    queues["sent_load"][at] = features["sent"] / np.where(decay > 0, decay, np.inf)


def _fill_queues(simulation: Simulation, features: Features, servers: Array, unit: float) -> None:
    """Give each server its jobs, or else the time for which it has been idle."""
    specs, nothing = simulation.farms.servers[servers], np.zeros(servers.shape)
    idle = features.get("idle", nothing)
    if "jobs" in features:
        jobs = np.minimum(np.rint(features["jobs"]), specs["capacity"])
    else:
        is_on = (features.get("off", nothing) < 0.5) & (specs["setup"] + specs["switch_cost"] > 0)
        jobs = 1.0 * ((features["backlog"] > 0) | (is_on & (idle == 0)))
    if jobs.sum() > _MOST_JOBS:
        raise InputError(
            f"the observations show {jobs.sum():.3g} jobs, and the limit is {_MOST_JOBS:,}. If the "
            'env has observation="raw", pass raw=True.'
        )
    backlog, setups = features.get("backlog", jobs * unit), nothing
    groups = [(jobs, backlog)]
    if "ahead" in features:
        service = features.get("service", simulation.farms.jobs["size"][:, None] / specs["speed"])
        setups, groups = _overtaking(features, specs, jobs, service)
    usual = simulation.farms.jobs["holding_cost"][:, None]
    holding = features.get("holding", usual * jobs) / np.maximum(jobs, 1)

    counts, totals = (np.stack(each, axis=-1) for each in zip(*groups, strict=True))
    times = np.maximum(totals / np.maximum(counts, 1), _TINY * unit)
    table = Placement.zeros(*counts.shape)
    table["lane"], table["server"] = np.arange(len(table))[:, None, None], servers[..., None]
    table["size"] = table["remaining"] = times * specs["speed"][..., None]
    table["holding_cost"] = holding[..., None]
    placements = np.repeat(table.ravel(), counts.ravel().astype(np.int64))
    firsts = (np.cumsum(jobs) - jobs.ravel())[jobs.ravel() > 0].astype(np.int64)
    placements["setup"][firsts] = setups[jobs > 0]
    place(simulation, placements)

    lanes, positions = at = np.nonzero((idle > 0) & (jobs == 0))
    empty_for = np.maximum(specs["timeout"] - idle, 0.0)[at]
    empty_at = simulation.farms.jobs["arrival"][lanes] - empty_for
    simulation.farms.queues["empty_at"][lanes, servers[lanes, positions]] = empty_at


def _overtaking(
    features: Features, specs: Array, jobs: Array, service: Array
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Return setups and groups of equal jobs that give the features `ahead` and `behind`.

    A group is a number of jobs and their total service time.
    """
    backlog, ahead, behind = features["backlog"], features["ahead"], features["behind"]
    cores, none = specs["cores"], np.zeros(jobs.shape)

    # Under FCFS on several cores, one of them is free after `ahead`, and the others are no sooner.
    waits = jobs >= cores
    first, others = 1.0 * waits, np.minimum(jobs, cores) - waits
    work = np.where(waits, backlog * cores - ahead, (backlog - ahead) * cores)
    fcfs = (ahead * ~waits, first, ahead * waits, others, work)

    # Under processor sharing, `behind` sums the jobs' times, each cut off at the arriving job's.
    shared = behind * service
    setup = np.maximum(ahead - shared, 0.0) * (specs["setup"] > 0)
    long = 1.0 * ((backlog - setup - shared > 0) & (behind > 1 - _MARGIN) & (jobs > 0))
    short = shared - long * service
    sharing = (setup, jobs - long, short, long, backlog - setup - short)

    # Under SRPT `behind` jobs are longer than the arriving one. Under LCFS all yield to it.
    longer = np.minimum(np.rint(behind), jobs)
    shorter = np.minimum(ahead, (jobs - longer) * service * (1 - _MARGIN))
    least = longer * service * (1 + _MARGIN) * (specs["discipline"] == Discipline.SRPT)
    setup = (ahead - shorter) * (specs["setup"] > 0)
    ranked = (setup, jobs - longer, shorter, longer, np.maximum(backlog - ahead, least))

    cases = [specs["discipline"] == Discipline.FCFS, specs["discipline"] == Discipline.PS]
    parts = zip(fcfs, sharing, ranked, strict=True)
    setups, few, little, more, much = (np.select(cases, each[:2], each[2]) for each in parts)
    return setups, [(few, little), (more, much), (jobs - few - more, none)]
