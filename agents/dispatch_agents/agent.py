"""A trained agent, which acts in compiled code and needs no torch."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dispatch_agents import storage
from dispatch_agents.networks.sampler import needs_sampler
from dispatch_agents.networks.scorer import Scorer
from dispatch_env import InputError, NotApplicableError, Scenario, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array, server_specs
from dispatch_env.information import with_sizes_seen
from dispatch_env.prediction import predicted
from dispatch_env.user_models.training import kinds_of_features, notes_on_scale


class Agent(CompiledPolicy):
    """A trained network as a policy: it sends each job to the server that the network rates best.

    `train` and `load_agent` make one. It keeps the observation scaling that it was trained with,
    and runs at any load and on any trace. Only a scenario with other observation features or
    another number of actions is refused.

    Attributes:
        name: What results call the agent.
        kind: The method that trained it, such as "ppo".
        scenario: The scenario that it was trained on.
        settings: The method's hyperparameters, by name.
        training: A record of the training, with the keys `steps`, `seconds`, `seed`, `interrupted`
            and `trace`. Unless the agent was saved in format 1, it also has `budget`, `start` and
            `validation`.

    Example:
        >>> from dispatch_agents import load_policy
        >>> from dispatch_env import DispatchEnv
        >>> agent = load_policy("pretrained", "two-servers")
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"backlogs": [9.0, 0.0], "size": 1.0})
        >>> agent.act(env)
        1
    """

    def __init__(self, name: str, data: storage.AgentData) -> None:
        if data.network.form == "scaler":
            raise InputError(
                f"{name} holds an autoscaler, and not a dispatcher. Pass it as --autoscaler "
                "(load_autoscaler in Python)."
            )
        super().__init__(name, data.network.rule())
        self.kind = data.kind
        self.scenario = data.network.scenario
        self.settings = data.settings
        self.training = data.training
        self._data = data

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the agent to a folder, whole or not at all. `load_agent` reads it back.

        Args:
            out: The folder. It is made if it is missing.
            overwrite: Whether an agent that is in the folder may be replaced. Otherwise that raises
                an `InputError`.
        """
        storage.write(self._data, storage.destination(out, overwrite))

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        *,
        raw: bool | None = None,
    ) -> tuple[Array, None]:
        """Return the actions for an env's observations, and None, as Stable-Baselines3's models do.

        They are those of `act`, unless the rounding of an observation to float32 tips a near tie.
        The env has the scenario and any trace that `load_policy` was given, or else those of the
        training. It may have any load, a `load_range`, and sorted servers.

        Args:
            observation: One observation, or a batch with one in each row.
            state: Ignored, since an agent that needs a state is refused.
            episode_start: Ignored likewise.
            deterministic: Ignored. The agent always takes the action that it rates best.
            raw: Whether the env has `observation="raw"`. By default the number of features tells,
                and where both forms have the same number, the observation is taken to be scaled.

        Raises:
            NotApplicableError: The agent goes by more than an observation shows, such as the
                recent arrivals. The message says what. Use `act` then.

        Example:
            >>> from dispatch_agents import load_policy
            >>> from dispatch_env import DispatchEnv
            >>> observation, _ = DispatchEnv("two-servers").reset(options={"backlogs": [9.0, 0.0]})
            >>> actions, _ = load_policy("pretrained", "two-servers").predict([observation])
            >>> actions.shape
            (1,)
        """
        return predicted(self, observation, raw, self._data.network.observer), None

    def fingerprint(self, scenario: Scenario) -> list[Array]:
        """Return the saved weights and units, which tell this agent from any other."""
        # These are not the rule's own arrays, which a later release may lay out differently.
        network, observer = self._data.network, self._data.network.observer
        units = [observer.size_unit, observer.time_unit, observer.holding_unit, network.cost_unit]
        return [*storage.arrays_of(network).values(), np.array(units, float)]

    def check_rule(self, scenario: Scenario) -> None:
        """Raise a `NotApplicableError` if a scenario's observations are not of the trained kind."""
        known, names = map(self._data.network.observer.names, (self.scenario, scenario))
        if known not in (names, self._data.network.observer.names(with_sizes_seen(scenario))):
            raise NotApplicableError(
                f"{self.name} was trained with another observation or action layout: "
                f"{_layout(self.scenario, known)}, but this scenario has "
                f"{_layout(scenario, names)}. Train an agent on this scenario."
            )
        if scenario.num_managed and not isinstance(self._data.network, Scorer):
            raise NotApplicableError(
                f"{self.name} cannot keep to the managed servers that are open. Train an agent on "
                "this scenario with search or ppo."
            )

    def notes(self, workload: Workload) -> list[str]:
        """Return what went wrong in the training, and how a workload differs from its own."""
        return notes_on_training(self._data, workload) + _notes_on_view(self._data, workload)


def _notes_on_view(data: storage.AgentData, workload: Workload) -> list[str]:
    """Return how a workload's dispatcher is informed otherwise, with the same features."""
    trained, scenario, notes = data.network.scenario, workload.scenario, []
    if needs_sampler(scenario) and not needs_sampler(trained):
        notes.append("trained with remembers. Without it, its jobs herd between refreshes.")
    elif needs_sampler(trained) and not needs_sampler(scenario):
        notes.append("trained without remembers.")
    if (refresh := trained.dispatcher.refresh) and refresh != scenario.dispatcher.refresh:
        notes.append(f"trained with refresh = {refresh:g}.")
    if trained.sees_estimates != scenario.sees_estimates:
        notes.append(f"trained on {'estimates' if trained.sees_estimates else 'true sizes'}.")
    return notes


def notes_on_training(data: storage.AgentData, workload: Workload) -> list[str]:
    """Return the notes that dispatchers and autoscalers have in common."""
    trace, notes = workload.trace, []
    if data.training.get("interrupted"):
        notes.append("its training was interrupted.")
    if data.recorded("validation", "stable") is False:
        notes.append("none of the policies in its training was stable on the validation jobs.")
    if data.recorded("validation", "meets_slo") is False:
        notes.append(f"it did not keep to {data.training.get('slo')} on the validation jobs.")
    if server_specs(workload.scenario).tolist() != server_specs(data.network.scenario).tolist():
        notes.append("trained on other servers than these.")
    notes += notes_on_scale(data.network.observer, workload)
    if trace is not None and data.recorded("trace", "digest") == storage.trace_digest(trace):
        notes.append("trained on the replayed jobs. --span trains and tests on separate ones.")
    return notes


def _layout(scenario: Scenario, names: tuple[str, ...]) -> str:
    return f"{scenario.num_choices} servers and {len(names)} features ({kinds_of_features(names)})"
