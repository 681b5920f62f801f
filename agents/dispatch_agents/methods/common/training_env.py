"""The farms as `ppo` and `dqn` see them: a row of inputs for each server, and small rewards."""

from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from dispatch_agents.methods.common.scorer_builder import ScorerBuilder
from dispatch_agents.training.farms import TrainingFarms
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.engine.api import Array


class TrainingEnv(VecEnv):
    """An observation has each server's prior, and then its whitened inputs.

    A reward is what the job saves on the task's unit of cost, in that unit. The task is continuing,
    so this shift changes no decision. It spares the critic from learning a large offset.
    """

    def __init__(
        self, task: Task, builder: ScorerBuilder, num_envs: int, reward_scale: float
    ) -> None:
        self._task, self._builder, self._reward_scale = task, builder, reward_scale
        self._rule, self._costs = builder.template.rule(), list[float]()
        self._infos: list[dict[str, Any]] = [{}] * num_envs
        shape = (task.scenario.num_choices, 1 + len(builder.template.inputs))
        super().__init__(num_envs, spaces.Box(-np.inf, np.inf, shape), spaces.Discrete(shape[0]))

    def begin(self, purpose: str, policy: Policy, copies: int = 1) -> None:
        """Take new farms, in a policy's steady state."""
        self._farms = TrainingFarms(self._task, purpose, policy, self.num_envs, copies=copies)

    def take_cost_per_job(self) -> float:
        """Return the mean cost of the steps since this was last called."""
        costs, self._costs = self._costs, []
        return float(np.mean(costs))

    def reset(self) -> Array:
        """Return the observations. Only `begin` starts the farms anew."""
        inputs = self._builder.template.inputs_in(self._farms.ask(self._rule)[1])
        return np.concatenate([inputs[..., :1], self._builder.whitened(inputs)], axis=-1)

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every farm."""
        costs = self._farms.step(self._actions)
        self._costs.append(float(costs.mean()))
        rewards = self._reward_scale * (1 - costs / self._task.cost_unit)
        return self.reset(), rewards.astype(np.float32), np.zeros(len(costs), bool), self._infos

    def close(self) -> None:
        """Do nothing."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Answer the one question that Stable-Baselines3 has: there is no rendering."""
        if attr_name != "render_mode":
            raise AttributeError(attr_name)
        return [None for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse."""
        raise AttributeError(attr_name)

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        """Refuse."""
        raise AttributeError(method_name)

    def env_is_wrapped(self, wrapper_class: Any, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each index."""
        return [False for _ in self._get_indices(indices)]
