"""Telling whether any queue drifts upward."""

import numpy as np
from scipy import special

from dispatch_env.engine.record import Array
from dispatch_env.evaluation.plan import gap_scv
from dispatch_env.evaluation.runs import Outcome
from dispatch_env.scenario.model import Scenario

_FALSE_ALARMS = 1e-5
_RUNAWAY_DEVIATIONS = 6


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
    return np.asarray(drifts)


def chance_variation(usage: Array, scenario: Scenario) -> Array:
    """Return the standard deviation of the work that each server was sent, in each replication."""
    return np.asarray(np.sqrt((1 + gap_scv(scenario)) * usage["squared_work"]))
