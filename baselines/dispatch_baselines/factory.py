"""Making a policy from its spec, with the options that policies share, such as `servers`."""

import functools
import inspect
from dataclasses import replace
from typing import Any, Literal

from dispatch_baselines.catalogue import POLICIES, policy_names
from dispatch_baselines.common import orders
from dispatch_baselines.common.definition import Baseline, PolicyDefinition
from dispatch_baselines.common.managed import refuse_if_managed
from dispatch_baselines.common.specs import BEST, Options, read_options, split_spec, write_spec
from dispatch_baselines.common.subfarm import on_servers, subfarm
from dispatch_baselines.estimates import fitted_to_estimates
from dispatch_baselines.policies.references import REFERENCES, Reference
from dispatch_baselines.policies.static import STATIC
from dispatch_baselines.tuning.options import TUNABLE, best_definition, open_options
from dispatch_env import InputError, NotApplicableError, Policy, Scenario, Workload
from dispatch_env.errors import spelled
from dispatch_env.information import require, with_exact_information
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.scenario.querying import speed_classes
from dispatch_env.slo import read_slo
from dispatch_env.traces.reading import TraceLike
from dispatch_env.user_models.faults import about
from dispatch_env.workload import load_workload, model_of


def make_policy(
    spec: str, scenario: ScenarioLike, *, trace: TraceLike | None = None, slo: str | None = None
) -> Policy:
    """Return the baseline that a spec names, set up for a scenario.

    If the policy chose parameters of its own, its `spec` attribute gives the same policy again
    without a search. The spec of a reference system, such as "pooled", gives something that
    `evaluate` takes but that cannot `act`.

    Args:
        spec: `name` or `name:key=value,key=value`, such as "fpi:base=sita-e,switch=true".
            `policy_names` lists the names.
        scenario: A name, a TOML file, a dict or a `Scenario`.
        trace: Jobs to fit the policy on, in place of the scenario's arrivals and sizes.
        slo: A limit on the sojourn time, such as "p99=8". What is tuned by simulation then keeps to
            it if it can.

    Raises:
        InputError: The name or an option is unknown, or a value is wrong.
        NotApplicableError: The policy's theory does not cover the scenario.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import evaluate
        >>> policy = make_policy("rnd:p=0.45/0.55", "two-servers")
        >>> result = evaluate("two-servers", policy, jobs=1000)
        >>> result.policy, round(result.exact_cost, 2)
        ('rnd:p=0.45/0.55', 6.19)
    """
    if not isinstance(spec, str):
        raise InputError(f'a policy spec is text, such as "lwl", not {spec!r}.')
    if spec.lower().startswith(("sb3:", "python:")):
        raise InputError(f"{spec} is no baseline. Open it with dispatch_agents.load_policy.")
    workload = replace(load_workload(scenario, trace), slo=read_slo(slo))
    return make_baseline(spec, workload, model_of(workload))


def make_baseline(spec: str, workload: Workload, model: Scenario) -> Policy:
    """Return the baseline that a spec names. `model` is the workload's `model_of`."""
    with about(spec):
        name, options = split_spec(spec)
        if (name := spelled("policy", name, policy_names())) in REFERENCES:
            merge = functools.partial(REFERENCES[name], **read_options(REFERENCES[name], options))
            merge(workload.scenario)  # which refuses a farm that cannot be merged
            return Reference(spec, merge)
        definition = _define(name, replace(workload, scenario=model), options)
        policy = Baseline(spec, definition, workload, spec, model.num_managed > 0)
        simulated = policy.simulated_scenario(workload.scenario)
        require("it", definition.needs, simulated, definition.query)
        return policy


def define_static(spec: str, model: Scenario) -> PolicyDefinition:
    """Return the static policy that a spec names."""
    with about(spec):
        name, options = split_spec(spec)
        definition = _define(spelled("static policy", name, STATIC), Workload(model), options)
        if definition.split is None:
            raise NotApplicableError("taking turns makes the queues dependent. Leave out within.")
        return definition


