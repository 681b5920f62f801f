"""The scenario that theory is applied to, where the dispatcher sees estimates."""

import functools
import math

import numpy as np

from dispatch_baselines.estimates.calibration import calibration_of, mean_sizes
from dispatch_baselines.estimates.pairs import bin_starts, fixed_factors, pairs_by_class
from dispatch_env import Discrete, Distribution, Scenario, Trace, Workload
from dispatch_env.engine.api import calibrated_size
from dispatch_env.information import with_sizes_seen
from dispatch_env.scenario.distributions import Floats

_LEVELS = np.arange(1, 2000) / 2000


def as_estimated(model: Scenario, workload: Workload, corrected: bool) -> Scenario:
    """Return a model whose sizes are distributed as a workload's estimates are, and are seen.

    Its load stays the true one. So where the estimates are too large on the whole, and are not
    corrected, its jobs come that much more slowly.
    """
    if not model.sees_estimates:
        return model
    sizes = _as_seen(workload.scenario, workload.trace, corrected)
    jobs = tuple(
        job.model_copy(update={"size": size or job.size, "estimate_factor": None})
        for job, size in zip(model.jobs, sizes, strict=True)
    )
    seen = with_sizes_seen(model).model_copy(update={"jobs": jobs})
    if not math.isfinite(model.load) or not any(sizes):
        return seen
    rate = {"rate": model.arrival_rate / model.arrivals.mean_batch, "load": None}
    arrivals = model.arrivals.model_copy(update=rate)
    return seen.model_copy(update={"arrivals": arrivals}).at_load(model.load)


@functools.lru_cache(maxsize=8)
def _as_seen(scenario: Scenario, trace: Trace | None, corrected: bool) -> list[Distribution | None]:
    """Return the distribution of what is seen of each class, or None if that is its sizes."""
    workload = Workload(scenario, trace)
    tables, seen = calibration_of(workload), list[Distribution | None]()
    for index, (pairs, factor) in enumerate(
        zip(pairs_by_class(workload), fixed_factors(workload), strict=True)
    ):
        values, starts = pairs.estimates, bin_starts(pairs, _LEVELS, 1)
        if factor == 1 or (factor and corrected):
            seen.append(None)
        elif len(np.unique(values)) <= len(_LEVELS):  # a cut may fall right on one of these
            values, places = np.unique(values, return_inverse=True)
            shown = [calibrated_size(tables.ravel(), index, each, 0.0) for each in values]
            weights = np.bincount(places, pairs.weights).astype(float)
            seen.append(_discrete(np.array(shown) if corrected else values, weights))
        else:
            values = mean_sizes(tables[index], values) if corrected else values
            weights = np.add.reduceat(pairs.weights, starts)
            seen.append(
                _discrete(np.add.reduceat(pairs.weights * values, starts) / weights, weights)
            )
    return seen


def _discrete(values: Floats, weights: Floats) -> Discrete:
    return Discrete.model_construct(values=tuple(values.tolist()), weights=tuple(weights.tolist()))
