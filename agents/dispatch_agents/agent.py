"""A trained agent, which acts without torch."""

import os
from typing import Any

import numpy as np

from dispatch_agents import storage
from dispatch_env import NotApplicableError, Scenario, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array, server_specs
from dispatch_env.user_models.training import kinds_of_features, notes_on_scale


class Agent(CompiledPolicy):
    """A trained network, which takes the action it rates best. `train` and `load_agent` make one.

    It keeps the observation scaling that it was trained with, and runs at any load and on any
    trace. Only a scenario with another observation or action layout is refused.

    Attributes:
        name: What results call the agent.
        kind: How it was trained, such as "ppo".
        scenario: The scenario that it was trained on.
        settings: The method's settings.
        training: What happened: `steps`, `seconds`, `seed`, `interrupted` and the `trace`; and,
            unless it was saved in format 1, the `budget`, the `start` and its `validation`.
    """

    def __init__(self, name: str, content: storage.AgentData) -> None:
        super().__init__(name, content.network.rule())
        self.kind = content.kind
        self.scenario = content.network.scenario
        self.settings = content.settings
        self.training = content.training
        self._data = content

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the agent to a folder, whole or not at all. An agent that is there is refused."""
        storage.write(self._data, storage.destination(out, overwrite))

    def fingerprint(self, scenario: Scenario) -> list[Array]:
        """Return what is saved, since a later release may lay the rule's arrays out otherwise."""
        network, observer = self._data.network, self._data.network.observer
        units = [observer.size_unit, observer.time_unit, observer.holding_unit, network.cost_unit]
        return [*storage.arrays_of(network).values(), np.array(units, float)]

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        known, names = map(self._data.network.observer.names, (self.scenario, scenario))
        if names != known:
            raise NotApplicableError(
                f"{self.name} was trained with another observation or action layout: "
                f"{_layout(self.scenario, known)}, but this scenario has "
                f"{_layout(scenario, names)}. Train an agent on this scenario."
            )

    def notes(self, workload: Workload) -> list[str]:
        """Return what a reader of its result on a workload should know."""
        scenario, trace = workload.scenario, workload.trace
        notes = []
        if self.training.get("interrupted"):
            notes.append("its training was interrupted.")
        if _entry(self.training, "validation", "stable") is False:
            notes.append("none of the policies in its training was stable on the validation jobs.")
        if server_specs(scenario).tolist() != server_specs(self.scenario).tolist():
            notes.append("trained on other servers than these.")
        notes += notes_on_scale(self._data.network.observer, workload)
        if trace is not None and _entry(self.training, "trace", "digest") == storage.digest(trace):
            notes.append("trained on the replayed jobs. --span trains and tests on separate ones.")
        return notes


def _entry(training: dict[str, Any], table: str, key: str) -> object:
    entries = training.get(table)
    return entries.get(key) if isinstance(entries, dict) else None


def _layout(scenario: Scenario, names: tuple[str, ...]) -> str:
    return f"{scenario.num_choices} servers and {len(names)} features ({kinds_of_features(names)})"
