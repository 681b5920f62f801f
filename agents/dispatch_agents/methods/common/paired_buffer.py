"""PPO's rollout buffer, for envs of which several get the same jobs."""

from typing import Any

import torch
from stable_baselines3.common.buffers import RolloutBuffer


class PairedBuffer(RolloutBuffer):
    """A rollout buffer whose advantages leave out the luck of the arrivals.

    The envs that get the same jobs are each other's baseline, after Mao, Venkatakrishnan,
    Schwarzkopf and Alizadeh, "Variance reduction for reinforcement learning in input-driven
    environments".
    """

    def __init__(self, *arguments: Any, copies: int, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._copies = copies

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        """Compute the usual advantages, and centre them in each group of copies."""
        super().compute_returns_and_advantage(last_values, dones)
        groups = self.advantages.reshape(self.buffer_size, -1, self._copies)
        centred = groups - groups.mean(axis=-1, keepdims=True)
        self.advantages = centred.reshape(self.advantages.shape)
