"""The base class of all policies, and policies that are Python functions of the observation."""

import contextlib
import copy
import functools
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from dispatch_env.common.names import named_after_class
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.observer import Observer
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.decision import farm_in_state, workload_of
from dispatch_env.envs.episodes import Episodes, episodes_of
from dispatch_env.envs.wrappers import is_a, is_list_of_envs
from dispatch_env.errors import InputError, InputWarning
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.model import Scenario
from dispatch_env.user_models.faults import about
from dispatch_env.user_models.predictor import Predictor
from dispatch_env.user_models.run import ModelRun
from dispatch_env.user_models.training import Inputs, Training
from dispatch_env.workload import Workload

P = TypeVar("P", bound="Policy")


class Source(NamedTuple):
    """The files that a policy was loaded from.

    Attributes:
        digest: A fingerprint of their content.
        is_whole: Whether they are all that decides what the policy does.
    """

    digest: str
    is_whole: bool


class Policy:
    """A way to pick a server for each job. Pass it to `evaluate`, or let it `act` on an env.

    To write a policy of your own, subclass this and define `choose`. The other methods are
    optional: `check` refuses a workload, and `notes`, `exact_cost`, `instability` and `is_optimal`
    add what you know of the policy to its results. For a policy that must be as fast as the
    baselines, or that remembers its decisions, use `compile_policy` instead.

    Attributes:
        name: What results call the policy. The default is the name of its class.
        spec: For a baseline, the spec that gives the same policy with any parameters that it chose.

    Example:
        >>> from dispatch_env import Policy, evaluate
        >>> class LeastWork(Policy):
        ...     def choose(self, state):
        ...         return state["backlog"].argmin(axis=1)
        >>> result = evaluate("two-servers", LeastWork(), jobs=1000)
        >>> result.policy, result.stable
        ('LeastWork', True)
    """

    name: str = named_after_class()
    spec: str | None = None
    _is_named = True  # or else it goes by its function's name
    _source: Source | None = None  # the user's files, if a spec named them
    _made_for: Workload | None = None  # what it was made or loaded for, if that is known

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def choose(self, state: Mapping[str, Array]) -> ArrayLike:
        """Return a server for the arriving job in each of several independent farms.

        A subclass defines this, and `evaluate` and `act` call it. The baselines and the agents
        decide in compiled code instead, so ask those through `act` or `decide`.

        Args:
            state: The features of the env's raw observation, by name, with a row for each farm.
                A feature of the servers, such as "backlog" or "jobs", has a column for each server.
                A feature of the arriving job, such as "size", is one number for each farm. Where
                the dispatcher queries a few servers, the columns and the answer count only those.
                Where servers are managed, "closed" is 1 for those that may not be chosen.
        """
        raise InputError(
            f"{self.name} does not define choose(self, state). Define it in your subclass of "
            "Policy. To ask a baseline or an agent for its decision, call act(env)."
        )

    def check(self, workload: Workload) -> None:
        """Raise a `NotApplicableError` if the policy cannot run on a workload."""

    def notes(self, workload: Workload) -> list[str]:
        """Return the sentences that a reader of the policy's result on a workload should see."""
        return []

    def exact_cost(self, scenario: Scenario) -> float | None:
        """Return the policy's long-run cost per job on a scenario, if theory gives it exactly."""
        return None

    def instability(self, scenario: Scenario) -> str | None:
        """Return why the policy is unstable on a scenario, if theory says that it is.

        Its result is then marked as unstable, however mild the run was.
        """
        return None

    def is_optimal(self, workload: Workload) -> bool:
        """Return whether no policy costs less on a workload. `compare` then gives gaps to it."""
        return False

    def act(self, env: Any) -> Any:
        """Return the action for an env's next step: an int, or an array for a vector env.

        The policy looks at the farm itself, so the env's observation settings and wrappers do not
        matter to it.

        Args:
            env: A `Dispatch-v0` env in this process, single or vector, that has been reset.

        Example:
            >>> from dispatch_baselines import make_policy
            >>> from dispatch_env import DispatchEnv
            >>> env = DispatchEnv("two-servers")
            >>> _ = env.reset(seed=0, options={"backlogs": [3.0, 0.5]})
            >>> make_policy("lwl", "two-servers").act(env)
            1
        """
        core = getattr(env, "unwrapped", env)
        if is_list_of_envs(core):
            return np.array([self.act(each) for each in core.envs])
        if (episodes := episodes_of(core)) is None:
            raise InputError(_why_not_an_env(core))
        episodes.require_started()
        actions = self._actions(episodes)
        return int(actions[0]) if isinstance(core, gym.Env) else actions

    def decide(
        self,
        *,
        backlogs: ArrayLike | None = None,
        queues: Sequence[Any] | None = None,
        setups: ArrayLike | None = None,
        size: float | None = None,
        estimate: float | None = None,
        job_class: int = 0,
        holding_cost: float | None = None,
        time: float | None = None,
        scenario: ScenarioLike | None = None,
        seed: int = 0,
    ) -> int:
        """Return the number of the server that the policy picks for a job, without an env.

        The state is given as in the options of `DispatchEnv.reset`. It is the start of an episode,
        so a policy that remembers its decisions has made none yet.

        Args:
            backlogs: Each server's backlog. Without this or `queues`, the farm is empty.
            queues: In place of `backlogs`, a list of each server's jobs in order of arrival.
            setups: The setup time that each server has left before that work.
            size: The arriving job's size. The default is the mean of its class.
            estimate: Its estimate, on a farm that uses those. The default is its size.
            job_class: The number of its class.
            holding_cost: Its holding cost. The default is the mean for its class and size.
            time: The point in the arrivals' profile, if they have one.
            scenario: The farm. The default is the one that the policy was made, loaded or trained
                for. A policy that has none, such as a class of your own, needs this argument.
            seed: Fixes all else, such as the servers of a query and the policy's random choices.

        Raises:
            InputError: The farm cannot be in that state. The message names the argument.

        Example:
            >>> from dispatch_baselines import make_policy
            >>> make_policy("lwl", "two-servers").decide(backlogs=[3.0, 0.5], size=2.0)
            1
        """
        workload = own_workload(self) if scenario is None else Workload(load_scenario(scenario))
        if workload is None:
            raise InputError(
                f"{self.name} was not made for any one farm. Say which with scenario=, as in "
                'decide(scenario="two-servers", backlogs=[3.0, 0.5]).'
            )
        state = {"backlogs": backlogs, "queues": queues, "setups": setups, "time": time}
        job = {"size": size, "estimate": estimate, "holding_cost": holding_cost}
        options = state | job | {"job_class": job_class}
        return int(self._servers(farm_in_state(self._runs_on(workload), options, seed))[0])

    def _runs_on(self, workload: Workload) -> Workload:
        """Return the workload that is simulated when the policy is given this one."""
        return workload

    def _actions(self, episodes: Episodes) -> Array:
        return episodes.actions_for(self._servers(episodes.simulation))

    def _servers(self, simulation: Simulation) -> Array:
        """Return the server for the arriving job in each lane."""
        return self._chooser(simulation)()

    def _chooser(self, simulation: Simulation) -> Callable[[], Array]:
        """Return a function that gives `_servers` again and again, having done the set-up once."""
        self.check(simulation.workload)
        columns = Observer.of(simulation.workload, "raw", False).columns(simulation.scenario)

        def choose(observations: Array) -> ArrayLike:
            return self.choose({name: observations[:, at] for name, at in columns.items()})

        wrapped = ObservationPolicy(choose, name=self.name, observation="raw")
        wrapped._source = self._source
        return wrapped._chooser(simulation)


