"""A workload's load and scale, whether its jobs come from a scenario or a trace."""

import math
import warnings

import numpy as np

from dispatch_env.errors import InputWarning
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.models import with_columns
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace

_ALMOST_IDLE = 0.02
_ASSUMED_SLACK = 0.1  # where the policy decides how much work there is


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
    if trace is None or scenario.sees_queues:
        return mean_size(scenario, trace)
    jobs_expected = trace.duration * scenario.arrival_rate
    return scenario.mean_size * (jobs_expected / len(trace) or 1.0)


def typical_service_time(scenario: Scenario, trace: Trace | None) -> float:
    """Return the mean size divided by the mean speed of a core."""
    return time_to_serve(scenario, mean_size(scenario, trace))


def time_to_serve(scenario: Scenario, size: float) -> float:
    """Return a size divided by the mean speed of a core."""
    return size * scenario.num_cores / scenario.total_speed


def offered_load(scenario: Scenario, trace: Trace | None) -> float:
    """Return the load of the trace if there is one, or else the scenario's. A batch's is NaN."""
    if trace is None:
        return scenario.load
    return trace.load(scenario) if trace.duration else math.nan


def rescaled(
    scenario: Scenario, trace: Trace | None, load: float | None
) -> tuple[Scenario, Trace | None]:
    """Return the workload at another load, or as it is if `load` is None."""
    if load is None:
        return scenario, trace
    if trace is None:
        return scenario.at_load(load), None
    return scenario, trace.at_load(load, scenario)


def spare_capacity(scenario: Scenario) -> float:
    """Return the 1 − ρ that sets how slowly the queues of a farm change, unless it is overloaded.

    A queue of capacity K relaxes within about K² jobs at any load.
    """
    slack = abs(1 - scenario.load)
    if all(kind.capacity for kind in scenario.servers):
        waiting_places = max((kind.capacity or 0) - kind.cores for kind in scenario.servers)
        return max(slack, 1 / (1 + waiting_places))
    return slack if scenario.load < 1 else _ASSUMED_SLACK


def is_batch(trace: Trace | None) -> bool:
    """Return whether a trace's jobs all arrive at once. They then have no rate, and no load."""
    return trace is not None and not trace.duration


def is_overloaded(scenario: Scenario, trace: Trace | None) -> bool:
    """Return whether queues must grow, whatever the policy."""
    return exceeds_capacity(scenario, trace) and not scenario.can_shed_work


def exceeds_capacity(scenario: Scenario, trace: Trace | None) -> bool:
    """Return whether work comes faster than the whole farm can serve it.

    Of a trace's job, only so much counts as the fastest core could serve before the last arrival.
    The rest would be left over even if no job ever waited.
    """
    if offered_load(scenario, trace) < 1:
        return False
    if trace is None:
        return True
    servable = np.minimum(trace.sizes, servable_sizes(scenario, trace))
    return bool(servable.sum() > trace.duration * scenario.total_speed)


def servable_sizes(scenario: Scenario, trace: Trace) -> Floats:
    """Return the work that the fastest core could do from each arrival until the last."""
    return (trace.duration - trace.arrivals) * _top_speed(scenario)


def earliest_end(scenario: Scenario, trace: Trace) -> float:
    """Return when a trace's last job would leave if each went to the fastest core at once."""
    speed = _top_speed(scenario)
    late = np.searchsorted(trace.arrivals, trace.duration - trace.sizes.max() / speed)
    return float((trace.arrivals[late:] + trace.sizes[late:] / speed).max())


def _top_speed(scenario: Scenario) -> float:
    return max(kind.speed for kind in scenario.servers)


def warn_about_load(scenario: Scenario, trace: Trace | None) -> None:
    """Warn the caller's caller if the farm is overloaded, or a replay leaves it almost idle."""
    load, cure = offered_load(scenario, trace), "Lower the load"
    if trace is not None:
        cure = "Check the trace's units (--time-unit, --size-unit), or rescale its time"
    if is_overloaded(scenario, trace):
        cause = f"the farm is overloaded (load {load:.4g}), so queues grow under every policy"
    elif trace is not None and load >= 1 and _is_outlasted(scenario, trace):
        cause = f"the farm is overloaded (load {load:.4g}) by jobs that outlast the whole trace"
    elif trace is not None and load < _ALMOST_IDLE and not trace._has_chosen_load:
        cause = f"the farm is almost idle (load {load:.2g}), so policies hardly differ"
    else:
        return
    warnings.warn(f"{cause}. {cure} with --load (at_load in Python).", InputWarning, stacklevel=3)


def _is_outlasted(scenario: Scenario, trace: Trace) -> bool:
    """Return whether most jobs take longer than all take to arrive, as with a wrong unit."""
    return 0 < trace.duration < float(np.median(trace.sizes)) / _top_speed(scenario)
