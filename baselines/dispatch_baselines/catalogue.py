"""The policies by name."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dispatch_baselines import references
from dispatch_baselines.common.baseline import Baseline, Design
from dispatch_baselines.common.specs import read_options, split_spec
from dispatch_baselines.defaults import default_specs
from dispatch_baselines.designing import design_of
from dispatch_baselines.policies import (
    aa,
    cid,
    dead,
    fpi,
    jiq,
    jsq,
    lookahead,
    lwl,
    myopic,
    pack,
    rr,
    sg,
    thresholds,
)
from dispatch_baselines.policies.bases import STATIC
from dispatch_env import InputError, NotApplicableError, Policy, Scenario, Workload
from dispatch_env.errors import spelled
from dispatch_env.information import require
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload, model_of

# A set-up function takes a `scenario`, or a `workload` if it tunes by simulation. Its keyword
# arguments are the policy's options, and the first line of its docstring describes it.
_SET_UPS: dict[str, Callable[..., Design]] = STATIC | {
    "rr": rr.rr,
    "sg": sg.sg,
    "aa": aa.aa,
    "jsq": jsq.jsq,
    "sed": jsq.sed,
    "cid": cid.cid,
    "jiq": jiq.jiq,
    "pack": pack.pack,
    "lwl": lwl.lwl,
    "myopic": myopic.myopic,
    "dead": dead.dead,
    "dice": thresholds.dice,
    "card": thresholds.card,
    "fpi": fpi.fpi,
    "lookahead": lookahead.lookahead,
}
_REFERENCES: dict[str, Callable[..., references.Merge]] = {
    "pooled": references.pooled,
    "shared-srpt": references.shared_srpt,
}


def policy_names() -> dict[str, str]:
    """Return each policy's name, with a line that describes it."""
    named = _SET_UPS | _REFERENCES
    return {name: str(inspect.getdoc(set_up)).splitlines()[0] for name, set_up in named.items()}


def make_policy(spec: str, scenario: ScenarioLike, *, trace: TraceLike | None = None) -> Policy:
    """Return the baseline that a spec names, set up for a scenario.

    Its `spec` attribute gives the same policy again without a search, where it chose parameters of
    its own. A reference system's spec gives something that `evaluate` takes, but that cannot `act`.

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
    if spec.lower().startswith(("sb3:", "python:")):
        raise InputError(f"{spec} is no baseline. Open it with dispatch_agents.load_policy.")
    workload = load_workload(scenario, trace)
    return _make(spec, workload, model_of(workload))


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
    workload = load_workload(scenario, trace)
    model = model_of(workload)
    policies: list[Policy] = []
    for spec in default_specs(model, on_skip):
        try:
            policies.append(_make(spec, workload, model))
        except NotApplicableError as reason:
            on_skip(str(reason))
    return policies


def _make(spec: str, workload: Workload, model: Scenario) -> Policy:
    scenario, trace = workload.scenario, workload.trace
    with _named_errors(spec):
        name, options = split_spec(spec)
        if (name := spelled("policy", name, policy_names())) in _REFERENCES:
            merge = _REFERENCES[name](**read_options(_REFERENCES[name], options))
            merge(scenario)
            return references.Reference(spec, merge)
        design = design_of(name, _SET_UPS[name], Workload(model, trace), options)
        policy = Baseline(spec, design, workload, spec)
        require("it", design.needs, policy.simulated_scenario(scenario), design.query)
        return policy


def static_design(spec: str, model: Scenario) -> Design:
    """Return the static policy that a spec names."""
    with _named_errors(spec):
        name, options = split_spec(spec)
        name = spelled("static policy", name, STATIC)
        design = design_of(name, STATIC[name], Workload(model), options)
        if design.split is None:
            raise NotApplicableError("taking turns makes the queues dependent. Leave out within.")
        return design


@contextmanager
def _named_errors(spec: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{spec}: {error}") from None
