"""Proximal policy optimisation (PPO) from Stable-Baselines3, on a scorer."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule

from dispatch_agents.methods.common.paired_buffer import PairedBuffer
from dispatch_agents.methods.common.sb3_method import Sb3Method, Sb3Settings, SharedNetwork
from dispatch_agents.networks.sampler import needs_sampler
from dispatch_agents.networks.scorer import SHARPNESS
from dispatch_agents.training.scorer_builder import CLOSED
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
    """PPO, whose actor picks a server by a softmax over the scorer's scores."""

    def __init__(self, task: Task) -> None:
        gamma, lambda_, envs = task.decay(3, 200, 500), task.decay(0.2, 10, 50), self.envs_for(task)
        settings = PpoSettings(gamma=gamma, gae_lambda=lambda_, num_envs=envs, batch_size=4 * envs)
        if not task.workload.load < _HIGH_LOAD:  # or NaN, if all the jobs come at once
            # Unequal backlogs pay off over hundreds of jobs here, by less than the critic's error.
            # So the returns come from long rollouts instead.
            settings = replace(settings, gae_lambda=1.0, n_steps=256, n_epochs=2, ent_coef=0.01)
            settings = replace(settings, num_envs=max(envs // 2, settings.copies))
        if needs_sampler(task.scenario):  # it acts as it explores, so more entropy is only a cost
            settings = replace(settings, ent_coef=0.0)
        super().__init__(
            task,
            settings,
            PPO,
            policy=_Policy,
            n_steps=settings.n_steps,
            n_epochs=settings.n_epochs,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.ent_coef,
            rollout_buffer_class=PairedBuffer if needs_sampler(task.scenario) else _Buffer,
            rollout_buffer_kwargs={"copies": settings.copies},
        )

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        return 64_000_000 // (6 + task.scenario.num_choices)


class _Buffer(PairedBuffer):
    """It divides by the typical backlog, which keeps the rare huge ones from drowning the rest."""

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        priors = self.observations[..., 0]
        self.advantages = self.advantages / np.exp2((priors * (priors < CLOSED)).mean(axis=-1))


class _ActorCritic(SharedNetwork):
    """The network, as Stable-Baselines3 asks for it: the actor's logits and the critic's value."""

    def forward(self, observations: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(observations), self.value(observations)

    def forward_actor(self, observations: torch.Tensor) -> torch.Tensor:
        return -SHARPNESS * self.scores(observations)

    forward_critic = SharedNetwork.value


class _Policy(ActorCriticPolicy):
    def _build(self, lr_schedule: Schedule) -> None:
        """Put the shared network in place of all the usual layers, and flatten nothing."""
        nothing: Any = torch.nn.Identity()
        heads: Any = _ActorCritic(cast(Any, self.net_arch))
        self.features_extractor = self.pi_features_extractor = self.vf_features_extractor = nothing
        self.mlp_extractor, self.action_net, self.value_net = heads, nothing, nothing
        self.optimizer = torch.optim.Adam(
            self.parameters(), lr_schedule(1), **self.optimizer_kwargs
        )
