"""The network of format-1 agents, which maps the whole observation to a score for each action."""

from dataclasses import replace

import numpy as np

from dispatch_agents.networks import dense
from dispatch_agents.networks.network import Network
from dispatch_env.engine.api import (
    Farm,
    Layout,
    Rule,
    RuleData,
    observe,
    rescale,
    rule,
    section,
    server_specs,
    sort_identical,
)

_LAYOUT = Layout.dtype


class FlatNetwork(Network):
    """A multilayer perceptron on the observation. The action with the largest output is taken.

    It sorts the servers that are identical in its own scenario, on whichever farm it runs, since
    it has never seen those out of order.
    """

    form = "flat"

    @property
    def outputs(self) -> int:
        """One for each action."""
        return self.scenario.num_servers

    def has_known_inputs(self) -> bool:
        """Return whether the inputs are the observation."""
        return self.inputs == self.observer.names(self.scenario) and self._sees_all_queues

    def rule(self) -> Rule:
        """Return the rule that acts on the network."""
        specs = server_specs(self.scenario)
        identical = specs if self.observer.sort_servers else specs[:0]
        layout = replace(self.observer, sort_servers=False).layout(self.scenario)
        floats = len(self.inputs) + dense.scratch_size(self.layers, 1)
        parameters = (layout, identical, *dense.packed(self.layers))
        return Rule(_choose, parameters, memory_size=self.outputs + (floats + 1) // 2)


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    layout, identical = section(data, 0, _LAYOUT)[0], section(data, 1, farm.servers.dtype)
    widths, numbers = section(data, 2, np.int64), section(data, 3, np.float32)
    shown = data.memory[: len(farm.servers)].view(np.int64)
    floats = data.memory[len(farm.servers) :].view(np.float32)
    inputs, outputs = floats[: widths[0]], floats[widths[0] :]

    for position in range(len(shown)):
        shown[position] = position
    if len(identical):
        sort_identical(farm, identical, shown)
    observe(farm, layout, shown, inputs)
    rescale(layout, inputs)
    dense.forward(widths, numbers, inputs, 1, outputs)
    best = 0
    for action in range(len(shown)):
        if outputs[action] > outputs[best]:
            best = action
    return int(shown[best])
