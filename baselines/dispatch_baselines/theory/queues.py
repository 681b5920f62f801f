"""The independent queues into which a static policy splits a farm."""

import math

from dispatch_baselines.theory.batches import batch_cost_rate, has_formulas, is_random_share
from dispatch_baselines.theory.feed import Feed
from dispatch_baselines.theory.number_aware import NumberAwareValue
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.splits import Split
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env import NotApplicableError, Scenario, Workload
from dispatch_env.workload import is_overloaded

_MOST_QUEUES = 1000  # of different kinds, for an exact cost
MOST_TERMS = 100_000  # in all queues together, for theory that nobody asked for
_TERMS_OF_A_TABLE = 30


def terms_of(scenario: Scenario) -> int:
    """Return how long one queue's value function takes to find, in closed formulas for a class."""
    goes_by_size = any(kind.discipline in ("spt", "srpt", "sptp") for kind in scenario.servers)
    return sum(_TERMS_OF_A_TABLE if goes_by_size or job.deadlines else 1 for job in scenario.jobs)


def value_of(feed: Feed, sees_sizes: bool = True) -> ValueFunction:
    """Return a feed's value function, or raise `NotApplicableError` if it has none."""
    server = feed.server
    if feed.load >= 1 and not server.capacity:
        raise NotApplicableError(
            f"its theory needs a stable queue, and one gets the load {feed.load:.4g}. "
            "Lower the load, or choose a base policy that balances it."
        )
    if sees_sizes and server.cores == 1 and not server.capacity:
        return SizeAwareValue(feed)
    return NumberAwareValue(feed)


def values_of(scenario: Scenario, split: Split, sees_sizes: bool = True) -> list[ValueFunction]:
    """Return each server's value function. Identical queues share one object."""
    require_stable(scenario)
    queues = list(zip(scenario.each_server, split, strict=True))
    known = {each: value_of(Feed(scenario, *each), sees_sizes) for each in dict.fromkeys(queues)}
    return [known[each] for each in queues]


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
    if not (scenario.arrivals.is_poisson or all(map(is_random_share, split))):
        return None
    try:
        functions = values_of(scenario, split)
    except NotApplicableError:
        return None
    cost = (
        sum(each.cost_rate + batch_cost_rate(each._feed) for each in functions)
        / scenario.arrival_rate
    )
    is_exact = all(function._has_exact_rate for function in functions)
    return cost if is_exact and math.isfinite(cost) else None


def rate_notes(scenario: Scenario, split: Split) -> tuple[str, ...]:
    """Return why a static policy's cost rate is only approximate, if it is."""
    caveats = (each for function in values_of(scenario, split) for each in function._caveats)
    return tuple(dict.fromkeys(f"approximate: {c.reason}" for c in caveats if c.affects_rate))