def _define(name: str, workload: Workload, options: Options) -> PolicyDefinition:
    """Call a policy's set-up function, for the servers and the order that its options give."""
    scenario, entry = workload.scenario, POLICIES[name]
    arguments = inspect.signature(entry.set_up).parameters
    settings = _read_settings(name, options, scenario)
    if settings.pop("exact", False):
        return _with_exact_information(name, workload, options)
    corrects = settings.pop("correct", entry.corrects)
    if not entry.keeps_to_open:
        refuse_if_managed(scenario)
    for shared in ("servers", "order"):
        if settings.get(shared, "listed") != "listed":
            refuse_if_managed(scenario, f"the option {shared}")
    settings = {key: BEST for key, each in arguments.items() if each.default == BEST} | settings
    # The search reads its options as text, and so gets them in their usual spelling.
    options = options | {k: str(settings[k]) for k in TUNABLE if k in settings and k != "order"}
    if open_options(name, options):
        return best_definition(name, options, workload, functools.partial(_define, name, workload))
    count, order = settings.pop("servers", None), settings.pop("order", "listed")
    if count and entry.ties_by_number and orders.has_equally_fast_kinds(scenario):
        order = "cheap-first"
    used = orders.best_value_first(scenario)[:count] if count else range(scenario.num_servers)
    servers = orders.in_order(scenario, used, order)
    part = subfarm(scenario, servers)

    def set_up(model: Scenario) -> PolicyDefinition:
        given = replace(workload, scenario=model) if "workload" in arguments else model
        return entry.set_up(given, **settings)

    try:
        _check_query(part)
        if corrects is None:
            definition = set_up(part)
        else:
            definition = fitted_to_estimates(set_up, replace(workload, scenario=part), corrects)
        definition = on_servers(definition, servers, scenario)
    except InputError as error:
        if len(servers) == scenario.num_servers:
            raise
        raise type(error)(f"on {count} of the {scenario.num_servers} servers, {error}") from None
    common: Options = {key: options[key] for key in ("order", "servers") if key in options}
    return _also_with(definition, common, corrects if scenario.sees_estimates else None)


def _with_exact_information(name: str, workload: Workload, options: Options) -> PolicyDefinition:
    """Return the policy that knows the sizes and the present state, as a reference row."""
    informed = replace(workload, scenario=with_exact_information(workload.scenario))
    definition = _define(name, informed, {k: v for k, v in options.items() if k != "exact"})
    return _also_with(replace(definition, is_informed=True), {"exact": "true"}, None)


def _also_with(
    definition: PolicyDefinition, options: Options, corrects: bool | None
) -> PolicyDefinition:
    """Add shared options to the spec that gives a policy again, if it chose its own parameters."""
    if definition.same_as is None:
        return definition
    name, own = split_spec(definition.same_as)
    if corrects not in (None, POLICIES[name].corrects):
        own["correct"] = str(corrects).lower()
    return replace(definition, same_as=write_spec(name, own | options))


def _read_settings(name: str, options: Options, scenario: Scenario) -> dict[str, Any]:
    """Convert a policy's options from text, and check those that all policies share."""
    shared = {"servers": int | Literal["best"], "order": orders.Order, "exact": bool}
    if POLICIES[name].corrects is not None:
        shared["correct"] = bool
    settings = read_options(POLICIES[name].set_up, options, **shared)
    if (count := settings.get("servers", BEST)) != BEST and not 1 <= count <= scenario.num_servers:
        raise InputError(
            f"servers={count} is out of range. Give a number from 1 to {scenario.num_servers}, "
            "or servers=best."
        )
    names = [*STATIC, *sorted(POLICIES.keys() - STATIC)]
    ordered = [each for each in names if POLICIES[each].is_ordered]
    if "order" in settings and settings.get("base", name) not in (*ordered, BEST):
        raise InputError(
            f"order is an option of {', '.join(ordered)}, and of fpi and lookahead with one of "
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
