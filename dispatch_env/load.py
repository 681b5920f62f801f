"""A workload's load and scale, whether its jobs come from a scenario or a trace."""

import warnings

from dispatch_env.errors import InputWarning
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.models import with_columns
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace

_ALMOST_IDLE = 0.02


def load_workload(scenario: ScenarioLike, trace: TraceLike | None) -> tuple[Scenario, Trace | None]:
    """Return the scenario, and the trace if there is one, from whatever the user gave."""
    loaded, jobs = load_scenario(scenario), None if trace is None else load_trace(trace)
    return with_columns(loaded, jobs), jobs


def mean_size(scenario: Scenario, trace: Trace | None) -> float:
    """Return the mean size of the jobs that will be played."""
    return scenario.mean_size if trace is None else trace.mean_size


def usual_size(scenario: Scenario, trace: Trace | None) -> float:
    """Return the mean size as the dispatcher knows it.

    One that sees nothing does not know a trace's sizes. It takes them to make the scenario's load.
    """
    if trace is None or scenario._sees_queues:
        return mean_size(scenario, trace)
    jobs_expected = trace.duration * scenario.arrival_rate
    return scenario.mean_size * (jobs_expected / len(trace) or 1.0)


def typical_service_time(scenario: Scenario, trace: Trace | None) -> float:
    """Return the mean size divided by the mean speed of a core."""
    return time_to_serve(scenario, mean_size(scenario, trace))


def time_to_serve(scenario: Scenario, size: float) -> float:
    """Return a size divided by the mean speed of a core."""
    return size * sum(kind.count * kind.cores for kind in scenario.servers) / scenario.total_speed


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


def is_overloaded(scenario: Scenario, trace: Trace | None) -> bool:
    """Return whether queues must grow, whatever the policy."""
    return offered_load(scenario, trace) >= 1 and not scenario._can_shed_work


def warn_about_load(scenario: Scenario, trace: Trace | None) -> None:
    """Warn the caller's caller if the farm is overloaded, or a replay leaves it almost idle."""
    load, cure = offered_load(scenario, trace), "Lower the load"
    if trace is not None:
        cure = "Check the trace's units (--time-unit, --size-unit), or rescale its time"
    if is_overloaded(scenario, trace):
        cause = f"the farm is overloaded (load {load:.4g}), so queues grow under every policy"
    elif trace is not None and load < _ALMOST_IDLE and not trace._has_chosen_load:
        cause = f"the farm is almost idle (load {load:.2g}), so policies hardly differ"
    else:
        return
    warnings.warn(f"{cause}. {cure} with --load (at_load in Python).", InputWarning, stacklevel=3)
