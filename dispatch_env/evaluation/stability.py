"""Telling whether a run was unstable, which is when some server's backlog drifts upward."""

import numpy as np
from scipy import special

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.state.specs import distinct_servers, server_specs
from dispatch_env.evaluation.runs import Measurements, TraceBatches
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, arrives_at_once, exceeds_capacity

_FALSE_ALARMS = 1e-5
_RUNAWAY_DEVIATIONS = 6
_LARGE_FARM, _PLAIN_RISE = 100, 2.0  # servers, and standard errors
_MANY, _LEAST_EXCESS = 10, 0.001
_REPLAY_DEVIATIONS, _MOST_LEFT_OUT = 2, 5  # and batches


def drifting_servers(measured: Measurements, scenario: Scenario) -> Array:
    """Return, for each server, whether its backlog drifts upward.

    A stable backlog is as likely to end lower as higher. So it drifts if it rose on average over
    the replications, by a t-test; or if in any one of them it rose by far more than the chance
    variation in the work that it was sent. The second finds a queue that seldom runs away.
    """
    growth = measured.growth
    usage = measured.statistics.usage
    variation = np.hypot(chance_variation(usage, scenario), _from_bursts(measured, scenario))
    drifts = np.any(growth > _RUNAWAY_DEVIATIONS * variation, axis=0)
    if len(growth) > 1:
        # With little randomness all replications agree, even on a rise that is part of a cycle.
        drifts |= _is_positive(growth, at_least=variation.mean(axis=0) / 2)
        drifts |= _overloaded_kinds(measured, scenario)
    if (scenario.num_managed or scenario.arrivals.varies) and _farm_drifts(measured, scenario):
        drifts |= growth.mean(axis=0) >= growth.mean()
    return np.asarray(drifts)


def _farm_drifts(measured: Measurements, scenario: Scenario) -> bool:
    """Return whether the backlogs together rose by far more than chance, over all replications.

    This finds too few held servers, even where long periods leave only a few replications.
    """
    own = (chance_variation(measured.statistics.usage, scenario) ** 2).sum()
    common = (_from_bursts(measured, scenario).sum(axis=1) ** 2).sum()  # which hit all servers
    return bool(measured.growth.sum() > _RUNAWAY_DEVIATIONS * np.sqrt(own + common))


def _from_bursts(measured: Measurements, scenario: Scenario) -> Array:
    """Return the standard deviation that bursts add to the work which each server was sent."""
    work, bursts = measured.statistics.usage["service_time"], scenario.arrivals.bursts
    if bursts is None:
        return np.zeros(work.shape)
    time = np.maximum(measured.watched, bursts.length)[:, None]
    return np.asarray(work * np.sqrt(bursts._variance_rate / time))


def _overloaded_kinds(measured: Measurements, scenario: Scenario) -> Array:
    """Return whether each server is one of many that are together sent more than they can serve.

    In a large farm, no one server gets enough jobs to show a drift.
    """
    specs, served = server_specs(scenario), measured.statistics.usage["service_time"]
    kinds, counts = specs["kind"], np.bincount(specs["kind"])
    times = np.array([np.bincount(kinds, row / specs["availability"]) for row in served]) / counts
    excess = times - measured.watched[:, None]
    is_overloaded = _is_positive(excess, at_least=_LEAST_EXCESS * measured.watched.mean())
    return np.asarray((is_overloaded & (counts >= _MANY))[kinds])


def _is_positive(samples: Array, at_least: Array | float) -> Array:
    """Return which columns have a mean above 0 by a t-test, and also above `at_least`."""
    rows, tests = samples.shape
    threshold = -special.stdtrit(rows - 1, _FALSE_ALARMS / tests)
    error = samples.std(axis=0, ddof=1) / np.sqrt(rows)
    return np.asarray(samples.mean(axis=0) > np.maximum(threshold * error, at_least))


def overloaded_in_replay(replay: TraceBatches, workload: Workload) -> Array:
    """Return, for each server, whether a replay sent it work faster than it can serve.

    One replay cannot tell a drift from a burst, so the test is on the work sent. That must exceed
    the trace's length by more than chance, and by more than the backlog that even one server with
    the whole farm's speed would be left with. So neither a long job nor a burst at the end counts.

    A huge job could hide an overload, so the test is repeated without the batches that have those.
    """
    scenario = workload.scenario
    availability, durations = server_specs(scenario)["availability"], replay.durations
    sent_so_far = replay.usage["service_time"] / availability
    overloaded = np.zeros(scenario.num_servers, bool)
    if arrives_at_once(workload.trace) or sent_so_far.max() <= durations.sum():
        return overloaded
    sent = np.diff(sent_so_far, axis=0, prepend=0.0)
    squares = np.diff(replay.usage["squared_work"] / availability**2, axis=0, prepend=0.0)
    pooled = replay.work / scenario.total_speed
    if exceeds_capacity(workload):  # the excess is for the policy to shed
        pooled[:] = 0
    kept = np.ones(len(durations))
    for batch in np.argsort(-squares.max(axis=1))[: _MOST_LEFT_OUT + 1]:
        unavoidable = max(np.cumsum((kept * pooled - durations)[::-1]).max(), 0.0)
        excess = kept @ sent - durations.sum() - unavoidable
        overloaded |= excess > _REPLAY_DEVIATIONS * np.sqrt(kept @ squares)
        kept[batch] = 0
    return overloaded


def is_close_to_overload(replay: TraceBatches, scenario: Scenario) -> bool:
    """Return whether only chance may have kept some server's load in a replay below 1."""
    usage, availability = replay.usage[-1], server_specs(scenario)["availability"]
    most = usage["service_time"] + _RUNAWAY_DEVIATIONS * np.sqrt(usage["squared_work"])
    return bool((most / availability).max() >= replay.durations.sum())


def may_be_filling(measured: Measurements) -> bool:
    """Return whether the farm may not have reached its steady state when the counting began.

    Only a large one can show that it had: its total backlog varies so little that a rise is plain.
    """
    replications, servers = measured.growth.shape
    if servers < _LARGE_FARM or replications < _MANY:
        return True
    rises = measured.growth.sum(axis=1)
    return bool(rises.mean() > _PLAIN_RISE * rises.std(ddof=1) / np.sqrt(replications))


def chance_variation(usage: Array, scenario: Scenario) -> Array:
    """Return the standard deviation of the work that each server was sent, in each replication.

    That of the work which its breakdowns kept it from doing is included.
    """
    kinds = distinct_servers(scenario)
    rates = np.array([kind.breakdowns._variance_rate if kind.breakdowns else 0.0 for kind in kinds])
    down = rates[server_specs(scenario)["kind"]] * usage["service_time"]
    return np.asarray(np.sqrt((1 + scenario.arrivals._dispersion) * usage["squared_work"] + down))