class ObservationPolicy(Policy):
    """A Python function of the observation, or a model, as a policy.

    `evaluate` wraps either in this class by itself. Do it yourself to choose a name or settings.

    A Stable-Baselines3 model is run as it was trained: with its env's observation settings, units
    and wrappers, its recurrent state and its action masks. Where one of those cannot be known, it
    is refused, or run with a warning. The message names the cure.

    Args:
        function: A function that maps a batch of observations, one in each row, to an integer
            action for each. It may also be an object whose `predict` does that, such as a
            Stable-Baselines3 model. A parameter called `action_masks` gets the masks, and one
            called `rng` gets a NumPy generator. The run's seed fixes that generator's numbers, and
            those of NumPy's, Python's and torch's global generators.
        name: What results call the policy.
        observation: "scaled" or "raw", as for `DispatchEnv`. The default is the form that a model
            was trained with, or else "scaled".
        sort_servers: As for `DispatchEnv`. The default is how a model was trained, or else False.
        env: An env like that of the training, of any kind and with its wrappers. Its settings are
            used, and its wrappers' work is repeated. It is not stepped, and may be closed.
        deterministic: Whether a model takes its likeliest action, or else draws one.

    Example:
        >>> from dispatch_env import ObservationPolicy, evaluate
        >>> def least_work(observations):
        ...     return observations[:, :2].argmin(axis=1)  # the backlogs come first
        >>> policy = ObservationPolicy(least_work, name="mine", observation="raw")
        >>> evaluate("two-servers", policy, jobs=1000).policy
        'mine'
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
            self._training = Training(function, env, observation, sort_servers)
        self._made_for = workload_of(function if env is None else env)
        self._runs: WeakKeyDictionary[Simulation, ModelRun] = WeakKeyDictionary()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_runs"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _runs=WeakKeyDictionary())

    def check(self, workload: Workload) -> None:
        """Raise an `InputError` if the model was trained on observations of another kind.

        Args:
            workload: What the policy is about to be run on.
        """
        self._inputs(workload)

    def notes(self, workload: Workload) -> list[str]:
        """Return how a workload differs from the model's training, and what is not known of that.

        Args:
            workload: What the policy was run on.
        """
        pipeline = self._inputs(workload).pipeline
        notes = [*pipeline.doubts, *pipeline.notes]
        if workload.scenario.num_managed and is_model(self) and not self._predictor.takes_masks:
            notes.append("where it chose a closed server, the job went to the next open one.")
        return notes

    def _inputs(self, workload: Workload) -> Inputs:
        """Return how it gets its observations, or raise an `InputError` if it does not fit."""
        with about(self.name):
            return self._training.inputs(workload)

    def _remembers(self, scenario: Scenario) -> bool:
        """Return whether its decisions may depend on earlier observations."""
        stages = self._inputs(Workload(scenario)).pipeline.stages
        return self._predictor.is_recurrent or any(stage.remembers for stage in stages)

    def _servers(self, simulation: Simulation) -> Array:
        if simulation not in self._runs:
            self._runs[simulation] = self._run(simulation)
        elif not simulation.farms.jobs["index"].any():  # the env may have a new seed
            self._runs[simulation].reseed()
        return self._runs[simulation].choose(simulation)

    def _chooser(self, simulation: Simulation) -> Callable[[], Array]:
        return functools.partial(self._run(simulation).choose, simulation)

    def _run(self, simulation: Simulation) -> ModelRun:
        self.check(simulation.workload)  # to which a subclass may have added
        inputs = self._inputs(simulation.workload)
        for doubt in inputs.pipeline.doubts:
            warnings.warn(f"{self.name}: {doubt}", InputWarning, stacklevel=2)
        blamed = None if self._source is None else self.name
        return ModelRun(self._predictor, inputs, simulation, blamed)


def as_policy(policy: Any) -> Policy:
    """Return a policy as it is, and a function or model wrapped as one."""
    return policy if isinstance(policy, Policy) else ObservationPolicy(policy)


def chosen_servers(policy: Policy, simulation: Simulation) -> Array:
    """Return the server that a policy picks for the arriving job in each lane."""
    return policy._servers(simulation)


def loaded_from(source: Source, policy: Policy, spec: str, notes: Iterable[str] = ()) -> Policy:
    """Return a copy of a policy that goes by the spec which named its files.

    An error in its code is then reported as bad input. The notes are for a model's results.
    """
    policy = copy.copy(policy)
    vars(policy).update(name=spec, _is_named=True, _source=source)  # even if it is frozen
    if isinstance(policy, ObservationPolicy):
        policy._training.notes += notes
    return policy


def made_for(policy: P, workload: Workload) -> P:
    """Tell a policy which workload it was made or loaded for, and return it."""
    vars(policy)["_made_for"] = Workload(workload.scenario, workload.trace)  # even if it is frozen
    return policy


def own_workload(policy: Policy) -> Workload | None:
    """Return what a policy was made or loaded for, or else any scenario that it holds."""
    held = getattr(policy, "scenario", None)
    return policy._made_for or (Workload(held) if isinstance(held, Scenario) else None)


def source_of(policy: Policy) -> Source | None:
    """Return the files that a policy was loaded from, if a spec named them."""
    return policy._source


def code_of(policy: Policy) -> object:
    """Return the user's function, model or object that makes a Python policy's decisions."""
    return policy._predictor._function if isinstance(policy, ObservationPolicy) else policy


def is_model(policy: Policy) -> bool:
    """Return whether a policy is an object with `predict`, as a Stable-Baselines3 model is."""
    return isinstance(policy, ObservationPolicy) and hasattr(code_of(policy), "predict")


def told_apart(policies: Iterable[Policy]) -> list[Policy]:
    """Return the policies, with a number added to each default name that several share."""
    policies = list(policies)
    counts, numbers = Counter(policy.name for policy in policies), Counter[str]()
    for place, policy in enumerate(policies):
        is_named = policy._is_named and policy.name != type(policy).__name__
        if counts[name := policy.name] > 1 and not is_named:
            numbers[name] += 1
            policies[place] = copy.copy(policy)
            vars(policies[place])["name"] = f"{name} #{numbers[name]}"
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
