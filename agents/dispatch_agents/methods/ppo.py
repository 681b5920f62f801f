"""PPO from Stable-Baselines3, with settings that learn to dispatch."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from dispatch_agents.methods.common.sb3_method import (
    Sb3Method,
    Sb3Settings,
    SharedNetwork,
    envs_for,
)
from dispatch_agents.methods.common.scorer_builder import SHARPNESS
from dispatch_agents.networks.dense import Layer
from dispatch_agents.training.task import Task

_HIGH_LOAD = 0.85


@dataclass(frozen=True, kw_only=True)
class PpoSettings(Sb3Settings):
    """PPO's settings."""

    gae_lambda: float
    copies: int = 8
    learning_rate: float = 1e-2
    n_epochs: int = 1
    ent_coef: float = 0.003


class PpoMethod(Sb3Method):
    """One PPO run."""

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        return 64_000_000 // (6 + task.scenario.num_choices)

    def _default_settings(self, task: Task) -> PpoSettings:
        gamma, gae_lambda, envs = task.decay(3, 200, 500), task.decay(0.2, 10, 50), envs_for(task)
        usual = PpoSettings(gamma=gamma, gae_lambda=gae_lambda, num_envs=envs, batch_size=4 * envs)
        if task.workload.load < _HIGH_LOAD:
            return usual
        # Unequal backlogs pay off over hundreds of jobs here, by less than the critic's error. So
        # the returns come from long rollouts instead.
        envs = max(envs // 2, usual.copies)
        return replace(usual, gae_lambda=1.0, n_steps=256, num_envs=envs, n_epochs=2, ent_coef=0.01)

    def _make_model(self, **arguments: Any) -> PPO:
        settings = self.settings
        return PPO(
            _Policy,
            n_steps=settings.n_steps,
            n_epochs=settings.n_epochs,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.ent_coef,
            rollout_buffer_class=_Buffer,
            rollout_buffer_kwargs={"copies": settings.copies},
            **arguments,
        )


class _Buffer(RolloutBuffer):
    """Takes the luck of the arrivals, and the scale of the state, out of the advantages.

    The envs that get the same jobs are each other's baseline, after Mao, Venkatakrishnan,
    Schwarzkopf and Alizadeh, "Variance reduction for reinforcement learning in input-driven
    environments". Dividing by the typical backlog keeps the rare huge ones from drowning the rest.
    """

    def __init__(self, *arguments: Any, copies: int, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._copies = copies

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, self._copies)
        centred = (groups - groups.mean(axis=-1, keepdims=True)).reshape(self.advantages.shape)
        self.advantages = centred / np.exp2(self.observations[..., 0].mean(axis=-1))


class _Heads(SharedNetwork):
    """The network, as Stable-Baselines3 asks for it: the actor's logits and the critic's value."""

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.forward_critic(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return -SHARPNESS * self.scores(observations)

    def forward_critic(self, observations: torch.Tensor) -> torch.Tensor:
        return self.value(observations)


class _Policy(ActorCriticPolicy):
    def __init__(self, *arguments: Any, layers: Sequence[Layer], **keywords: Any) -> None:
        self._layers = layers
        super().__init__(*arguments, **keywords)

    def _build(self, lr_schedule: Schedule) -> None:
        """Put the shared network in place of all the usual layers, and flatten nothing."""
        nothing: Any = torch.nn.Identity()
        heads: Any = _Heads(self._layers)
        self.features_extractor = self.pi_features_extractor = self.vf_features_extractor = nothing
        self.mlp_extractor, self.action_net, self.value_net = heads, nothing, nothing
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), **self.optimizer_kwargs
        )
