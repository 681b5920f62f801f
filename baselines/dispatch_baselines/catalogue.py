"""The policies by name."""

import inspect
from collections.abc import Callable

from dispatch_baselines.baseline import Baseline, Design
from dispatch_baselines.policies import fpi, jsq, lookahead, lwl, myopic, rnd, rr, sita
from dispatch_baselines.specs import read_options, split_spec
from dispatch_env import InputError, NotApplicableError, Policy, Scenario, Trace
from dispatch_env.engine.state import server_specs, twin_groups
from dispatch_env.errors import one_of
from dispatch_env.load import load_workload
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.traces.trace import fit_scenario

# A set-up function's keyword arguments are the policy's options, and its docstring describes it.
_SET_UPS: dict[str, Callable[..., Design]] = {
    "rnd": rnd.rnd,
    "rr": rr.rr,
    "jsq": jsq.jsq,
    "sed": jsq.sed,
    "lwl": lwl.lwl,
    "myopic": myopic.myopic,
    "sita-e": sita.sita_e,
    "fpi": fpi.fpi,
    "lookahead": lookahead.lookahead,
}

# Renumbering takes time that grows with the cube of a group's size, or faster.
_LARGEST_DEFAULT_SWITCH = 8


def policy_names() -> dict[str, str]:
    """Return each policy's name, with a line that describes it."""
    return {name: str(inspect.getdoc(set_up)).splitlines()[0] for name, set_up in _SET_UPS.items()}


def make_policy(spec: str, scenario: ScenarioLike, *, trace: TraceLike | None = None) -> Policy:
    """Return the baseline that a spec names, set up for a scenario.

    Args:
        spec: `name` or `name:key=value,key=value`, such as "fpi:base=sita-e,switch=true".
        scenario: A name, a TOML file, a dict or a `Scenario`.
        trace: Jobs to fit the policy on, in place of the scenario's arrivals and sizes.

    Raises:
        InputError: The name or an option is unknown, or a value is wrong.
        NotApplicableError: The policy's theory does not cover the scenario.
    """
    if not isinstance(spec, str):
        raise InputError(f'a policy spec is text, such as "lwl", not {spec!r}.')
    scenario, trace = load_workload(scenario, trace)
    return Baseline(spec, _design(spec, _model(scenario, trace)), scenario, trace)


def default_policies(
    scenario: ScenarioLike,
    *,
    trace: TraceLike | None = None,
    on_skip: Callable[[str], object] = lambda reason: None,
) -> list[Policy]:
    """Return every baseline that applies to a scenario: what `dispatch-env compare` runs.

    Args:
        scenario: As for `make_policy`.
        trace: As for `make_policy`.
        on_skip: Is called with the reason for each baseline that is left out.
    """
    scenario, trace = load_workload(scenario, trace)
    specs, model = list(_SET_UPS), _model(scenario, trace)
    if sita.sizes_vary(model):
        specs += ["fpi:base=sita-e", "lookahead:base=sita-e"]
        twins = max(map(len, twin_groups(server_specs(scenario))))
        if twins > _LARGEST_DEFAULT_SWITCH:
            on_skip(f"switch=true: it is slow on {twins} identical servers. Name it to run it.")
        elif twins > 1:
            specs += [f"{spec},switch=true" for spec in specs[-2:]]
    else:
        specs.remove("sita-e")
        on_skip(f"sita-e: {sita.ONE_SIZE}")
    policies: list[Policy] = []
    for spec in specs:
        try:
            policies.append(Baseline(spec, _design(spec, model), scenario, trace))
        except NotApplicableError as reason:
            on_skip(str(reason))
    return policies


def _design(spec: str, model: Scenario) -> Design:
    try:
        name, options = split_spec(spec)
        set_up = _SET_UPS[one_of("policy", name, _SET_UPS)]
        return set_up(model, **read_options(set_up, options))
    except InputError as error:
        raise type(error)(f"{spec}: {error}") from None


def _model(scenario: Scenario, trace: Trace | None) -> Scenario:
    return scenario if trace is None else fit_scenario(scenario, trace)
