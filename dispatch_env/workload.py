"""`Workload`, which is a scenario with perhaps a trace, and what follows from its load."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from dispatch_env.autoscaler import Autoscaler
from dispatch_env.errors import InputError, InputWarning
from dispatch_env.information import uses_estimates
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.model import Scenario, tidy
from dispatch_env.scenario.variation import Profile
from dispatch_env.slo import Slo
from dispatch_env.traces.empirical import fit_scenario, with_columns
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace

_ALMOST_IDLE = 0.02
_ASSUMED_SLACK = 0.1  # where the policy decides how much work there is


@dataclass(frozen=True, eq=False)
class Workload:
    """What a policy is run on: a scenario, and perhaps a trace that replaces its jobs.

    `evaluate` makes one from its arguments, and hands it to the methods of a `Policy`.

    Attributes:
        scenario: The servers and the costs. Without a trace, the jobs are drawn from it too.
        trace: Recorded jobs that are replayed, or None.
        autoscaler: What scales the managed servers. Without one, all of them are held.
        slo: The limit on the sojourn time that a run is held to, or None.

    Example:
        >>> from dispatch_env import Workload, load_scenario
        >>> workload = Workload(load_scenario("two-servers")).at_load(0.5)
        >>> workload.load, workload.trace
        (0.5, None)
    """

    scenario: Scenario
    trace: Trace | None = None
    autoscaler: Autoscaler | None = None
    slo: Slo | None = None

    @property
    def load(self) -> float:
        """The offered work divided by the total speed. It is NaN if all jobs arrive at once."""
        if self.trace is None:
            return self.scenario.load
        return self.trace.load(self.scenario) if self.trace.duration else math.nan

    @property
    def mean_size(self) -> float:
        """The mean size of the jobs that will arrive."""
        return self.scenario.mean_size if self.trace is None else self.trace.mean_size

    def at_load(self, load: float | None) -> "Workload":
        """Return the workload with its arrivals sped up or slowed down.

        Args:
            load: The new load. None leaves the workload as it is.
        """
        if load is None:
            return self
        if self.trace is None:
            return replace(self, scenario=self.scenario.at_load(load))
        return replace(self, trace=self.trace.at_load(load, self.scenario))


def load_workload(scenario: ScenarioLike, trace: TraceLike | None = None) -> Workload:
    """Return the workload that a user's `scenario` and `trace` arguments stand for."""
    loaded, jobs = load_scenario(scenario), None if trace is None else load_trace(trace)
    workload = Workload(with_columns(loaded, jobs), jobs)
    require_estimates(workload)
    return workload


def require_estimates(workload: Workload) -> None:
    """Refuse a farm that goes by estimates, if no job has one."""
    scenario, trace = workload.scenario, workload.trace
    in_trace = trace is not None and trace.estimates is not None
    in_scenario = any(job.estimate_factor is not None for job in scenario.jobs)
    if uses_estimates(scenario) and not (in_trace or in_scenario):
        key = "sees" if scenario.sees_estimates else "ranks_by"
        raise InputError(
            f'the scenario has {key} = "estimates", and no job has an estimate. Give a [[jobs]] '
            'table estimate_factor = { dist = "lognormal", scv = 1.0 }, or read them from a log '
            f'with --estimate (estimate= in Python), or set {key} = "sizes".'
        )


def model_of(workload: Workload) -> Scenario:
    """Return the scenario that theory is applied to. With a trace, it is fitted to those jobs."""
    if workload.trace is None:
        return workload.scenario
    return fit_scenario(workload.scenario, workload.trace)


def usual_size(workload: Workload) -> float:
    """Return the mean job size as the dispatcher knows it.

    A dispatcher that sees nothing does not know a trace's sizes. It assumes the mean size at which
    the trace's arrivals would make the scenario's load.
    """
    scenario, trace = workload.scenario, workload.trace
    if scenario.sees_estimates:
        return mean_estimate(workload)
    if trace is None or scenario.sees_queues:
        return workload.mean_size
    jobs_expected = trace.duration * scenario.arrival_rate
    return scenario.mean_size * (jobs_expected / len(trace) or 1.0)


