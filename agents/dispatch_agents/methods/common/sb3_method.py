"""What `ppo` and `dqn` share: their base class, and a network that treats all servers alike."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from stable_baselines3.common.logger import Logger

from dispatch_agents.methods.common.torch_method import TorchMethod, layers_of, module_of
from dispatch_agents.methods.common.training_env import TrainingEnv
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.scorer import Scorer
from dispatch_agents.training.scorer_builder import ScorerBuilder
from dispatch_agents.training.task import Task
from dispatch_env import Policy


class SharedNetwork(torch.nn.Module):
    """A scorer and a critic, whose weights are shared among the servers.

    The critic embeds each server, and values the farm from the mean of the embeddings.
    """

    def __init__(self, layers: Sequence[Layer]) -> None:
        super().__init__()
        features, width = layers[0].weights.shape
        self.scorer = module_of(layers)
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
    reward_scale: float = 0.1


class Sb3Method(TorchMethod):
    """A method that is a Stable-Baselines3 algorithm, whose policy holds a `SharedNetwork`.

    Args:
        task: What is being learned.
        settings: The hyperparameters.
        algorithm: The algorithm's class.
        **arguments: Its further arguments, among them the `policy` class. That finds the scorer's
            first layers in its `net_arch`.
    """

    def __init__(self, task: Task, settings: Sb3Settings, algorithm: Any, **arguments: Any) -> None:
        super().__init__(task)
        self.settings, self._builder, self._done = settings, ScorerBuilder(task), 0.0
        self._env = TrainingEnv(task, self._builder, settings.num_envs, settings.reward_scale)
        layers = self._builder.first_layers(settings.hidden_layers)
        self._model = algorithm(
            env=self._env,
            learning_rate=lambda _: settings.learning_rate * (1 - self._done),
            batch_size=settings.batch_size,
            gamma=settings.gamma,
            policy_kwargs={"net_arch": layers, "optimizer_kwargs": {"eps": 1e-5, "fused": True}},
            seed=task.seed_for("critic") % 2**32,
            device="cpu",
            **arguments,
        )
        self._model.set_logger(Logger(None, []))  # the default leaves folders in the temp folder
        self.module, self.optimizer = self._model.policy, self._model.policy.optimizer

    @staticmethod
    def envs_for(task: Task) -> int:
        """Return 512, or fewer on a large farm, whose observations would not fit in memory."""
        most = 2 ** max(13 - math.ceil(math.log2(task.scenario.num_choices)), 3)
        return task.num_farms(min(512, most))

    def begin_stage(self, purpose: str, best: Policy) -> None:
        """Take new farms and random numbers."""
        self._env.begin(purpose, best, self.settings.copies)
        self._model.set_env(self._env)
        self._model.set_random_seed(self.task.seed_for(f"{purpose}/choices") % 2**32)

    def improve(self, done: float) -> tuple[int, float]:
        """Let the algorithm learn for `n_steps` steps of every env."""
        self._done, steps = done, self.settings.num_envs * self.settings.n_steps
        self._model.learn(steps, reset_num_timesteps=False)
        return steps, self._env.take_cost_per_job()

    def network(self) -> Scorer:
        """Return the scorer of the policy's first `SharedNetwork`. DQN's second is its target."""
        shared = next(each for each in self.module.modules() if isinstance(each, SharedNetwork))
        return self._builder.network(layers_of(shared.scorer))
