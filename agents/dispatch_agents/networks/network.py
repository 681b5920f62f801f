"""The base class of the networks."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

import numpy as np

from dispatch_agents.networks.correction import Correction
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.features import units_of
from dispatch_env import Scenario
from dispatch_env.engine.api import Array, Observer, Rule

# The name of each subclass in a saved agent.
Form = Literal["flat", "scorer", "sampler", "valuer", "scaler"]


@dataclass(frozen=True, eq=False)
class Network(ABC):
    """Dense layers, with all that is needed to compute their inputs and to act on their outputs.

    Attributes:
        scenario: The scenario that it was made for.
        observer: The units of time, size and holding cost in its inputs.
        cost_unit: The cost that it counts as 1.
        inputs: The name of each input.
        layers: The weights.
        correction: How it corrects estimates, if it was made for a dispatcher that sees them.
    """

    form: ClassVar[Form]

    scenario: Scenario
    observer: Observer
    cost_unit: float
    inputs: tuple[str, ...]
    layers: tuple[Layer, ...]
    correction: Correction | None = field(default=None, kw_only=True)

    @abstractmethod
    def rule(self) -> Rule:
        """Return the rule that acts on the network."""

    @property
    @abstractmethod
    def outputs(self) -> int:
        """The width of the last layer."""

    @abstractmethod
    def has_known_inputs(self) -> bool:
        """Return whether the rule can compute every one of the `inputs`."""

    @property
    def calibration(self) -> Array:
        """The correction's table as a rule takes it, which is empty if there is none."""
        return np.zeros(0) if self.correction is None else self.correction.calibration.ravel()

    @property
    def units(self) -> Array:
        """The `Units` of what the rule computes. With a correction they are those of true sizes."""
        observer = self.observer
        if self.correction is not None:
            size = float(self.correction.mean_size[0])
            time = observer.time_unit * size / observer.size_unit
            observer = replace(observer, size_unit=size, time_unit=time)
        return units_of(self.scenario, observer, self.cost_unit)

    @property
    def _is_scaled_in_place(self) -> bool:
        """Whether the observation is scaled and unsorted, as a per-server network needs it."""
        return self.observer.form == "scaled" and not self.observer.sort_servers

    @property
    def _sees_all_queues(self) -> bool:
        return self.scenario.sees_queues and self.scenario.dispatcher.query is None

    def has_sound_layers(self) -> bool:
        """Return whether the weights are finite and of the right shapes. The rule never checks."""
        width = len(self.inputs)
        for layer in self.layers:
            if not all(array.dtype == np.float32 and np.isfinite(array).all() for array in layer):
                return False
            if layer.biases.ndim != 1 or layer.weights.shape != (width, len(layer.biases)):
                return False
            width = len(layer.biases)
        return width == self.outputs and all(len(layer.biases) for layer in self.layers)
