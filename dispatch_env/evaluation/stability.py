"""Telling whether any queue drifts upward."""

import numpy as np
from scipy import special

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.layout.specs import distinct_servers, server_specs
from dispatch_env.evaluation.plan import dispersion
from dispatch_env.evaluation.runs import Outcome
from dispatch_env.scenario.model import Scenario

_FALSE_ALARMS = 1e-5
_RUNAWAY_DEVIATIONS = 6
_LARGE_FARM, _PLAIN_RISE = 100, 2.0  # servers, and standard errors
_MANY, _LEAST_EXCESS = 10, 0.001


def drifting_servers(outcome: Outcome, scenario: Scenario) -> Array:
    """Return, for each server, whether its backlog drifts upward.

    A stable backlog is as likely to end lower as higher. So it drifts if it rose on average over
    the replications, by a t-test; or if in any one of them it rose by far more than the chance
    variation in the work that it was sent. The second finds a queue that seldom runs away.
    """
    growth = outcome.growth
    replications, servers = growth.shape
    variation = chance_variation(outcome.books.usage, scenario)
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
    specs, served = server_specs(scenario), outcome.books.usage["service_time"]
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
    return np.asarray(np.sqrt((1 + dispersion(scenario)) * usage["squared_work"] + down))
