"""What the generalist is told about a farm before a run. Formulas give all of it, with no search.

Every input is a ratio of two times or two costs, so the network knows nothing of units.
"""

import numpy as np

from dispatch_baselines.common.orders import best_value_first
from dispatch_baselines.theory.splits import cuts_at
from dispatch_env import JobClass, Scenario
from dispatch_env.engine.api import Array, Record, server_specs
from dispatch_env.scenario.amounts import WILDEST_SCV, mean_of, scv_of
from dispatch_env.scenario.distributions import Floats

SIZE_KNOTS = 32
_HIGHEST_LOAD, _MOST_SURPLUS, _FELT_SCV = 0.98, 255.0, 10.0
_USUAL_MISSES = 0.2  # the share of the deadlines' costs that counts towards the unit of cost
_GUARD = 20.0  # usual backlogs, beyond which a backlog soon outweighs any output of the network


class FarmConstants(Record):
    """The units, and the inputs that describe the whole farm."""

    per_time: float
    per_cost: float
    per_size: float
    per_holding_cost: float
    per_guard: float
    per_offered: float  # one over the work per unit time that the seen servers are offered
    holding_cost: float  # of the mean job
    load_odds: float
    servers: float
    size_scv: float
    burstiness: float
    holding_share: float


class ServerConstants(Record):
    """The inputs that describe one server. Its `place` is that in `best_value_first`."""

    place: int
    capacity: float
    crowding: float  # the jobs that a unit of time more in its backlog would delay
    speed: float
    capacity_before: float  # of the servers before it, over the offered work
    worth: float  # what using it as well as those saves in delay
    surplus: float  # what it takes to keep it in use, over that saving
    setup: float
    timeout: float
    idle_cost: float
    wake_cost: float
    energy: float


class DeadlineConstants(Record):
    """A deadline, for the jobs still to come."""

    job_class: int
    limit: float
    own_share: float  # of a job's own service time that counts towards it: 0 or 1
    mean_size: float
    cost: float  # per job of any class


def constants_of(model: Scenario, gap_scv: float) -> tuple[Array, Array, Array, Floats]:
    """Return the constants of the farm, its servers and its deadlines, and the sizes' knots.

    Below the knots lie equal shares of the work.
    """
    specs, order = server_specs(model), np.array(best_value_first(model))
    capacities = np.repeat(
        [model.effective_speed(kind) for kind in model.servers], [k.count for k in model.servers]
    )
    speeds = capacities / specs["cores"]
    time = model.mean_size * capacities.sum() / (capacities @ speeds)
    size_scv = min(model.size_moment(2) / model.mean_size**2 - 1, WILDEST_SCV)
    size_scv, load = max(size_scv, 0.0), min(model.load, _HIGHEST_LOAD)
    shares, offered = np.array(model.class_shares), load * capacities.sum()
    holding = float(shares @ [_holding_cost(job, time) for job in model.jobs])
    deadlines = _deadlines(model)
    energies = specs["busy_cost"] * model.mean_size / capacities
    cost = holding * time + _USUAL_MISSES * deadlines["cost"].sum()
    cost = cost + energies @ capacities / capacities.sum() or 1.0

    rate = offered / model.mean_size
    variation = (min(gap_scv, _FELT_SCV) + min(size_scv, _FELT_SCV)) / 2
    savings = np.empty(len(specs))
    chances, waits = _shared_queues(model, capacities[order], specs["cores"][order], variation)
    savings[order] = rate * _savings(chances, waits, holding, deadlines, time)
    upkeep = _upkeep(specs, rate * capacities / capacities.sum())
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        surplus = np.where(upkeep > 0, np.minimum(upkeep / savings, _MOST_SURPLUS), 0.0)
    in_use = max(capacities[surplus < 1].sum(), offered / _HIGHEST_LOAD)

    servers = ServerConstants.zeros(len(specs))
    servers["place"][order] = np.arange(len(specs))
    servers["capacity"], servers["speed"] = capacities, speeds * time / model.mean_size
    servers["crowding"] = rate * capacities / (in_use - offered)
    servers["capacity_before"][order] = (capacities[order].cumsum() - capacities[order]) / offered
    servers["worth"] = np.minimum(8 * savings * time / cost, _MOST_SURPLUS)
    servers["surplus"], servers["energy"] = surplus, 4 * np.maximum(energies, 0) / cost
    servers["setup"], servers["timeout"] = specs["setup"] / time, specs["timeout"] / time
    servers["idle_cost"] = 4 * np.maximum(specs["idle_cost"], 0) * time / cost
    servers["wake_cost"] = (specs["busy_cost"] * specs["setup"] + specs["switch_cost"]) / cost
    usual_backlog = specs["setup"].max() + time * (1 + size_scv) / (1 - load)
    farm = {
        "per_time": 1 / time,
        "per_cost": 1 / cost,
        "per_size": 1 / model.mean_size,
        "per_holding_cost": 1 / (holding or 1.0),
        "per_guard": 1 / (_GUARD * usual_backlog),
        "per_offered": len(specs) / (offered * model.num_choices),
        "holding_cost": holding,
        "load_odds": offered / (in_use - offered),
        "servers": min(np.count_nonzero(surplus < 1), model.num_choices, 64),
        "size_scv": size_scv,
        "burstiness": min(gap_scv, _FELT_SCV),
        "holding_share": 4 * holding * time / cost,
    }
    knots = [cut.size for cut in cuts_at(model, np.arange(1, SIZE_KNOTS) / SIZE_KNOTS)]
    return FarmConstants.array([farm]), servers, deadlines, np.array([0.0, *knots])


