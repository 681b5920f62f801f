"""A compiled policy's actions for observations alone, as Stable-Baselines3's `predict` gives them.

A rule looks at a farm, so each observation is turned back into a farm that would show it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.observer import Observer
from dispatch_env.envs.rebuilding import rebuilt, why_not_rebuilt
from dispatch_env.errors import InputError, NotApplicableError, shown, true_or_false
from dispatch_env.policy import chosen_servers, own_workload
from dispatch_env.scenario.model import Scenario
from dispatch_env.user_models.training import kinds_of_features

_MOST_QUEUES = 2**16  # that are rebuilt at once


def predicted(policy: CompiledPolicy, given: Any, raw: bool | None, trained: Observer) -> Array:
    """Return the action for one observation, or for each of a batch.

    The units are those of the workload that the policy was loaded for, or else the `trained` ones.
    """
    workload = own_workload(policy)
    assert workload is not None
    scenario = workload.scenario
    if (cause := _why_not_predicted(policy, scenario)) is not None:
        raise NotApplicableError(
            f"{policy.name} cannot predict from an observation alone, since {cause}. "
            "Call act(env), or pass it to evaluate."
        )
    observations = _read(given)
    units = trained if policy._made_for is None else Observer.of(workload, "scaled", False)
    observer = _observer_for(observations.shape[-1], raw, units, scenario)
    rows, actions = np.atleast_2d(observations), [np.zeros(0, np.int64)]
    at_once = max(_MOST_QUEUES // scenario.num_servers, 1)
    for first in range(0, len(rows), at_once):
        simulation, servers = rebuilt(workload, observer, rows[first : first + at_once])
        actions.append(np.argmax(servers == chosen_servers(policy, simulation)[:, None], axis=1))
    return np.concatenate(actions).reshape(observations.shape[:-1])


def _why_not_predicted(policy: CompiledPolicy, scenario: Scenario) -> str | None:
    if (cause := why_not_rebuilt(scenario)) is not None:
        return cause
    if not policy.keeps_to_query(scenario):
        return "it chooses for itself which servers to query"
    return "it also goes by the earlier arrivals" if policy.rule_for(scenario).remembers else None


def _read(given: Any) -> Array:
    try:
        observations = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        observations = np.zeros(())
    if observations.ndim not in (1, 2):
        raise InputError(
            f"predict takes an observation, or an array with one in each row, not {shown(given)}."
        )
    if not np.all(np.isfinite(observations) & (observations >= 0)):
        raise InputError(
            "an env's observations are finite and never negative, and these are not. Remove "
            "wrappers such as VecNormalize, since an agent scales its own inputs."
        )
    return observations


def _observer_for(width: int, raw: bool | None, units: Observer, scenario: Scenario) -> Observer:
    """Return the observer whose observations have so many features, with or without `load`."""
    forms = ["scaled", "raw"]
    if raw is not None:
        forms = forms[1:] if true_or_false("raw", raw) else forms[:1]
    observers = [replace(units, form=form, sort_servers=False) for form in forms]
    for further in (0, 1):
        for observer in observers:
            if len(observer.names(scenario)) + further == width:
                return observer
    names = observers[0].names(scenario)
    raise InputError(
        f"the observation has {width} features, and this scenario's has {len(names)} "
        f"({kinds_of_features(names)}). Use an env of the agent's scenario, without wrappers that "
        "change its observations."
    )
