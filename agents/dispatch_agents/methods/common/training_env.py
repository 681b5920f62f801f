"""The env that `ppo` and `dqn` learn in."""

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dispatch_agents.sb3.vec_env import BatchedVecEnv
from dispatch_agents.training.farms import TrainingFarms
from dispatch_agents.training.scorer_builder import ScorerBuilder
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.engine.api import Array


class TrainingEnv(BatchedVecEnv):
    """`TrainingFarms` as a Stable-Baselines3 `VecEnv`.

    An observation has a row for each server: the scorer's prior, and then its whitened inputs.

    A reward is `reward_scale` × (1 − cost ÷ the task's unit of cost). The task is continuing, so
    adding the 1 changes no decision. It spares the critic from learning a large offset.
    """

    render_mode = None

    def __init__(
        self, task: Task, builder: ScorerBuilder, num_envs: int, reward_scale: float
    ) -> None:
        self._task, self._builder, self._reward_scale = task, builder, reward_scale
        self._rule, self._costs = builder.template.rule(), list[float]()
        self._infos: list[dict[str, object]] = [{}] * num_envs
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
        return np.concatenate(
            [self._builder.priors(inputs)[..., None], self._builder.whitened(inputs)], axis=-1
        )

    def step_wait(self) -> VecEnvStepReturn:
        """Step every farm."""
        costs = self._farms.step(self._actions)
        self._costs.append(float(costs.mean()))
        rewards = self._reward_scale * (1 - costs / self._task.cost_unit)
        return self.reset(), rewards.astype(np.float32), np.zeros(len(costs), bool), self._infos