def mean_estimate(workload: Workload) -> float:
    """Return the mean of the jobs' estimates. A class without any counts at its sizes."""
    if workload.trace is not None and workload.trace.estimates is not None:
        return float(workload.trace.estimates.mean())
    model = model_of(workload)
    return sum(
        share * job.size.moment(1) * mean_of(job.estimate_factor or 1.0)
        for share, job in zip(model.class_shares, model.jobs, strict=True)
    )


def rate_varies(workload: Workload) -> bool:
    """Return whether a profile or bursts act on the arrivals. A trace replaces both."""
    return workload.trace is None and workload.scenario.arrivals.varies


def profile_of(workload: Workload) -> Profile | None:
    """Return the cycle of the arrival rate, if there is one and no trace replaces it."""
    return workload.scenario.arrivals.profile if workload.trace is None else None


def peak_load(scenario: Scenario) -> float:
    """Return the load at the top of a profile, during a burst. Dedicated streams do not vary."""
    rate = scenario.arrival_rate * scenario.arrivals.peak + scenario.dedicated_rate
    return tidy(rate * scenario.mean_size / scenario.total_speed)


def typical_service_time(workload: Workload) -> float:
    """Return the mean size divided by the mean speed of a core."""
    return time_to_serve(workload.scenario, workload.mean_size)


def time_to_serve(scenario: Scenario, size: float) -> float:
    """Return a size divided by the mean speed of a core."""
    return size * scenario.num_cores / scenario.total_speed


def spare_capacity(scenario: Scenario) -> float:
    """Return 1 − ρ for the load ρ. The smaller that is, the more slowly the queues change.

    A queue of capacity K relaxes within about K² jobs at any load.
    """
    slack = abs(1 - scenario.load)
    if all(kind.capacity for kind in scenario.servers):
        waiting_places = max((kind.capacity or 0) - kind.cores for kind in scenario.servers)
        return max(slack, 1 / (1 + waiting_places))
    return slack if scenario.load < 1 else _ASSUMED_SLACK


def arrives_at_once(trace: Trace | None) -> bool:
    """Return whether a trace's jobs all arrive at once. They then have no rate, and no load."""
    return trace is not None and not trace.duration


def is_overloaded(workload: Workload) -> bool:
    """Return whether queues must grow, whatever the policy."""
    return exceeds_capacity(workload) and not workload.scenario.can_shed_work


def exceeds_capacity(workload: Workload) -> bool:
    """Return whether work comes faster than the whole farm can serve it.

    Of a trace's job, only so much counts as the fastest core could serve before the last arrival.
    The rest would be left over even if no job ever waited.
    """
    scenario, trace = workload.scenario, workload.trace
    if workload.load < 1:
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


def warn_about_load(workload: Workload) -> None:
    """Warn if the farm is overloaded, always or at its peak, or if a trace leaves it almost idle.

    Jobs that mostly outlast the whole trace are warned of too, since that points to a wrong unit.
    """
    trace, load, speed = workload.trace, workload.load, _top_speed(workload.scenario)
    cure = "Lower the load"
    if trace is not None:
        cure = "Check the trace's units (--time-unit, --size-unit), or rescale its time"
    if is_overloaded(workload):
        cause = f"the farm is overloaded (load {load:.4g}), so queues grow under every policy"
    elif trace is not None and load >= 1 and np.median(trace.sizes) / speed > trace.duration:
        cause = f"the farm is overloaded (load {load:.4g}) by jobs that outlast the whole trace"
    elif trace is not None and load < _ALMOST_IDLE and not trace._has_chosen_load:
        cause = f"the farm is almost idle (load {load:.2g}), so policies hardly differ"
    elif rate_varies(workload) and load < 1 < (peak := peak_load(workload.scenario)):
        cause = f"the whole farm cannot serve the peak (load {peak:.3g}), so queues build up then"
        cure = "Add servers, or lower the load"
    else:
        return
    warnings.warn(f"{cause}. {cure} with --load (at_load in Python).", InputWarning, stacklevel=3)
