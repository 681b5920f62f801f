"""The baselines of a sweep, each of which is set up and tuned once for each point."""

import functools
import threading
from collections.abc import Callable
from typing import Generic, ParamSpec, TypeVar

from dispatch_agents import load_autoscaler
from dispatch_baselines import autoscaler_names, make_policy
from dispatch_baselines.autoscalers.factory import AUTOSCALERS
from dispatch_baselines.common.specs import BEST, read_options, split_spec
from dispatch_env import Autoscaler, Policy, Scenario, Trace
from dispatch_env.user_models.faults import about
from dispatch_experiments.sweeps.grid import Point

_REMEMBERED = 128

_Arguments = ParamSpec("_Arguments")
_Made = TypeVar("_Made")


class _MadeOnce(Generic[_Arguments, _Made]):
    """A cached function. A thread that asks for what another is still making waits for that."""

    def __init__(self, make: Callable[_Arguments, _Made]) -> None:
        cached = functools.lru_cache(_REMEMBERED)(make)
        self._make: Callable[..., _Made] = cached
        self._lock_for = functools.lru_cache(_REMEMBERED)(lambda _: threading.Lock())
        self._guard, self.cache_clear = threading.Lock(), cached.cache_clear

    def __call__(self, *arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Made:
        with self._guard:
            lock = self._lock_for(arguments)
        with lock:
            return self._make(*arguments, **keywords)


@_MadeOnce  # the next seed needs the same policy, and tuning takes time
def baseline_policy(
    spec: str, scenario: Scenario, load: float | None, trace: Trace | None, slo: str | None
) -> Policy:
    """Return a policy that is set up for a point, which is given by value to suit the cache."""
    fitted = Point(scenario, load, {}).workload(trace)
    return make_policy(spec, fitted.scenario, trace=fitted.trace, slo=slo)


@_MadeOnce
def baseline_autoscaler(
    spec: str,
    policy: Policy,
    scenario: Scenario,
    load: float | None,
    trace: Trace | None,
    slo: str | None,
) -> Autoscaler:
    """Do the same for an autoscaler, which is tuned under a compiled policy."""
    fitted = Point(scenario, load, {}).workload(trace)
    return load_autoscaler(spec, fitted.scenario, policy=policy, trace=fitted.trace, slo=slo)


def is_baseline_autoscaler(spec: str) -> bool:
    """Return whether a spec names a baseline, and not a shipped, saved or user's autoscaler."""
    return spec.partition(":")[0].strip().lower() in autoscaler_names()


def check_baseline_autoscaler(spec: str, model: Scenario) -> None:
    """Raise the error that a baseline's options would cause on a farm, without tuning it."""
    with about(spec):
        name, options = split_spec(spec)
        family = AUTOSCALERS[name]
        given = read_options(family.set_up, {k: x for k, x in options.items() if x != BEST})
        starts = {key: knob.start for key, knob in family.knobs(model).items()}
        family.set_up(model, **starts | given)
