"""What every policy has in common, and policies that are Python functions of the observation."""

import contextlib
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Rule
from dispatch_env.engine.seeing.observer import Observer
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.episodes import Episodes, checked_actions, out_of_range
from dispatch_env.errors import InputError, NotApplicableError
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace


class Policy(ABC):
    """A way to pick a server for each job. Pass it to `evaluate`, or let it `act` on an env.

    For a policy of your own, use `ObservationPolicy` or `compile_policy`, not a subclass.

    Attributes:
        name: What results call the policy.
        spec: For a baseline, the spec that gives the same policy with any parameters that it chose.
    """

    name: str
    spec: str | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def act(self, env: Any) -> Any:
        """Return the action for the env's next step: an int, or an array for a vector env.

        The policy looks at the farm itself, so the env's observation settings and wrappers do not
        matter to it.
        """
        core = getattr(env, "unwrapped", env)
        if isinstance(core, gym.vector.SyncVectorEnv):
            return np.array([self.act(each) for each in core.envs])
        episodes: Episodes | None = getattr(core, "_episodes", None)
        if episodes is None:
            raise InputError(
                f"act needs a Dispatch-v0 env in this process, not {type(core).__name__}. "
                "Pass the env itself, rather than an observation."
            )
        episodes.require_started()
        if not self._keeps_to_query(episodes.simulation.scenario):
            raise NotApplicableError(
                f"{self.name} does not choose among the servers of this env's query, and an action "
                "does. Use a policy such as sed:d=2 with the scenario's d, or pass it to evaluate."
            )
        actions = episodes.actions_for(self._servers(episodes.simulation))
        return int(actions[0]) if isinstance(core, gym.Env) else actions

    @abstractmethod
    def _servers(self, simulation: Simulation) -> Array:
        """Return the server for the arriving job in each lane."""

    def _notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        """Return what a reader of this policy's result on a workload should know."""
        return []

    def _exact_cost(self, scenario: Scenario) -> float | None:
        """Return the long-run cost per job on a scenario, if theory gives it exactly."""
        return None

    def _overload(self, scenario: Scenario) -> str | None:
        """Return why this policy is unstable on a scenario, if theory says that it is."""
        return None

    def _keeps_to_query(self, scenario: Scenario) -> bool:
        """Return whether it chooses among the servers that an env of a scenario shows."""
        return True

    def _is_optimal(self, scenario: Scenario, trace: Trace | None) -> bool:
        """Return whether this is a workload's optimal policy, to which `compare` gives gaps."""
        return False

    def _farm(self, scenario: Scenario) -> Scenario:
        """Return the scenario to run. Only a reference system changes it."""
        return scenario

    def _fingerprint(self, scenario: Scenario) -> list[Array] | None:
        """Return what tells this policy from any other. Nothing does for a user's own code."""
        return None


class CompiledPolicy(Policy):
    """A policy that is a compiled rule, and so runs inside the engine's own loop."""

    def __init__(self, name: str, rule: Rule) -> None:
        self.name = name
        self._compiled = rule
        self._last_checked: Scenario | None = None

    def _check(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""

    def _rule(self, scenario: Scenario) -> Rule:
        if scenario is not self._last_checked:  # `act` asks at every step
            self._check(scenario)
            self._last_checked = scenario
        return self._compiled

    def _servers(self, simulation: Simulation) -> Array:
        return simulation.decide(self.name, self._rule(simulation.scenario))

    def _fingerprint(self, scenario: Scenario) -> list[Array] | None:
        rule = self._rule(self._farm(scenario))
        return [*rule.parameters, rule.table] if rule.choose.is_shipped else None


class ObservationPolicy(Policy):
    """A Python function of the observation, or a Stable-Baselines3 model, as a policy.

    `evaluate` wraps either in this class by itself. Do it yourself to choose a name or the
    observation settings. A model that still has its training env gets that env's settings and
    units by default, and its `VecNormalize` statistics.

    Args:
        function: Maps a batch of observations, one in each row, to an integer action for each;
            or has Stable-Baselines3's `predict`, which is asked for the likeliest action. If that
            takes `action_masks`, as MaskablePPO's does, it gets them.
        name: What results call the policy.
        observation: "scaled" or "raw", as for the env.
        sort_servers: As for the env.
    """

    def __init__(
        self,
        function: Any,
        *,
        name: str | None = None,
        observation: str | None = None,
        sort_servers: bool | None = None,
    ) -> None:
        self._is_masked = False
        if hasattr(function, "predict"):
            self._function: Callable[..., Any] = _greedy(function)
            with contextlib.suppress(TypeError, ValueError):  # it may have no signature
                self._is_masked = "action_masks" in inspect.signature(function.predict).parameters
        elif callable(function):
            self._function = function
        else:
            raise InputError(
                f"{function!r} is not a policy. Pass a function of the observations, a model, or "
                "what dispatch_baselines.make_policy or dispatch_agents.load_agent returns."
            )
        self.name = name or str(getattr(function, "__name__", type(function).__name__))
        self._expected_shape = getattr(getattr(function, "observation_space", None), "shape", None)
        self._form = "scaled" if observation is None else observation
        self._sort_servers = False if sort_servers is None else sort_servers
        self._trained_with = None
        if observation is None and sort_servers is None:
            self._trained_with = _training_observer(function)

    def _servers(self, simulation: Simulation) -> Array:
        return self._chooser(simulation)()

    def _chooser(self, simulation: Simulation) -> Callable[[], Array]:
        """Return a function that asks for each lane's server, having done the set-up once."""
        scenario, lanes = simulation.scenario, np.arange(simulation.lanes)
        observer = self._trained_with or Observer.of(
            scenario, simulation.trace, self._form, self._sort_servers
        )
        layout, names = observer.layout(scenario), observer.names(scenario)
        shown = simulation.positions()
        if self._expected_shape not in (None, (len(names),)):
            raise InputError(
                f"{self.name} takes observations of shape {self._expected_shape}, but this "
                f"scenario gives {len(names)} features. Use the settings that it was trained with."
            )

        def choose() -> Array:
            observations = simulation.observe(layout, shown, len(names))
            masks = {"action_masks": simulation.masks(shown)} if self._is_masked else {}
            actions = checked_actions(self._function(observations, **masks), len(lanes))
            if actions.view(np.uint64).max() >= shown.shape[1]:  # negative ones wrap to huge
                raise out_of_range(actions, shown.shape[1])
            return np.asarray(shown[lanes, actions])

        return choose


def as_policy(policy: Any) -> Policy:
    """Return a policy as it is, and a function or model wrapped as one."""
    return policy if isinstance(policy, Policy) else ObservationPolicy(policy)


def _greedy(model: Any) -> Callable[..., Any]:
    normalizer = getattr(model, "get_vec_normalize_env", lambda: None)()

    def predict(observations: Array, **masks: Array) -> Any:
        if normalizer is not None:
            observations = normalizer.normalize_obs(observations)
        return model.predict(observations, deterministic=True, **masks)[0]

    return predict


def _training_observer(model: Any) -> Observer | None:
    env = getattr(model, "get_env", lambda: None)()
    if env is None or not env.has_attr("_episodes"):
        return None
    episodes: Episodes = env.get_attr("_episodes", 0)[0]
    return episodes.observer
