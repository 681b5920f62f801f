"""Ranking results that were measured on the same jobs, with their paired differences."""

import math
from dataclasses import replace

import numpy as np

from dispatch_env.evaluation.result import Comparison, Result, half_width


def ranked(results: list[Result], optimum: Result | None) -> list[Result]:
    """Return the results of the same jobs in order, with their differences and any gaps."""
    if optimum is not None:
        results = [with_gap(optimum, result) for result in results]
    results = sorted(results, key=lambda each: (each.reference, not each.stable, each.cost_per_job))
    return Comparison(paired_with(results[0], result) for result in results)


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
