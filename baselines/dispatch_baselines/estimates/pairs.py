"""The joint distribution of the jobs' sizes and estimates, as weighted pairs."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from dispatch_env import JobClass, Workload
from dispatch_env.scenario.amounts import as_atoms, distribution_of, is_random, mean_of, reaching
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces.empirical import class_indices
from dispatch_env.workload import model_of

_SIZE_BINS, _FACTOR_BINS = 400, 100
_LOW_LEVELS = ndtr(np.linspace(-5, 0, 100))  # the rare, gross underestimates need bins of their own


class Pairs(NamedTuple):
    """Sizes and their estimates, in order of estimate.

    Attributes:
        sizes: The true sizes.
        estimates: The estimate of each.
        weights: The probability of each.
        grain: The probability of one job of a log, or 0 for a distribution.
    """

    sizes: Floats
    estimates: Floats
    weights: Floats
    grain: float

    @classmethod
    def of(cls, sizes: Floats, estimates: Floats, weights: Floats, grain: float) -> "Pairs":
        """Return some pairs in order."""
        order = np.argsort(estimates, axis=None, kind="stable")
        shares = weights.ravel() / weights.sum()
        return cls(sizes.ravel()[order], estimates.ravel()[order], shares[order], grain)


def fixed_factors(workload: Workload) -> list[float | None]:
    """Return each class's factor if it is a constant, so that its estimates tell the sizes."""
    has_own = workload.trace is not None and workload.trace.estimates is not None
    factors = (job.estimate_factor or 1.0 for job in workload.scenario.jobs)
    return [None if has_own or is_random(factor) else mean_of(factor) for factor in factors]


def pairs_by_class(workload: Workload) -> list[Pairs]:
    """Return the pairs of each class: a log's own, or else its sizes with each factor."""
    trace = workload.trace
    if trace is None or trace.estimates is None:
        return list(map(_with_each_factor, model_of(workload).jobs))
    classes, pairs = class_indices(workload.scenario, trace), []
    for index in range(len(workload.scenario.jobs)):
        rows = slice(None) if classes is None or index not in classes else classes == index
        sizes = trace.sizes[rows]
        pairs.append(Pairs.of(sizes, trace.estimates[rows], np.ones(len(sizes)), 1 / len(sizes)))
    return pairs


def _with_each_factor(job: JobClass) -> Pairs:
    sizes, shares = as_atoms(job.size, _SIZE_BINS)
    factor = distribution_of(job.estimate_factor or 1.0)
    low_edges = reaching(lambda x: factor.partial_moment(0, x), _LOW_LEVELS)
    factors, chances = as_atoms(factor, _FACTOR_BINS, low_edges)
    estimates = np.outer(sizes, factors)
    return Pairs.of(np.repeat(sizes, len(factors)), estimates, np.outer(shares, chances), 0.0)


def pooled(classes: list[Pairs], shares: tuple[float, ...]) -> Pairs:
    """Return the pairs of all classes together."""
    if len(classes) == 1:
        return classes[0]
    return Pairs.of(
        np.concatenate([each.sizes for each in classes]),
        np.concatenate([each.estimates for each in classes]),
        np.concatenate([share * each.weights for share, each in zip(shares, classes, strict=True)]),
        min(each.grain for each in classes),
    )


def bin_starts(pairs: Pairs, levels: Floats, fewest_jobs: int) -> np.ndarray:
    """Return where bins of similar estimates begin. A level counts jobs and their work alike."""
    work = pairs.weights * pairs.sizes
    reached = np.cumsum(pairs.weights + work / work.sum()) / 2
    rows = np.minimum(np.searchsorted(reached, levels), len(reached) - 1)
    below, starts = np.append(0.0, np.cumsum(pairs.weights)), [0]
    least = (fewest_jobs - 0.5) * pairs.grain
    for start in np.unique(np.searchsorted(pairs.estimates, pairs.estimates[rows], "right")):
        if min(below[start] - below[starts[-1]], below[-1] - below[start]) > least:
            starts.append(int(start))
    return np.array(starts)
