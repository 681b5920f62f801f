"""The querying half of a power-of-d policy: its options in a spec, and the overloads it forces."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Literal, TypedDict

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.common.managed import draw_among_open, refuse_if_managed
from dispatch_baselines.common.specs import Numbers, as_list
from dispatch_baselines.power_of_d.mean_field import LargeFarm
from dispatch_baselines.power_of_d.mixes import Cid, checked_query
from dispatch_baselines.power_of_d.optimiser import best_of_family
from dispatch_baselines.theory.queues import require_stable
from dispatch_baselines.theory.splits import service_rates
from dispatch_env import InputError, NotApplicableError, Query, Scenario
from dispatch_env.engine.api import (
    Array,
    Chooser,
    Farm,
    Rule,
    RuleData,
    draw_query,
    is_managed,
    macro,
    pack_query,
    section,
)
from dispatch_env.information import Needs, require
from dispatch_env.scenario.querying import SETTINGS_OF, QueryRule, class_numbers, speed_classes

_FEW_CLASSES = 10  # up to which every set of them is tried


class QueryOptions(TypedDict, total=False):
    """A `Query` in a spec. `query` is its rule, and rows are written one after another."""

    d: int | Literal["best"]
    query: QueryRule
    p: Numbers
    p_each: Numbers
    mix: Numbers
    mixes: Numbers
    speed_class: int


def read_query(scenario: Scenario, options: QueryOptions) -> Query | Cid:
    """Return the query that options give; or the best policy, if they give only its family.

    With d alone it is the scenario's own query, if that has the same d, and otherwise uniform.
    """
    own, settings = scenario.dispatcher.query, dict[str, Any](options)
    if "d" not in options:
        raise InputError("d is missing. Say how many servers are queried, as in d=2.")
    d, rule = settings.pop("d"), settings.pop("query", None)
    if rule not in (None, "uniform"):
        refuse_if_managed(scenario, f"query={rule}")
    if own is not None and own.d == d and rule is None and not settings:
        return own
    if rule is not None and SETTINGS_OF[rule] and not settings:
        return best_policy(scenario, rule, d)
    classes = len(speed_classes(scenario.servers))
    for name in settings.keys() & {"p_each", "mixes"}:
        numbers = settings[name]
        if len(numbers) % classes:
            raise InputError(f"{name} needs rows of {classes} numbers, one for each speed class.")
        settings[name] = np.reshape(numbers, (-1, classes)).tolist()
    return checked_query({"d": d, "rule": rule or "uniform"} | settings)


def best_policy(scenario: Scenario, family: str, d: int) -> Cid:
    """Return the class-and-idleness policy of a family with the least mean-field sojourn time."""
    require("it", Needs.QUERIED, scenario, checked_query({"d": d}))
    return best_of_family(farm_to_optimise(scenario), family, d)


def farm_to_optimise(scenario: Scenario) -> LargeFarm:
    """Return a scenario's `LargeFarm`, if some policy has a finite mean sojourn time there."""
    require_stable(scenario)
    farm = LargeFarm.of(scenario)
    if math.inf in farm.factors:
        raise NotApplicableError(
            "every policy has an infinite mean sojourn time with these sizes. "
            "Give the Pareto distribution a high."
        )
    return farm


def as_options(query: Query) -> str:
    """Return a query as a spec writes it."""
    given = {name: np.ravel(getattr(query, name)) for name in SETTINGS_OF[query.rule]}
    settings = "".join(f",{name}={as_list(numbers, 9)}" for name, numbers in given.items())
    return f"d={query.d},query={query.rule}{settings}"


def among_queried(
    scenario: Scenario, options: QueryOptions, name: str, choose: Chooser, needs: Needs, *own: Array
) -> PolicyDefinition:
    """Return the definition of a rule that picks among the servers that `queried` draws.

    Args:
        scenario: The farm.
        options: The options of the spec that describe the query.
        name: The start of the spec, such as "jsq:", to which an optimised query is appended.
        choose: The rule. The query is section 0 of its parameters.
        needs: What it looks at besides the queues of the queried servers.
        *own: Its further parameters, from section 1 on.
    """
    found = read_query(scenario, options)
    if isinstance(found, Query):
        return define_querying(scenario, found, choose, needs, *own)
    spec = name + as_options(found.query)
    note = f"its query is that of the family's best cid policy: {spec}."
    definition = define_querying(scenario, found.query, choose, needs, *own)
    return replace(definition, fitted_on=FittedOn.POISSON_MODEL, notes=(note,), same_as=spec)


def define_querying(
    scenario: Scenario, query: Query, choose: Chooser, needs: Needs, *own: Array
) -> PolicyDefinition:
    """Return the definition of a rule whose first parameter is a query, and the others its own."""
    return PolicyDefinition(
        Rule(choose, (pack_query(query, scenario), *own), memory_size=query.d),
        needs=needs | Needs.QUERIED,
        query=query,
        overload=functools.partial(forced_overload, query),
        built_for=speed_layout,
    )


@macro
def queried(farm: Farm, data: RuleData) -> Array:
    """Draw the servers for the arriving job. Their order is random, so the first may win a tie."""
    servers = data.memory.view(np.int64)
    if is_managed(farm):
        draw_among_open(farm, servers)
    else:
        draw_query(section(data, 0, np.uint8), farm.job.key, servers)
    return servers


def speed_layout(scenario: Scenario) -> list[int]:
    """Return each server's speed class."""
    return list(class_numbers(scenario.servers).tolist())


def forced_overload(query: Query, scenario: Scenario) -> str | None:
    """Say which classes cannot keep up with the jobs that query no other, if there are any.

    No assignment rule can help those.
    """
    if scenario.can_shed_work:
        return None
    classes = speed_classes(scenario.servers)
    capacities = np.bincount(class_numbers(scenario.servers), service_rates(scenario)[0])
    (chances, plans), sizes = query.as_mixture(classes), np.array([each.size for each in classes])
    for chosen in map(list, _sets_of(np.argsort([each.speed for each in classes]).tolist())):
        inside = plans[..., chosen].sum(axis=-1)
        if query.draws_from_all_servers:  # each draw takes at most the heaviest server out
            taken = np.arange(query.d) * (plans[0, 0] / sizes)[chosen].max()
            inside = np.maximum(inside - taken, 0) / np.maximum(1 - taken, inside)
        share = float(chances @ inside.prod(axis=1))
        if (load := share * scenario.arrival_rate / capacities[chosen].sum()) >= 1:
            return (
                f"it overloads {' and '.join(str(classes[i]) for i in sorted(chosen))}: "
                f"{100 * share:.3g}% of the queries reach no other server, which alone is a load "
                f"of {load:.3g}. Query the others more often, or lower the load."
            )
    return None


def _sets_of(slowest_first: list[int]) -> Iterator[tuple[int, ...]]:
    for size in range(1, len(slowest_first)):
        sets = itertools.combinations(slowest_first, size)
        yield from sets if len(slowest_first) <= _FEW_CLASSES else [next(sets)]
