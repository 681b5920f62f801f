"""How good a trace's estimates are, and making a farm go by them."""

import warnings
from typing import Any

import numpy as np

from dispatch_env.errors import InputWarning
from dispatch_env.information import uses_estimates
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.model import Scenario

_ROUNDING = 1e-9  # of a size, so that a change of unit makes no job outrun an exact estimate


def accuracy(sizes: Floats, estimates: Floats) -> dict[str, Any]:
    """Return the figures of `TraceSummary.estimates`. A constant has no correlation."""
    logs = np.log([sizes, estimates])
    both_vary = np.ptp(logs, axis=1).min() > _ROUNDING
    return {
        "mean": float(estimates.mean()),
        "ratio_of_means": float(estimates.mean() / sizes.mean()),
        "median_ratio": float(np.median(estimates / sizes)),
        "outrun_share": float(np.mean(sizes > estimates * (1 + _ROUNDING))),
        "log_correlation": float(np.corrcoef(logs)[0, 1]) if both_vary else None,
        "distinct": len(np.unique(estimates)),
    }


def going_by_estimates(scenario: Scenario) -> Scenario:
    """Return the scenario to run for a user who has asked for a log's estimates.

    If nothing in it would use them, a dispatcher that sees sizes sees the estimates instead. An
    `InputWarning` says so, or says that they are unused.
    """
    if uses_estimates(scenario):
        return scenario
    dispatcher = scenario.dispatcher
    if scenario.sees_sizes:
        remark = (
            'the log\'s estimates are shown to the dispatcher: this runs with sees = "estimates".'
        )
        seeing = dispatcher.model_copy(update={"sees": "estimates"})
        scenario = scenario.model_copy(update={"dispatcher": seeing})
    else:
        remark = (
            f"the log's estimates are unused while the dispatcher sees {dispatcher.sees} and no "
            'server ranks by them. Set sees = "estimates", or leave out --estimate.'
        )
    warnings.warn(remark, InputWarning, stacklevel=2)
    return scenario
