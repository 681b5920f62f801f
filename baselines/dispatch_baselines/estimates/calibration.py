"""The correction of estimates: the mean size, and the mean work left, of a job that has one.

That takes out their bias, and also shrinks them towards the mean as far as they are noisy. Jobs are
put into bins by their estimates, and the engine interpolates between the bins' means.
"""

import functools

import numpy as np

from dispatch_baselines.estimates.pairs import (
    Pairs,
    bin_starts,
    fixed_factors,
    pairs_by_class,
    pooled,
)
from dispatch_env import Scenario, Trace, Workload
from dispatch_env.engine.api import CALIBRATION_ROWS, CALIBRATION_SERVED
from dispatch_env.scenario.distributions import Floats
from dispatch_env.workload import model_of

_FEWEST_JOBS, _FEWEST_SURVIVORS = 30, 5  # of a log, for a mean to rest on
_LEVELS = np.sin(np.linspace(0, np.pi / 2, CALIBRATION_ROWS + 1)[1:-1]) ** 2  # finer at both ends


def calibration_of(workload: Workload) -> Floats:
    """Return the table with which `on_calibrated` corrects a workload's estimates."""
    return _calibration(workload.scenario, workload.trace)


@functools.lru_cache(maxsize=8)  # every policy, and every candidate of a search, asks again
def _calibration(scenario: Scenario, trace: Trace | None) -> Floats:
    workload = Workload(scenario, trace)
    classes, factors = pairs_by_class(workload), fixed_factors(workload)
    classes.append(pooled(classes, model_of(workload).class_shares))
    factors.append(factors[0] if len(set(factors)) == 1 else None)
    tables = zip(classes, factors, strict=True)
    return np.array([_fitted(pairs) if f is None else _exact(f) for pairs, f in tables])


def mean_sizes(table: Floats, estimates: Floats) -> Floats:
    """Return what one class's table makes of some estimates, as the engine does."""
    knots, ratios = table[:, 0], table[:, 1]
    within = np.clip(estimates, knots[0], knots[-1])
    return np.asarray(np.interp(within, knots, knots * ratios) * estimates / within)


def _exact(factor: float) -> Floats:
    row = [2.0**-40, 1 / factor, *np.maximum(1 - CALIBRATION_SERVED, 0)]
    return np.tile(row, (CALIBRATION_ROWS, 1))


def _fitted(pairs: Pairs) -> Floats:
    starts = bin_starts(pairs, _LEVELS, _FEWEST_JOBS)

    def sums(values: Floats) -> Floats:
        return np.add.reduceat(pairs.weights * values, starts)

    table = np.ones((len(starts), 2 + len(CALIBRATION_SERVED)))
    table[:, 0] = sums(pairs.estimates) / sums(np.ones(1))
    table[:, 1] = sums(pairs.sizes) / sums(pairs.estimates)
    table[:, 1] *= (
        pairs.weights @ pairs.sizes / (pairs.weights @ mean_sizes(table, pairs.estimates))
    )
    relative = pairs.sizes / mean_sizes(table, pairs.estimates)
    for column, served in enumerate(CALIBRATION_SERVED[1:], start=3):
        survivors, left = sums(relative > served), sums(np.maximum(relative - served, 0))
        is_known = survivors > (_FEWEST_SURVIVORS - 0.5) * pairs.grain
        table[:, column] = table[:, column - 1] if served > 1 else 1 - served
        np.divide(left, survivors, out=table[:, column], where=is_known)
    return np.pad(table, ((0, CALIBRATION_ROWS - len(table)), (0, 0)), "edge")
