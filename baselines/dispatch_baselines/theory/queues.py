"""The independent queues into which a static policy splits a farm."""

import math

from dispatch_baselines.theory.batches import batch_cost_rate, has_formulas, is_random_share
from dispatch_baselines.theory.number_aware import NumberAwareValue
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.splits import Split, Substream
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env import NotApplicableError, Scenario, Server, Workload
from dispatch_env.information import has_old_view, ranks_by_estimates
from dispatch_env.scenario.model import tidy
from dispatch_env.workload import is_overloaded

_MOST_QUEUES = 1000  # of different kinds, for an exact cost
MOST_TERMS = 100_000  # in all queues together, for theory that nobody asked for
_TERMS_OF_A_TABLE = 30


def terms_of(scenario: Scenario) -> int:
    """Return how long one queue's value function takes to find, in closed formulas for a class."""
    goes_by_size = any(kind.discipline in ("spt", "srpt", "sptp") for kind in scenario.servers)
    return sum(_TERMS_OF_A_TABLE if goes_by_size or job.deadlines else 1 for job in scenario.jobs)


def value_of(arrivals: ServerArrivals, sees_sizes: bool = True) -> ValueFunction:
    """Return a server's value function, or raise `NotApplicableError` if it has none."""
    server = arrivals.server
    if arrivals.load >= 1 and not server.capacity:
        raise NotApplicableError(
            f"its theory needs a stable queue, and one gets the load {arrivals.load:.4g}. "
            "Lower the load, or choose a base policy that balances it."
        )
    if sees_sizes and server.cores == 1 and not server.capacity:
        return SizeAwareValue(arrivals)
    return NumberAwareValue(arrivals)


def values_of(scenario: Scenario, split: Split, as_seen: bool = False) -> list[ValueFunction]:
    """Return each server's value function, perhaps `as_seen` by the scenario's dispatcher.

    Identical queues share one object.
    """
    require_stable(scenario)
    queues = list(zip(scenario.each_server, split, strict=True))
    known = {
        (server, sent): value_of(
            ServerArrivals(scenario, server, sent), not as_seen or sees_work_at(scenario, server)
        )
        for server, sent in dict.fromkeys(queues)
    }
    return [known[each] for each in queues]


def sees_work_at(scenario: Scenario, server: Server) -> bool:
    """Return whether the dispatcher sees enough of a server's jobs for a size-aware value.

    An old view has only the backlog, which suffices under FCFS alone.
    """
    return scenario.sees_sizes and (server.discipline == "fcfs" or not has_old_view(scenario))


def _goes_by_estimates(scenario: Scenario, split: Split) -> bool:
    """Return whether a split cuts the jobs by their estimates, which no formula here covers."""
    whole = (Substream().low, Substream().high)
    cuts = ((stream.low, stream.high) for streams in split for stream in streams)
    return scenario.sees_estimates and any(each != whole for each in cuts)


def require_stable(scenario: Scenario) -> None:
    """Refuse a farm that no policy can keep stable."""
    if math.isinf(scenario.load):
        raise NotApplicableError("its theory needs an arrival rate, and all jobs come at once.")
    if is_overloaded(Workload(scenario)):
        raise NotApplicableError(
            f"its theory needs a stable farm, and the load is {scenario.load:.4g}. "
            "Lower the load to below 1, or choose a policy such as lwl."
        )


def exact_cost_of(scenario: Scenario, split: Split) -> float | None:
    """Return a static policy's long-run cost per job, if theory has it and it is finite."""
    if not has_formulas(scenario) or len(set(split)) > _MOST_QUEUES:
        return None
    if ranks_by_estimates(scenario) or _goes_by_estimates(scenario, split):
        return None
    if not (scenario.arrivals.is_poisson or all(map(is_random_share, split))):
        return None
    try:
        functions = values_of(scenario, split)
    except NotApplicableError:
        return None
    rate = sum(each.cost_rate + batch_cost_rate(each._arrivals) for each in functions)
    is_exact = not any(function._why_rate_is_inexact for function in functions)
    return rate / scenario.arrival_rate if is_exact and math.isfinite(rate) else None


def rate_notes(scenario: Scenario, split: Split) -> tuple[str, ...]:
    """Return why a static policy's cost rate is only approximate, if it is."""
    reasons = (why for each in values_of(scenario, split) for why in each._why_rate_is_inexact)
    return tuple(dict.fromkeys(f"approximate: {reason}" for reason in reasons))


def overloaded_server(split: Split, scenario: Scenario) -> str | None:
    """Say which server has a load of 1 or more under a split, if any has.

    That holds whatever the arrival process, and also if servers take turns at their shares.
    """
    if _goes_by_estimates(scenario, split):
        return None
    queues = list(zip(scenario.each_server, split, strict=True))
    loads = {
        (server, sent): ServerArrivals(scenario, server, sent).load / server.availability
        for server, sent in dict.fromkeys(queues)
        if not server.capacity
    }
    worst = max(loads, key=loads.__getitem__, default=None)
    if worst is None or not 1 <= tidy(loads[worst]) < math.inf:
        return None
    return (
        f"it overloads server {queues.index(worst)}, whose load is {loads[worst]:.4g} in the long "
        "run, so the cost depends on the length of the run."
    )
