"""The default baselines: those that are worth trying on a scenario, and are not slow there.

The plain policies come first, as the papers define them. Each family's tuned form follows, with the
options open that could matter on this farm. Those forms make the best row independent of the order
in which the servers are listed.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

from dispatch_baselines.catalogue import POLICIES
from dispatch_baselines.common.orders import has_equally_fast_kinds
from dispatch_baselines.common.specs import BEST, split_spec, write_spec
from dispatch_baselines.factory import make_baseline
from dispatch_baselines.policies.static import sita
from dispatch_baselines.theory.batches import has_formulas
from dispatch_baselines.theory.queues import MOST_TERMS, terms_of
from dispatch_baselines.theory.splits import sizes_vary
from dispatch_baselines.tuning import options
from dispatch_env import NotApplicableError, Policy, Scenario
from dispatch_env.engine.api import distinct_servers, identical_groups, server_specs
from dispatch_env.information import has_imperfect_view, has_old_view
from dispatch_env.lookup import usual_policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.scenario.querying import speed_classes
from dispatch_env.slo import read_slo
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload, model_of

_SMALL_FARM = 16  # above which asking only some of the servers is of interest

# Above these sizes, some default baselines would take minutes and are left out.
_LARGEST_TUNED_FARM = 64  # for sita-opt, dice, card and base=best
_MOST_SERVERS_TUNED, _MOST_CORES_TUNED = 500, 4096  # for FPI, lookahead and all that is tuned
_MOST_SERVERS_SCANNED = 2500  # for a rule that looks at every server
_MOST_TERMS_SEARCHED = 10_000  # for the search of these static policies:
_SEARCHED_SPLITS = {"rnd-opt", "sita-opt", BEST}

OnSkip = Callable[[str], object]


def default_policies(
    scenario: ScenarioLike,
    *,
    trace: TraceLike | None = None,
    on_skip: OnSkip = lambda reason: None,
    slo: str | None = None,
) -> list[Policy]:
    """Return every baseline that applies to a scenario. These are what `dispatch-env compare` runs.

    The list has the plain policies, and the tuned forms that could do better on this farm. Those
    that would take minutes on a very large scenario are left out. Where servers are managed, it is
    only the policy that `default_autoscalers` are compared under.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        trace: Jobs to fit the policies on, in place of the scenario's arrivals and sizes.
        on_skip: A function that is called with the reason whenever baselines are left out.
        slo: A limit on the sojourn time for the tuning to keep to, such as "p99=8".

    Example:
        >>> from dispatch_baselines import default_policies
        >>> policies = default_policies(
        ...     {
        ...         "arrivals": {"load": 0.5},
        ...         "jobs": [{"size": {"dist": "exponential"}}],
        ...         "servers": [{"count": 10}],
        ...         "dispatcher": {"sees": "counts", "query": {"d": 2}},
        ...     },
        ...     on_skip=print,
        ... )
        the policies that look at all servers: this dispatcher queries 2.
        >>> [policy.name for policy in policies]
        ['rnd', 'rr', 'rnd-opt', 'jsq:d=2', 'sed:d=2']
    """
    workload = replace(load_workload(scenario, trace), slo=read_slo(slo))
    model = model_of(workload)
    policies: list[Policy] = []
    for spec in default_specs(model, on_skip):
        try:
            policies.append(make_baseline(spec, workload, model))
        except NotApplicableError as reason:
            on_skip(str(reason))
    return policies


def default_specs(scenario: Scenario, on_skip: OnSkip) -> list[str]:
    """Return the specs of the default baselines, and tell `on_skip` how to ask for the slow ones.

    A policy for a feature that the scenario lacks is left out without a word. So those for limited
    information come only with such limits, a large farm, batches or breakdowns.
    """
    if scenario.num_managed:
        return [usual_policy(scenario)]
    by_cause = defaultdict[str | None, list[str]](list)
    specs = _worth_trying(scenario, on_skip)
    for spec in dict.fromkeys([*specs, *_for_imperfect_information(scenario, specs)]):
        by_cause[_why_slow(spec, scenario)].append(spec)
    kept = by_cause.pop(None, [])
    for cause, slow in by_cause.items():
        on_skip(
            f"{', '.join(slow)}: {'they are' if slow[1:] else 'it is'} slow with {cause}. "
            f"To run one, name it, as in --policy {slow[0]}"
        )
    return kept


def _why_slow(spec: str, scenario: Scenario) -> str | None:
    """Return what the scenario has too much of for a spec, if anything."""
    name, given = split_spec(spec)
    servers, improves = scenario.num_servers, name in ("fpi", "lookahead")
    split = given.get("base", "rnd") if improves else name
    is_heavy = (
        improves
        or POLICIES[name].effort == "tuned"
        or BEST in given.values()
        or (name == "sg" and "p" not in given)
        or (name == "rnd-opt" and ("within" in given or not has_formulas(scenario)))
    )
    scans = POLICIES[name].effort != "constant" and "d" not in given
    if (is_heavy and servers > _MOST_SERVERS_TUNED) or (scans and servers > _MOST_SERVERS_SCANNED):
        return f"{servers:,} servers"
    if is_heavy and spec != "fpi" and scenario.num_cores > _MOST_CORES_TUNED:
        return f"{scenario.num_cores:,} cores"
    if improves or split in ("sita-e", *_SEARCHED_SPLITS):
        queues = len(distinct_servers(scenario)) if split in ("rnd", "rnd-opt") else servers
        most = _MOST_TERMS_SEARCHED if split in _SEARCHED_SPLITS else MOST_TERMS
        if terms_of(scenario) * queues > most:
            return f"{len(scenario.jobs):,} job classes on {servers:,} servers"
    return None


def _worth_trying(scenario: Scenario, on_skip: OnSkip) -> list[str]:
    is_searched = len(distinct_servers(scenario)) <= options.MOST_KINDS_OPTIMISED
    if not is_searched:
        on_skip("rnd-opt: it is slow to find for so many kinds of server. Name it to run it.")
    if not scenario.sees_queues:
        on_skip("the policies that look at queues: this dispatcher sees nothing.")
        plain = ["rnd", "rr", *["rnd-opt"] * is_searched, *_unobservable(scenario, is_searched)]
        return plain + _on_fewer_servers(scenario, "rr", "aa")
    if (query := scenario.dispatcher.query) is not None:
        on_skip(f"the policies that look at all servers: this dispatcher queries {query.d}.")
        return ["rnd", "rr", *["rnd-opt"] * is_searched, *_power_of_d(scenario, query.d)]
    return _fully_informed(scenario, is_searched, on_skip) + _tuned_forms(scenario, on_skip)


def _for_imperfect_information(scenario: Scenario, usual: list[str]) -> list[str]:
    """Return the remedies for estimates and for an old view, and then the reference rows."""
    query, specs = scenario.dispatcher.query, list[str]()
    lwl = {} if query is None else {"d": str(query.d)}
    correct = {"correct": "true"} if scenario.sees_estimates else {}
    if correct:
        plain = [split_spec(spec) for spec in usual if spec.startswith(("lwl", "myopic", "dead"))]
        specs += [write_spec(name, options | correct) for name, options in plain]
        specs += [f"{name}:correct=false" for name in ("fpi", "dice") if name in usual]
    if has_old_view(scenario) and scenario.num_servers > 1:
        by_count = "sed" if len(speed_classes(scenario.servers)) > 1 else "jsq"
        specs += [f"{by_count}:d=best", *["sed:d=best,query=speed"] * (by_count == "sed")]
        specs += [write_spec("lwl", {"d": "best"} | correct)] * scenario.sees_sizes
        specs += ["li", "li:aggressive=true", "li:spread=best", "li:aggressive=true,spread=best"]
        specs += ["li:by=backlogs,aggressive=true,spread=best"] * scenario.sees_sizes
    if not has_imperfect_view(scenario):
        return specs
    informed = [write_spec("lwl", lwl)] * scenario.sees_sizes
    informed += [write_spec("sed", lwl)] * has_old_view(scenario)
    informed += [spec for spec in usual if spec in ("fpi", "dice") or "base=best" in spec]
    references = (split_spec(spec) for spec in informed)
    return specs + [write_spec(name, options | {"exact": "true"}) for name, options in references]


def _unobservable(scenario: Scenario, is_searched: bool) -> list[str]:
    if 1 < len(speed_classes(scenario.servers)) < scenario.num_servers:
        specs = ["rnd:within=rr", "sg:p=balanced,within=rr"]
        specs += ["rnd-opt:within=rr", "sg:within=rr"] * is_searched
    else:
        specs = ["sg:p=balanced", *["sg"] * is_searched]
    variants = ["sample", *["observe"] * scenario.sees_breakdowns] * scenario.has_breakdowns
    return [*specs, "aa", *(f"aa:breakdowns={variant}" for variant in variants)]


def _power_of_d(scenario: Scenario, d: int) -> list[str]:
    names = ["jsq", "sed", *["lwl"] * scenario.sees_sizes]
    specs = [f"{name}:d={d}" for name in names]
    if len(speed_classes(scenario.servers)) > 1:
        specs += [*(f"{spec},query=speed" for spec in specs), f"cid:d={d}", f"cid:d={d},query=gen"]
    return specs


def _fully_informed(scenario: Scenario, is_searched: bool, on_skip: OnSkip) -> list[str]:
    specs = ["rnd", "rr", "jsq", "sed"]
    if is_searched:
        specs += ["rnd-opt"] + ["fpi:base=rnd-opt"] * (_differ(scenario) or _may_sleep(scenario))
    specs += ["jsq:d=2", "sed:d=2", "jiq"] * (scenario.num_servers > _SMALL_FARM)
    if scenario.arrivals.batch or scenario.has_breakdowns:
        specs += _unobservable(scenario, is_searched)
    specs += ["ciq", "fpi:base=ciq"] * (len(scenario.jobs) == scenario.num_servers > 1)
    if not scenario.sees_sizes:
        on_skip("the size-aware policies: this dispatcher sees only counts.")
        return [*specs, "fpi", "lookahead"]
    specs += ["lwl", "myopic", "fpi", "lookahead", *["dead"] * _has_deadlines(scenario)]
    if not sizes_vary(scenario):
        on_skip(f"sita-e: {sita.ONE_SIZE}")
        return specs
    improved = ["fpi:base=sita-e", "lookahead:base=sita-e"]
    specs += ["sita-e", *improved]
    identical = max(map(len, identical_groups(server_specs(scenario))))
    if identical > options.MOST_IDENTICAL_RENUMBERED:
        on_skip(f"switch=true: it is slow on {identical:,} identical servers. Name it to run it.")
    elif identical > 1 and all(kind.discipline == "fcfs" for kind in scenario.servers):
        specs += [f"{spec},switch=true" for spec in improved]
    if scenario.num_servers <= _SMALL_FARM:
        specs += ["sita-opt", "dice", "card"]
    return specs


def _tuned_forms(scenario: Scenario, on_skip: OnSkip) -> list[str]:
    """Return the specs that leave the number of servers, their order or the base to be tuned."""
    if scenario.num_servers == 1:
        return []
    servers = {"servers": "best"} if _may_use_fewer(scenario) else {}
    order = {"order": "best"} if _differ(scenario) else {}
    sees_sizes = scenario.sees_sizes
    is_fcfs = all(kind.discipline == "fcfs" for kind in scenario.servers)
    simple = ["lwl"] * sees_sizes + ["sed"] * (not sees_sizes or not is_fcfs)
    specs = _on_fewer_servers(scenario, *simple)
    if _may_sleep(scenario):
        specs += dict.fromkeys(["pack", write_spec("pack", order | servers)])
    if scenario.num_servers > _LARGEST_TUNED_FARM:
        on_skip(
            "sita-opt, dice, card and base=best: they are slow to tune on so many servers. "
            "Name them to run them."
        )
        return specs
    specs += [write_spec(name, {"base": "best"} | servers) for name in ("fpi", "lookahead")]
    if sees_sizes and _has_deadlines(scenario):
        specs.append(write_spec("dead", {"k": "best"} | order | servers))
    if sees_sizes and sizes_vary(scenario):
        forms = {"sita-opt": order, "dice": servers, "card": servers}
        is_large = scenario.num_servers > _SMALL_FARM  # and so lacks the plain forms
        specs += [write_spec(name, form) for name, form in forms.items() if form or is_large]
    return specs


def _on_fewer_servers(scenario: Scenario, *names: str) -> list[str]:
    return [f"{name}:servers=best" for name in names] if _may_use_fewer(scenario) else []


def _may_use_fewer(scenario: Scenario) -> bool:
    """Return whether `servers=best` could change anything."""
    if has_equally_fast_kinds(scenario):  # it then also settles their ties
        return True
    has_reason = _differ(scenario) or _may_sleep(scenario)
    return has_reason and options.fewest_servers(scenario) < scenario.num_servers


def _differ(scenario: Scenario) -> bool:
    return len(distinct_servers(scenario)) > 1


def _may_sleep(scenario: Scenario) -> bool:
    """Return whether it takes time or energy to wake some server, or energy to keep it on."""
    return any(
        kind.power != "never-off"
        and (kind.setup or kind.switch_cost or kind.running_cost or kind.idle_cost)
        for kind in scenario.servers
    )


def _has_deadlines(scenario: Scenario) -> bool:
    return scenario.num_servers > 1 and any(job.deadlines for job in scenario.jobs)
