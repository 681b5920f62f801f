"""The catalogue of the baseline autoscalers, and making one from its spec."""

import copy
import functools
import inspect
from typing import Any

from dispatch_baselines.autoscalers import fixed, foresight, hpa, knative, staffing
from dispatch_baselines.autoscalers.definition import BaselineAutoscaler, Family
from dispatch_baselines.autoscalers.tuning import Values, tune
from dispatch_baselines.common.specs import BEST, read_options, split_spec, write_spec
from dispatch_baselines.factory import make_policy
from dispatch_env import Autoscaler, InputError, Policy, Scenario, Trace, Workload
from dispatch_env.autoscaler import require_managed
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.errors import shown, spelled
from dispatch_env.lookup import usual_policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.slo import Slo, read_slo
from dispatch_env.traces.reading import TraceLike
from dispatch_env.user_models.faults import about
from dispatch_env.workload import load_workload, model_of

AUTOSCALERS = {
    "fixed": Family(fixed.fixed, fixed.knobs),
    "staffing": Family(staffing.staffing, staffing.knobs),
    "hpa": Family(hpa.hpa, hpa.knobs),
    "knative": Family(knative.knative, knative.knobs),
    "foresight": Family(foresight.foresight, foresight.knobs),
}


def autoscaler_names() -> dict[str, str]:
    """Return the name of each baseline autoscaler, with a line that describes it.

    Example:
        >>> from dispatch_baselines import autoscaler_names
        >>> list(autoscaler_names())
        ['fixed', 'staffing', 'hpa', 'knative', 'foresight']
    """
    lines = {name: str(inspect.getdoc(each.set_up)) for name, each in AUTOSCALERS.items()}
    return {name: text.splitlines()[0] for name, text in lines.items()}


def make_autoscaler(
    spec: str,
    scenario: ScenarioLike,
    *,
    policy: Policy | str | None = None,
    trace: TraceLike | None = None,
    slo: str | None = None,
) -> Autoscaler:
    """Return the baseline autoscaler that a spec names, set up for a scenario.

    The options that the spec leaves out are tuned by simulation, which takes some seconds. The
    autoscaler's `spec` attribute then gives the same autoscaler again without any tuning.

    Args:
        spec: `name` or `name:key=value,key=value`, such as "hpa" or "hpa:target=0.8,window=300".
            `autoscaler_names` lists the names.
        scenario: A name, a TOML file, a dict or a `Scenario`. It must have managed servers.
        policy: What dispatches the jobs during the tuning: a compiled `Policy`, or a baseline's
            spec. The default is "lwl", or "jsq" if the dispatcher sees only counts, or "rr" if it
            sees nothing. It also stands in for a policy in Python, which would be too slow.
        trace: Jobs to tune on, in place of the scenario's arrivals and sizes.
        slo: A limit on the sojourn time, such as "p99=8". The tuning then finds the least cost that
            keeps to it, or else comes as near to it as it can.

    Raises:
        InputError: The name or an option is unknown, or a value is wrong.
        NotApplicableError: The scenario has no managed servers.

    Example:
        >>> from dispatch_baselines import make_autoscaler
        >>> make_autoscaler("fixed", "daily-cycle").spec
        'fixed:n=18'
    """
    if not isinstance(spec, str):
        raise InputError(f'an autoscaler spec is text, such as "hpa", not {shown(spec)}.')
    workload = load_workload(scenario, trace)
    if not isinstance(policy, CompiledPolicy | str):
        policy = usual_policy(workload.scenario)
    make = _remembered if isinstance(policy, str) else _make
    with about(spec):
        return copy.copy(make(spec, workload.scenario, workload.trace, read_slo(slo), policy))


def default_autoscalers(
    scenario: ScenarioLike,
    *,
    policy: Policy | str | None = None,
    trace: TraceLike | None = None,
    slo: str | None = None,
) -> list[Autoscaler]:
    """Return every baseline autoscaler, tuned. These are what `dispatch-env compare` runs.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. Without managed servers it has none.
        policy: What dispatches the jobs during the tuning, as for `make_autoscaler`.
        trace: Jobs to tune on, in place of the scenario's arrivals and sizes.
        slo: A limit on the sojourn time for the tuning to keep to, such as "p99=8".

    Example:
        >>> from dispatch_baselines import default_autoscalers
        >>> log = {"arrival": [0.1 * n for n in range(500)], "size": [1.0] * 500}
        >>> [each.name for each in default_autoscalers("daily-cycle", trace=log)]
        ['fixed', 'staffing', 'hpa', 'knative', 'foresight']
    """
    workload = load_workload(scenario, trace)
    settings: dict[str, Any] = {"policy": policy, "trace": workload.trace, "slo": slo}
    names = AUTOSCALERS if workload.scenario.num_managed else ()
    return [make_autoscaler(name, workload.scenario, **settings) for name in names]


def _make(
    spec: str, scenario: Scenario, trace: Trace | None, slo: Slo | None, policy: Policy | str
) -> Autoscaler:
    name, options = split_spec(spec)
    family = AUTOSCALERS[name := spelled("autoscaler", name, AUTOSCALERS)]
    require_managed(scenario)
    given = read_options(family.set_up, {k: text for k, text in options.items() if text != BEST})
    workload = Workload(scenario, trace, slo=slo)
    model = model_of(workload)

    def with_values(values: Values, tuning: str = "") -> BaselineAutoscaler:
        definition = family.set_up(model, **given, **values)
        same = write_spec(name, {key: f"{x:.15g}" for key, x in (values | given).items()})
        return BaselineAutoscaler(spec, definition, workload, same, tuning)

    if not (knobs := {k: knob for k, knob in family.knobs(model).items() if k not in given}):
        return with_values({})
    policy = make_policy(policy, scenario, trace=trace) if isinstance(policy, str) else policy
    best = tune(workload, policy, knobs, with_values)
    return with_values(best, f"under {policy.name}" + f" for {slo}" * (slo is not None))


_remembered = functools.lru_cache(maxsize=16)(_make)  # each of many single envs asks again
