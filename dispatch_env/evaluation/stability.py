"""Telling whether any queue drifts upward."""

import numpy as np
from scipy import special

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.state.specs import distinct_servers, server_specs
from dispatch_env.evaluation.runs import Outcome, Replay
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace
from dispatch_env.workload import Workload, exceeds_capacity, is_batch

_FALSE_ALARMS = 1e-5
_RUNAWAY_DEVIATIONS = 6
_LARGE_FARM, _PLAIN_RISE = 100, 2.0  # servers, and standard errors
_MANY, _LEAST_EXCESS = 10, 0.001
_REPLAY_DEVIATIONS, _MOST_LEFT_OUT = 2, 5  # and batches


def drifting_servers(outcome: Outcome, scenario: Scenario) -> Array:
    """Return, for each server, whether its backlog drifts upward.

    A stable backlog is as likely to end lower as higher. So it drifts if it rose on average over
    the replications, by a t-test; or if in any one of them it rose by far more than the chance
    variation in the work that it was sent. The second finds a queue that seldom runs away.
    """
    growth = outcome.growth
    replications, servers = growth.shape
    variation = chance_variation(outcome.statistics.usage, scenario)
    drifts = np.any(growth > _RUNAWAY_DEVIATIONS * variation, axis=0)
    if replications > 1:
        threshold = -special.stdtrit(replications - 1, _FALSE_ALARMS / servers)
        error = growth.std(axis=0, ddof=1) / np.sqrt(replications)
        # With little randomness all replications agree, even on a rise that is part of a cycle.
        drifts |= growth.mean(axis=0) > np.maximum(threshold * error, variation.mean(axis=0) / 2)
        drifts |= _overloaded_kinds(outcome, scenario)
    return np.asarray(drifts)


def _overloaded_kinds(outcome: Outcome, scenario: Scenario) -> Array:
    """Return whether each server is one of many that are together sent more than they can serve.

    In a large farm, no one server gets enough jobs to show a drift.
    """
    specs, served = server_specs(scenario), outcome.statistics.usage["service_time"]
    kinds, replications = specs["kind"], len(served)
    counts = np.bincount(kinds)
    times = np.array([np.bincount(kinds, row / specs["availability"]) for row in served]) / counts
    excess = times - outcome.watched[:, None]
    threshold = -special.stdtrit(replications - 1, _FALSE_ALARMS / len(counts))
    error = excess.std(axis=0, ddof=1) / np.sqrt(replications)
    least = _LEAST_EXCESS * outcome.watched.mean()
    return np.asarray(
        (excess.mean(axis=0) > np.maximum(threshold * error, least))[kinds]
        & (counts[kinds] >= _MANY)
    )


def overloaded_in_replay(replay: Replay, scenario: Scenario, trace: Trace, counts: Array) -> Array:
    """Return, for each server, whether a replay sent it work faster than it can serve.

    One replay cannot tell a drift from a burst, so the test is on the work sent. That must exceed
    the trace's length by more than chance, and by more than the backlog that even one server with
    the whole farm's speed would be left with. So neither a long job nor a burst at the end counts.

    A huge job could hide an overload, so the test is repeated without the batches that have those.
    """
    availability, durations = server_specs(scenario)["availability"], replay.durations
    sent_so_far = replay.usage["service_time"] / availability
    overloaded = np.zeros(scenario.num_servers, bool)
    if is_batch(trace) or sent_so_far.max() <= durations.sum():
        return overloaded
    sent = np.diff(sent_so_far, axis=0, prepend=0.0)
    squares = np.diff(replay.usage["squared_work"] / availability**2, axis=0, prepend=0.0)
    pooled = np.add.reduceat(trace.sizes, np.cumsum(counts) - counts) / scenario.total_speed
    if exceeds_capacity(Workload(scenario, trace)):  # the excess is for the policy to shed
        pooled[:] = 0
    kept = np.ones(len(counts))
    for batch in np.argsort(-squares.max(axis=1))[: _MOST_LEFT_OUT + 1]:
        unavoidable = max(np.cumsum((kept * pooled - durations)[::-1]).max(), 0.0)
        excess = kept @ sent - durations.sum() - unavoidable
        overloaded |= excess > _REPLAY_DEVIATIONS * np.sqrt(kept @ squares)
        kept[batch] = 0
    return overloaded


def is_close_to_overload(replay: Replay, scenario: Scenario) -> bool:
    """Return whether only chance may have kept some server's load in a replay below 1."""
    usage, availability = replay.usage[-1], server_specs(scenario)["availability"]
    most = usage["service_time"] + _RUNAWAY_DEVIATIONS * np.sqrt(usage["squared_work"])
    return bool((most / availability).max() >= replay.durations.sum())


def may_be_filling(outcome: Outcome) -> bool:
    """Return whether the farm may not have reached its steady state when the counting began.

    Only a large one can show that it had: its total backlog varies so little that a rise is plain.
    """
    replications, servers = outcome.growth.shape
    if servers < _LARGE_FARM or replications < _MANY:
        return True
    rises = outcome.growth.sum(axis=1)
    return bool(rises.mean() > _PLAIN_RISE * rises.std(ddof=1) / np.sqrt(replications))


def chance_variation(usage: Array, scenario: Scenario) -> Array:
    """Return the standard deviation of the work that each server was sent, in each replication.

    That of the work which its breakdowns kept it from doing is included.
    """
    kinds = distinct_servers(scenario)
    rates = np.array([kind.breakdowns._variance_rate if kind.breakdowns else 0.0 for kind in kinds])
    down = rates[server_specs(scenario)["kind"]] * usage["service_time"]
    return np.asarray(np.sqrt((1 + scenario.arrivals._dispersion) * usage["squared_work"] + down))
