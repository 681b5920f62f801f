"""The baselines that are worth trying on a scenario."""

from collections.abc import Callable

from dispatch_baselines.policies import sita
from dispatch_env import Scenario
from dispatch_env.engine.layout.specs import distinct_servers, server_specs, twin_groups
from dispatch_env.scenario.querying import speed_classes

# Renumbering takes time that grows with the cube of a group's size, or faster.
_LARGEST_DEFAULT_SWITCH = 8
_LARGEST_DEFAULT_SEARCH = 16

OnSkip = Callable[[str], object]


def default_specs(scenario: Scenario, on_skip: OnSkip) -> list[str]:
    """Return the specs. One whose subject the scenario lacks goes unmentioned.

    So those for limited information come only with such limits, a large farm, batches or repairs.
    """
    is_searched = len(distinct_servers(scenario)) <= _LARGEST_DEFAULT_SEARCH
    if not is_searched:
        on_skip("rnd-opt: it is slow to find for so many kinds of server. Name it to run it.")
    if not scenario._sees_queues:
        on_skip("the policies that look at queues: this dispatcher sees nothing.")
        return ["rnd", "rr", *["rnd-opt"] * is_searched, *_unobservable(scenario, is_searched)]
    if (query := scenario.dispatcher.query) is not None:
        on_skip(f"the policies that look at all servers: this dispatcher queries {query.d}.")
        return ["rnd", "rr", *["rnd-opt"] * is_searched, *_power_of_d(scenario, query.d)]
    return _fully_informed(scenario, is_searched, on_skip)


def _unobservable(scenario: Scenario, is_searched: bool) -> list[str]:
    if 1 < len(speed_classes(scenario.servers)) < scenario.num_servers:
        specs = ["rnd:within=rr", "sg:p=balanced,within=rr"]
        specs += ["rnd-opt:within=rr", "sg:within=rr"] * is_searched
    else:
        specs = ["sg:p=balanced", *["sg"] * is_searched]
    variants = ["sample", *["observe"] * scenario._sees_breakdowns] * scenario._has_breakdowns
    return [*specs, "aa", *(f"aa:breakdowns={variant}" for variant in variants)]


def _power_of_d(scenario: Scenario, d: int) -> list[str]:
    names = ["jsq", "sed", *["lwl"] * scenario._sees_sizes]
    specs = [f"{name}:d={d}" for name in names]
    if len(speed_classes(scenario.servers)) > 1:
        specs += [*(f"{spec},query=speed" for spec in specs), f"cid:d={d}", f"cid:d={d},query=gen"]
    return specs


def _fully_informed(scenario: Scenario, is_searched: bool, on_skip: OnSkip) -> list[str]:
    specs = ["rnd", "rr", "jsq", "sed"]
    if is_searched:
        specs += ["rnd-opt"] + ["fpi:base=rnd-opt"] * (len(distinct_servers(scenario)) > 1)
    specs += ["jsq:d=2", "sed:d=2", "jiq"] * (scenario.num_servers > _LARGEST_DEFAULT_SEARCH)
    if scenario.arrivals.batch or scenario._has_breakdowns:
        specs += _unobservable(scenario, is_searched)
    by_class = len(scenario.jobs) == scenario.num_servers > 1
    specs += ["ciq", "fpi:base=ciq"] * by_class
    if not scenario._sees_sizes:
        on_skip("the size-aware policies: this dispatcher sees only counts.")
        return [*specs, "fpi"]
    specs += ["lwl", "myopic", "fpi", "lookahead"]
    specs += ["dead"] * (scenario.num_servers > 1 and any(job.deadlines for job in scenario.jobs))
    if not sita.sizes_vary(scenario):
        on_skip(f"sita-e: {sita.ONE_SIZE}")
        return specs
    improved = ["fpi:base=sita-e", "lookahead:base=sita-e"]
    specs += ["sita-e", *improved]
    twins = max(map(len, twin_groups(server_specs(scenario))))
    if twins > _LARGEST_DEFAULT_SWITCH:
        on_skip(f"switch=true: it is slow on {twins} identical servers. Name it to run it.")
    elif twins > 1 and all(kind.discipline == "fcfs" for kind in scenario.servers):
        specs += [f"{spec},switch=true" for spec in improved]
    if scenario.num_servers > _LARGEST_DEFAULT_SEARCH:
        on_skip("sita-opt, dice and card: they are slow to tune on so many servers. Name them.")
        return specs
    return [*specs, "sita-opt", "dice", "card"]
