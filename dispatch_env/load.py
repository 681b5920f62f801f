"""The load of a workload, whether it comes from a scenario or a trace."""

import warnings

from dispatch_env.errors import InputWarning
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace


def offered_load(scenario: Scenario, trace: Trace | None) -> float:
    """Return the load of the trace if there is one, and of the scenario if not."""
    return scenario.load if trace is None else trace.load(scenario)


def rescaled(
    scenario: Scenario, trace: Trace | None, load: float | None
) -> tuple[Scenario, Trace | None]:
    """Return the workload at another load, or as it is if `load` is None."""
    if load is None:
        return scenario, trace
    if trace is None:
        return scenario.at_load(load), None
    return scenario, trace.at_load(load, scenario)


def warn_if_overloaded(scenario: Scenario, trace: Trace | None) -> None:
    """Warn the caller's caller if the farm is overloaded."""
    if (load := offered_load(scenario, trace)) >= 1:
        cure = "Lower the load" if trace is None else "Check the trace's units, or rescale its time"
        warnings.warn(
            f"the farm is overloaded (load {load:.4g}), so queues grow under every policy. "
            f"{cure} with --load (at_load in Python).",
            InputWarning,
            stacklevel=3,
        )
