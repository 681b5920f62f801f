"""A trained autoscaler, which acts in compiled code and needs no torch."""

import os

from dispatch_agents import storage
from dispatch_agents.agent import notes_on_training
from dispatch_agents.networks.scaler import Scaler
from dispatch_env import InputError, NotApplicableError, Scenario, Trace, Workload
from dispatch_env.engine.api import CompiledAutoscaler


class AutoscalerAgent(CompiledAutoscaler):
    """A trained network as an `Autoscaler`. It decides by the `Metrics` alone.

    `train(..., learn="autoscaler")` and `load_autoscaler` make one. It runs at any load, on any
    trace and under any policy. Only a farm with another number of managed servers is refused.

    Attributes:
        name: What results call the agent.
        kind: The method that trained it: "search" or "ppo".
        scenario: The scenario that it was trained on.
        settings: The method's hyperparameters, by name.
        training: A record of the training, as for `Agent`. Its `start` is the autoscaler that the
            training began with, its `policy` dispatched the jobs, and its `slo` was kept to.

    Example:
        >>> from dispatch_agents import load_autoscaler
        >>> agent = load_autoscaler("pretrained", "bursty-cycle")
        >>> agent.kind, agent.training["policy"]
        ('search', 'lwl')
    """

    def __init__(self, name: str, data: storage.AgentData) -> None:
        if not isinstance(network := data.network, Scaler):
            raise InputError(
                f"{name} holds a dispatcher, and not an autoscaler. Pass it as --policy "
                "(load_policy in Python), or train one with --learn autoscaler."
            )
        super().__init__(name, network.rule())
        self.kind, self.scenario = data.kind, network.scenario
        self.settings, self.training = data.settings, data.training
        self._data, self._network = data, network

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the agent to a folder, whole or not at all. `load_autoscaler` reads it back.

        Args:
            out: The folder. It is made if it is missing.
            overwrite: Whether an agent that is in the folder may be replaced. Otherwise that raises
                an `InputError`.
        """
        storage.write(self._data, storage.destination(out, overwrite))

    def check(self, scenario: Scenario) -> None:
        """Raise a `NotApplicableError` if the farm has another number of managed servers."""
        if scenario.num_managed != self.scenario.num_managed:
            raise NotApplicableError(
                f"{self.name} was trained for {self.scenario.num_managed} managed servers, and "
                f"this farm has {scenario.num_managed}. Train an autoscaler on this scenario."
            )

    def notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        """Return what went wrong in the training, and how a workload differs from its own."""
        notes = notes_on_training(self._data, Workload(scenario, trace))
        if self._network.is_start:
            return [*notes, f"its training did not improve on {self.training.get('start')}."]
        if scenario.scaling_interval != (interval := self.scenario.scaling_interval):
            notes.append(f"trained to decide at intervals of {interval:g}.")
        profile, period = scenario.arrivals.profile, self._network.constants.period
        if period and (trace is not None or profile is None or profile.period != period):
            notes.append(
                f"it reads the clock as a cycle of {period:g}, which these jobs may not follow."
            )
        return notes
