"""From a policy's options to its design, with the options that the policies have in common."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

from dispatch_baselines.choosing import BEST, best_design, open_options
from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.orders import (
    Order,
    best_value_first,
    has_equally_fast_kinds,
    in_order,
)
from dispatch_baselines.common.specs import Options, read_options, split_spec, write_spec
from dispatch_baselines.common.subfarm import on_servers, subfarm
from dispatch_baselines.policies.bases import ORDERED
from dispatch_env import InputError, NotApplicableError, Scenario, Workload
from dispatch_env.scenario.querying import speed_classes

_Count = int | Literal["best"]
_WORDS = {"servers", "base", "k", "limit"}  # options that `choosing` reads, in their usual spelling
# Among idle servers of one speed, these take the first. With servers=, that is the best value.
_TIED_BY_NUMBER = ("jsq", "sed", "lwl", "myopic", "dice", "card")


def design_of(
    name: str,
    set_up: Callable[..., Design],
    workload: Workload,
    options: Options,
) -> Design:
    """Call a policy's set-up function, for the servers and the order that its options give."""
    scenario = workload.scenario
    settings = _read(name, set_up, options, scenario)
    options = options | {key: str(settings[key]) for key in settings.keys() & _WORDS}
    if open_options(name, options):
        with_options = functools.partial(design_of, name, set_up, workload)
        return best_design(name, options, workload, with_options)
    count, order = settings.pop("servers", None), settings.pop("order", "listed")
    if count and name in _TIED_BY_NUMBER and has_equally_fast_kinds(scenario):
        order = "cheap-first"
    used = best_value_first(scenario)[:count] if count else range(scenario.num_servers)
    servers = in_order(scenario, used, order)
    part = subfarm(scenario, servers)
    tunes = "workload" in inspect.signature(set_up).parameters
    given = Workload(part, workload.trace) if tunes else part
    try:
        _check_query(part)
        design = on_servers(set_up(given, **settings), servers, scenario)
    except InputError as error:
        if len(servers) == scenario.num_servers:
            raise
        raise type(error)(f"on {count} of the {scenario.num_servers} servers, {error}") from None
    if design.same_as is None:
        return design
    same_name, same_options = split_spec(design.same_as)
    common = {key: options[key] for key in ("order", "servers") if key in options}
    return replace(design, same_as=write_spec(same_name, same_options | common))


def _read(
    name: str, set_up: Callable[..., Design], options: Options, scenario: Scenario
) -> dict[str, Any]:
    settings = read_options(set_up, options, servers=_Count, order=Order)
    if (count := settings.get("servers", BEST)) != BEST and not 1 <= count <= scenario.num_servers:
        raise InputError(
            f"servers={count} is out of range. Give a number from 1 to {scenario.num_servers}, "
            "or servers=best."
        )
    if "order" in settings and settings.get("base", name) not in (*ORDERED, BEST):
        raise InputError(
            f"order is an option of {', '.join(ORDERED)}, and of fpi and lookahead with one of "
            "those as their base=. Remove it."
        )
    return settings


def _check_query(scenario: Scenario) -> None:
    """Refuse servers among which the dispatcher's query cannot be drawn."""
    if scenario.dispatcher.query is not None:
        try:
            scenario.dispatcher.query.as_mixture(speed_classes(scenario.servers))
        except InputError as error:
            raise NotApplicableError(f"the dispatcher's query does not fit: {error}") from None