def gap_scv_of(scenario: Scenario) -> float:
    """Return how bursty a scenario's arrivals are. It is 1 for a Poisson process."""
    mean, square = scenario.arrivals.batch_moments
    return mean * (scv_of(scenario.arrivals.gaps) + square / mean**2 - 1)


def _holding_cost(job: JobClass, time: float) -> float:
    """Return what a typical job of a class pays for one more unit of waiting."""
    factor, power = job.holding_cost_power_law
    squared = job.squared_wait_cost + job.squared_sojourn_cost
    return float(factor * job.size.moment(1) ** power + job.wait_cost + 2 * time * squared)


def _deadlines(model: Scenario) -> Array:
    rows = [
        {
            "job_class": index,
            "limit": deadline.limit,
            "own_share": deadline.sojourn is not None,
            "mean_size": job.size.moment(1),
            "cost": share * mean_of(deadline.cost),
        }
        for index, (share, job) in enumerate(zip(model.class_shares, model.jobs, strict=True))
        for deadline in job.deadlines
    ]
    return DeadlineConstants.array(rows)


def _shared_queues(
    model: Scenario, capacities: Floats, cores: Array, variation: float
) -> tuple[Floats, Floats]:
    """Return the chance of waiting, and the mean wait if so, on the first 1, 2, … servers.

    They share one queue, as in Sakasegawa's approximation of the M/G/k queue. The chance is NaN
    where they cannot keep up.
    """
    loads = min(model.load, _HIGHEST_LOAD) * capacities.sum() / capacities.cumsum()
    loads = np.where(loads < 1, loads, np.nan)
    chances = loads ** (np.sqrt(2 * (cores.cumsum() + 1)) - 1)
    return chances, max(variation, 0.1) * model.mean_size / (capacities.cumsum() * (1 - loads))


def _savings(
    chances: Floats, waits: Floats, holding: float, deadlines: Array, time: float
) -> Floats:
    """Return what each server saves per job, if it joins all those before it."""
    costs = holding * waits
    for deadline in deadlines:
        slack = max(deadline["limit"] - deadline["own_share"] * time, deadline["limit"] / 2)
        costs = costs + deadline["cost"] * np.exp(-slack / waits)
    costs = chances * costs
    without = np.append(np.nan, costs[:-1])
    return np.where(np.isnan(without), np.inf, np.maximum(without - costs, 0.0))


def _upkeep(specs: Array, rates: Floats) -> Floats:
    """Return what each server costs per unit time for idling and waking, at a rate of jobs."""
    sleeps = np.exp(-rates * specs["timeout"])
    wake_ups = sleeps * rates / (1 + sleeps * rates * specs["setup"])
    waking = wake_ups * (specs["busy_cost"] * specs["setup"] + specs["switch_cost"])
    return np.asarray(waking + specs["idle_cost"] * (1 - sleeps) * (1 - wake_ups * specs["setup"]))
