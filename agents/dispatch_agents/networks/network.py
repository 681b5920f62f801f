"""What the forms of network have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dispatch_agents.networks.dense import Layer
from dispatch_env import Scenario
from dispatch_env.engine.api import Observer, Rule


@dataclass(frozen=True, eq=False)
class Network(ABC):
    """Layers, with all that is needed to feed them and to act on their outputs.

    Attributes:
        scenario: The scenario that it was made for.
        observer: The units of time, size and holding cost in its inputs.
        cost_unit: The cost that it counts as 1.
        inputs: The name of each input.
        layers: The weights.
    """

    form: ClassVar[str]

    scenario: Scenario
    observer: Observer
    cost_unit: float
    inputs: tuple[str, ...]
    layers: tuple[Layer, ...]

    @abstractmethod
    def rule(self) -> Rule:
        """Return the rule that acts on the network."""

    @property
    @abstractmethod
    def outputs(self) -> int:
        """The width of the last layer."""

    @abstractmethod
    def has_known_inputs(self) -> bool:
        """Return whether the rule can work out every input."""

    @property
    def _is_scaled_in_place(self) -> bool:
        """Whether the observer is as networks that are shared among the servers need it."""
        return self.observer.form == "scaled" and not self.observer.sort_servers

    @property
    def _sees_all_queues(self) -> bool:
        return self.scenario.sees_queues and self.scenario.dispatcher.query is None

    def has_sound_layers(self) -> bool:
        """Check every shape, since the compiled rule does not."""
        width = len(self.inputs)
        for layer in self.layers:
            if not all(array.dtype == np.float32 and np.isfinite(array).all() for array in layer):
                return False
            if layer.biases.ndim != 1 or layer.weights.shape != (width, len(layer.biases)):
                return False
            width = len(layer.biases)
        return width == self.outputs and all(len(layer.biases) for layer in self.layers)
