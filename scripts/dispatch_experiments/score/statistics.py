"""The statistics of Agarwal et al., "Deep RL at the Edge of the Statistical Precipice" (2021).

Each function takes the runs' scores as a matrix, with a row for each seed and a column for each
scenario.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Scores = NDArray[np.float64]

_RESAMPLES, _AT_ONCE = 50_000, 2000
_PERCENTILES = (2.5, 97.5)


def interquartile_mean(scores: Scores) -> Scores:
    """Return the mean of the n runs without the ⌊n/4⌋ lowest and the ⌊n/4⌋ highest.

    A stack of matrices gives a mean for each.
    """
    ordered = np.sort(scores.reshape(*scores.shape[:-2], -1))
    runs = ordered.shape[-1]
    return np.asarray(ordered[..., runs // 4 : runs - runs // 4].mean(axis=-1))


def bootstrap_interval(scores: Scores) -> list[float] | None:
    """Return the interquartile mean's 95% percentile interval. One seed gives none."""
    if len(scores) < 2:
        return None
    means = np.concatenate([interquartile_mean(stack) for stack in _resampled(scores)])
    return [float(end) for end in np.percentile(means, _PERCENTILES)]


def performance_profile(scores: Scores, thresholds: list[float]) -> list[dict[str, object]]:
    """Return the share of runs that score above each threshold, with its 95% interval."""
    stack = next(_resampled(scores))

    def point(threshold: float) -> dict[str, object]:
        ends = np.percentile((stack > threshold).mean(axis=(1, 2)), _PERCENTILES).tolist()
        share = float((scores > threshold).mean())
        return {"above": threshold, "share": share, "interval": ends if len(scores) > 1 else None}

    return list(map(point, thresholds))


def _resampled(scores: Scores) -> Iterator[Scores]:
    """Yield stacks of stratified resamples: each scenario's runs are drawn from its own."""
    seeds, scenarios = scores.shape
    random = np.random.default_rng(0)  # so that the same runs always give the same interval
    for _ in range(_RESAMPLES // _AT_ONCE):
        yield scores[random.integers(seeds, size=(_AT_ONCE, seeds, scenarios)), range(scenarios)]
