"""What every policy has in common, and policies that are Python functions of the observation."""

import contextlib
import copy
import functools
import warnings
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Rule
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.wrapping import is_a, is_list_of_envs
from dispatch_env.errors import InputError, InputWarning, NotApplicableError
from dispatch_env.models.faults import about, blaming
from dispatch_env.models.origin import Inputs, Origin
from dispatch_env.models.predictor import Predictor
from dispatch_env.models.run import Run
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace


class Source(NamedTuple):
    """The files that a policy was loaded from.

    Attributes:
        digest: A fingerprint of their content.
        is_whole: Whether they are all that decides what the policy does.
    """

    digest: str
    is_whole: bool


class Policy(ABC):
    """A way to pick a server for each job. Pass it to `evaluate`, or let it `act` on an env.

    For a policy of your own, use `ObservationPolicy` or `compile_policy`, not a subclass.

    Attributes:
        name: What results call the policy.
        spec: For a baseline, the spec that gives the same policy with any parameters that it chose.
    """

    name: str
    spec: str | None = None
    _is_named = True  # or else it goes by its function's or its class's name
    _source: Source | None = None  # the user's files, if a spec named them

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def act(self, env: Any) -> Any:
        """Return the action for the env's next step: an int, or an array for a vector env.

        The policy looks at the farm itself, so the env's observation settings and wrappers do not
        matter to it.
        """
        core = getattr(env, "unwrapped", env)
        if is_list_of_envs(core):
            return np.array([self.act(each) for each in core.envs])
        episodes: Episodes | None = getattr(core, "_episodes", None)
        if episodes is None:
            raise InputError(_why_not_an_env(core))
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

    def _running(self) -> contextlib.AbstractContextManager[None]:
        """Return a context for its compiled runs, in which a named file's error is bad input."""
        is_blamed = self._source is not None and isinstance(self, CompiledPolicy)
        return blaming(self.name) if is_blamed else contextlib.nullcontext()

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
    """A Python function of the observation, or a model, as a policy.

    `evaluate` wraps either in this class by itself. Do it yourself to choose a name or settings.

    A Stable-Baselines3 model is run as it was trained: with its env's observation settings, units
    and wrappers, its recurrent state and its action masks. Where one of those cannot be known, it
    is refused, or run with a warning. The message names the cure.

    Args:
        function: Maps a batch of observations, one in each row, to an integer action for each; or
            has a `predict` that does, or one like Stable-Baselines3's. If it has a parameter called
            `action_masks` it gets them, and as `rng` it gets a NumPy generator. The run's seed
            picks that generator's numbers, and those of NumPy's, Python's and torch's global ones.
        name: What results call the policy.
        observation: "scaled" or "raw", as for the env.
        sort_servers: As for the env.
        env: An env like that of the training, of any kind and with its wrappers. Its settings are
            used, and its wrappers' work is repeated. It is not stepped, and may be closed.
        deterministic: Whether a model takes its likeliest action, or else draws one.
    """

    def __init__(
        self,
        function: Any,
        *,
        name: str | None = None,
        observation: str | None = None,
        sort_servers: bool | None = None,
        env: Any = None,
        deterministic: bool = True,
    ) -> None:
        with about(name) if name else contextlib.nullcontext():
            self._predictor = Predictor(function, deterministic)
        self.name = name or str(getattr(function, "__name__", type(function).__name__))
        self._is_named = bool(name)
        with about(self.name):
            self._origin = Origin(function, env, observation, sort_servers)
        self._runs: WeakKeyDictionary[Simulation, Run] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_runs"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _runs=WeakKeyDictionary())

    def _inputs(self, scenario: Scenario, trace: Trace | None) -> Inputs:
        """Return how it gets its observations, or raise an `InputError` if it does not fit."""
        with about(self.name):
            return self._origin.inputs(scenario, trace)

    def _notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        pipeline = self._inputs(scenario, trace).pipeline
        return [*pipeline.doubts, *pipeline.notes]

    def _remembers(self, scenario: Scenario) -> bool:
        """Return whether its decisions may depend on earlier observations."""
        stages = self._inputs(scenario, None).pipeline.stages
        return self._predictor.is_recurrent or any(stage.remembers for stage in stages)

    def _servers(self, simulation: Simulation) -> Array:
        if simulation not in self._runs:
            self._runs[simulation] = self._run(simulation)
        elif not simulation.farms.jobs["index"].any():  # the env may have a new seed
            self._runs[simulation].reseed()
        return self._runs[simulation].choose(simulation)

    def _chooser(self, simulation: Simulation) -> Callable[[], Array]:
        """Return a function that asks for each lane's server, having done the set-up once."""
        return functools.partial(self._run(simulation).choose, simulation)

    def _run(self, simulation: Simulation) -> Run:
        inputs = self._inputs(simulation.scenario, simulation.trace)
        for doubt in inputs.pipeline.doubts:
            warnings.warn(f"{self.name}: {doubt}", InputWarning, stacklevel=2)
        blamed = None if self._source is None else self.name
        return Run(self._predictor, inputs, simulation, blamed)


def as_policy(policy: Any) -> Policy:
    """Return a policy as it is, and a function or model wrapped as one."""
    return policy if isinstance(policy, Policy) else ObservationPolicy(policy)


def told_apart(policies: Iterable[Policy]) -> list[Policy]:
    """Return the policies, with those numbered that share a name which nobody chose for them."""
    policies = list(policies)
    counts, numbers = Counter(policy.name for policy in policies), Counter[str]()
    for place, policy in enumerate(policies):
        if counts[name := policy.name] > 1 and not policy._is_named:
            numbers[name] += 1
            policies[place] = copy.copy(policy)
            policies[place].name = f"{name} #{numbers[name]}"
    return policies


def _why_not_an_env(given: object) -> str:
    start = f"act needs a Dispatch-v0 env in this process, not {type(given).__name__}."
    if is_a(given, "SubprocVecEnv") or isinstance(given, gym.vector.AsyncVectorEnv):
        return (
            f"{start} Its farms are in other processes, where a policy cannot see them. "
            "Use gym.make_vec or dispatch_agents.make_sb3_env."
        )
    if isinstance(given, gym.Env | gym.vector.VectorEnv):
        return f'{start} Make one with gym.make("dispatch_env:Dispatch-v0").'
    return f"{start} Pass the env itself, rather than an observation."
