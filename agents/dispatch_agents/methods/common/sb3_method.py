"""What `ppo` and `dqn` have in common: networks shared among the servers, and the stages."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from dispatch_agents.methods.common import tensors
from dispatch_agents.methods.common.scorer_builder import ScorerBuilder, compile_scorer
from dispatch_agents.methods.common.training_env import TrainingEnv
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.scorer import Scorer
from dispatch_agents.training.method import Method
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.saved_policy import Arrays

REWARD_SCALE = 0.1


class SharedNetwork(torch.nn.Module):
    """Scores each server with the same layers, and values the farm from their mean embedding."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        super().__init__()
        features, width = layers[0].weights.shape
        self.scorer = tensors.module_of(layers)
        self.embedding = torch.nn.Linear(features, width)
        self.head = torch.nn.Sequential(
            torch.nn.Linear(width, width), torch.nn.ReLU(inplace=True), torch.nn.Linear(width, 1)
        )

    def scores(self, observations: torch.Tensor) -> torch.Tensor:
        """Return each server's score, of which the least is the best."""
        outputs: torch.Tensor = self.scorer(observations[..., 1:])
        return observations[..., 0] + outputs.squeeze(-1)

    def value(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the value of each farm, as a column."""
        pooled = self.embedding(observations[..., 1:]).relu_().mean(dim=-2)
        value: torch.Tensor = self.head(pooled)
        return value


def envs_for(task: Task) -> int:
    """Return 512, or fewer on a large farm, whose observations would not fit in memory."""
    return task.num_farms(
        min(512, max(2 ** (13 - math.ceil(math.log2(task.scenario.num_choices))), 8))
    )


@dataclass(frozen=True, kw_only=True)
class Sb3Settings:
    """The settings that both methods have, under Stable-Baselines3's names where it has them."""

    gamma: float
    num_envs: int
    batch_size: int
    copies: int  # envs that get the same jobs
    learning_rate: float  # falls to 0 over the budget
    hidden_layers: tuple[int, ...] = (16, 16)
    n_steps: int = 64  # of each env, in a rollout or between reports
    reward_scale: float = REWARD_SCALE


class Sb3Method(Method):
    """A Stable-Baselines3 model whose policy holds a `SharedNetwork`."""

    @tensors.one_thread()
    def __init__(self, task: Task) -> None:
        self.settings = settings = self._default_settings(task)
        self._task, self._builder, self._done = task, ScorerBuilder(task), 0.0
        self._env = TrainingEnv(task, self._builder, settings.num_envs, settings.reward_scale)
        layers = self._builder.first_layers(settings.hidden_layers)
        self._model = self._make_model(
            env=self._env,
            learning_rate=lambda _: settings.learning_rate * (1 - self._done),
            batch_size=settings.batch_size,
            gamma=settings.gamma,
            policy_kwargs={"layers": layers, "optimizer_kwargs": {"eps": 1e-5, "fused": True}},
            seed=task.seed_for("critic") % 2**32,
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))  # the default leaves folders in the temp folder

    @abstractmethod
    def _default_settings(self, task: Task) -> Any: ...

    @abstractmethod
    def _make_model(self, **arguments: Any) -> BaseAlgorithm: ...

    @classmethod
    def prepare(cls, task: Task) -> None:
        """Compile the scorer."""
        compile_scorer(task)

    def begin_stage(self, purpose: str, best: Policy) -> None:
        """Take new farms and random numbers."""
        self._env.begin(purpose, best, self.settings.copies)
        self._model.set_env(self._env)
        self._model.set_random_seed(self._task.seed_for(f"{purpose}/choices") % 2**32)

    @tensors.one_thread()
    def improve(self, done: float) -> tuple[int, float]:
        """Roll out and update once."""
        self._done, steps = done, self.settings.num_envs * self.settings.n_steps
        self._model.learn(steps, reset_num_timesteps=False)
        return steps, self._env.take_cost_per_job()

    def network(self) -> Scorer:
        """Return the scorer of the policy's own network, which comes before any copy of it."""
        shared = next(m for m in self._model.policy.modules() if isinstance(m, SharedNetwork))
        return self._builder.network(tensors.layers_of(shared.scorer))

    def state(self) -> Arrays:
        """Return the weights and the optimizer's moments."""
        return tensors.state_of(self._model.policy, self._model.policy.optimizer)

    def restore(self, state: Arrays) -> None:
        """Go on from a state."""
        tensors.restore(self._model.policy, self._model.policy.optimizer, state)
