"""The base class of the methods that learn an autoscaler."""

import numpy as np

from dispatch_agents.networks.network import Network
from dispatch_agents.networks.scaler import Scaler
from dispatch_agents.training.method import Method
from dispatch_agents.training.scaler_builder import ScalerBuilder, scaler_template
from dispatch_agents.training.scaling_farms import ScalingFarms
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.scorer_builder import as_vector
from dispatch_agents.training.task import Task
from dispatch_env.engine.api import CompiledAutoscaler


class ScalingMethod(Method):
    """A method that learns a change to a `Scaler`. It has a line in `AUTOSCALER_METHODS`.

    `task.trial` runs a whole autoscaler, and `ScalingFarms` gives rollouts step by step.
    """

    task: ScalingTask

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._builder = ScalerBuilder(self.task)

    @classmethod
    def prepare(cls, task: Task) -> None:
        """Compile the scaler and its rollouts."""
        assert isinstance(task, ScalingTask)
        template = scaler_template(task)
        farms = ScalingFarms(task, "compile", template, 1)
        autoscaler = CompiledAutoscaler("first", template.rule())
        farms.step(farms.counts_of(autoscaler))
        task.trial("compile", 1)[0](autoscaler)

    def first_network(self) -> Scaler:
        """Return the start."""
        return self._builder.first

    def differs_from_start(self, network: Network) -> bool:
        """Return whether a network has other weights than the first one."""
        first, own = (as_vector(each.layers) for each in (self._builder.first, network))
        return not np.array_equal(first, own)
