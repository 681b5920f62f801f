"""Ranking results that were measured on the same jobs, with their paired differences."""

import math
from dataclasses import replace

import numpy as np

from dispatch_env.evaluation.result import Comparison, Result, half_width
from dispatch_env.slo import read_slo

# Of an SLO's half-width. A tuned rule keeps so far within the limit, to meet it on other jobs too.
_SLO_MARGIN = 1.5


def ranked(results: list[Result], optimum: Result | None) -> list[Result]:
    """Return the results of the same jobs in order, with their differences and any gaps."""
    if optimum is not None:
        results = [with_gap(optimum, result) for result in results]
    results = sorted(results, key=_place)
    if results and results[0].meets_slo is False:  # none does, so the nearest leads
        results.sort(key=lambda each: (each.reference, not each.stable, each.slo_value))
    return Comparison(paired_with(results[0], result) for result in results)


def _place(result: Result) -> tuple[bool, bool, bool, float]:
    return result.reference, not result.stable, result.meets_slo is False, result.cost_per_job


def slo_excess(result: Result, is_cautious: bool = True) -> float:
    """Return the share by which a result is above its SLO's limit, or 0 if it has none or is not.

    Tuning and training rank by this before the cost. If cautious, it leaves a margin for noise.
    """
    if (slo := read_slo(result.slo)) is None or result.slo_value is None:
        return 0.0
    value = result.slo_value + is_cautious * _SLO_MARGIN * (result.slo_ci95 or 0.0)
    return max(value / slo.limit - 1, 0.0)


def paired_with(best: Result, result: Result) -> Result:
    """Return a result with its difference from another that was measured on the same jobs."""
    if len(result.samples) == len(best.samples):
        spread = half_width(np.subtract(result.samples, best.samples).tolist())
    else:  # on a large farm, a run with more jobs has more replications
        spread = math.hypot(result.ci95, best.ci95)
    difference = result.cost_per_job - best.cost_per_job
    return replace(result, difference=difference, difference_ci95=spread)


def with_gap(optimum: Result, result: Result) -> Result:
    """Return a result with its gap to the optimal policy's on the same jobs, unless that is 0."""
    paired, least = paired_with(optimum, result), optimum.cost_per_job
    if not least or paired.difference is None or paired.difference_ci95 is None:
        return result
    return replace(result, gap=paired.difference / least, gap_ci95=paired.difference_ci95 / least)
