"""Deep Q-networks (DQN) from Stable-Baselines3, on a scorer."""

from dataclasses import dataclass
from typing import Any, cast

import torch
from stable_baselines3 import DQN
from stable_baselines3.dqn.policies import DQNPolicy

from dispatch_agents.methods.common.sb3_method import Sb3Method, Sb3Settings, SharedNetwork
from dispatch_agents.networks.sampler import refuse_herding
from dispatch_agents.training.task import Task
from dispatch_env import Policy

_LARGEST_SCORE = 30.0


@dataclass(frozen=True, kw_only=True)
class DqnSettings(Sb3Settings):
    """DQN's settings."""

    buffer_size: int
    copies: int = 1
    learning_rate: float = 3e-3
    train_freq: int = 2
    tau: float = 0.1  # the target network's step, after each step of the envs
    exploration: float = 0.1  # the chance of taking the second best server


class DqnMethod(Sb3Method):
    """DQN with a duelling network, whose advantages come from the scorer."""

    keeps_to_open_servers = False

    def __init__(self, task: Task) -> None:
        gamma, envs = task.decay(1.5, 50, 150), self.envs_for(task)
        settings = DqnSettings(
            gamma=gamma, num_envs=envs, batch_size=4 * envs, buffer_size=128 * envs
        )
        super().__init__(
            task,
            settings,
            _Dqn,
            policy=_Policy,
            buffer_size=settings.buffer_size,
            learning_starts=0,
            train_freq=settings.train_freq,
            tau=settings.tau,
            target_update_interval=envs,
            exploration_initial_eps=settings.exploration,
            exploration_final_eps=settings.exploration,
        )

    @classmethod
    def prepare(cls, task: Task) -> None:
        """Compile the rules, and refuse a farm that needs a random policy."""
        refuse_herding(task.scenario)
        super().prepare(task)

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        return 32_000_000 // (6 + task.scenario.num_choices)

    def begin_stage(self, purpose: str, best: Policy) -> None:
        """Take new farms, and empty the replay buffer, so that no checkpoint has to store it."""
        super().begin_stage(purpose, best)
        self._model.replay_buffer.reset()


class _Dqn(DQN):
    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """Let each env explore by itself, and with its second best server, not a random one."""
        with torch.no_grad():
            network: Any = self.q_net
            scores = network.scores(torch.as_tensor(observation))
        order = scores.topk(min(2, scores.shape[1]), largest=False).indices
        explores = torch.rand(len(order)) < self.exploration_final_eps
        return torch.where(explores, order[:, -1], order[:, 0]).numpy(), None


class _QNetwork(SharedNetwork):
    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        """Return the farm's value, less each server's excess in 2^score, which is like a cost."""
        scores = torch.exp2(self.scores(observations).clamp(max=_LARGEST_SCORE))
        excess = scores - scores.amin(dim=1, keepdim=True)
        return self.value(observations) - DqnSettings.reward_scale * excess

    def _predict(self, observations: torch.Tensor, deterministic: bool = True) -> torch.Tensor:
        return self.forward(observations).argmax(dim=1)

    def set_training_mode(self, mode: bool) -> None:
        """Do nothing, since no layer has modes."""


class _Policy(DQNPolicy):
    def make_q_net(self) -> Any:
        return _QNetwork(cast(Any, self.net_arch))
