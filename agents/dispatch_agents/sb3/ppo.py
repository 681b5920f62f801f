"""PPO from Stable-Baselines3, with settings that learn to dispatch."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger

from dispatch_agents.network import Layer
from dispatch_agents.progress import Budget
from dispatch_agents.sb3.training_env import TrainingEnv
from dispatch_env import Scenario, Trace
from dispatch_env.seeds import derive_seed


@dataclass(frozen=True)
class PpoSettings:
    """PPO's settings, under Stable-Baselines3's names where it has them."""

    gamma: float
    hidden_layers: tuple[int, ...]
    num_envs: int = 512
    n_steps: int = 64
    batch_size: int = 4096
    n_epochs: int = 3
    gae_lambda: float = 0.5
    learning_rate: float = 3e-3  # falls to 0 over the budget
    ent_coef: float = 0.003
    episode_steps: int = 2000
    reward_deviation: float = 0.5
    lwl_preference: float = 3.0


def default_settings(scenario: Scenario) -> PpoSettings:
    """Return settings that look ahead about 25 jobs for each server."""
    width = 32 + scenario.num_servers
    return PpoSettings(gamma=1 - 0.04 / scenario.num_servers, hidden_layers=(width, width))


@contextmanager
def _one_thread() -> Iterator[None]:
    """Keep torch to one thread.

    More gain little on so small a network, lose much on a busy machine, and change the rounding.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class PpoLearner:
    """One PPO run: set it up, call `learn`, and take its `layers` at any time."""

    @_one_thread()
    def __init__(self, scenario: Scenario, trace: Trace | None, seed: int, budget: Budget) -> None:
        self.settings = settings = default_settings(scenario)
        self._budget = budget
        self._env = TrainingEnv(
            scenario,
            trace,
            seed,
            num_envs=settings.num_envs,
            episode_steps=settings.episode_steps,
            reward_deviation=settings.reward_deviation,
        )
        self.observer = self._env._episodes.observer
        self._model = PPO(
            "MlpPolicy",
            self._env,
            learning_rate=lambda _: settings.learning_rate * (1 - budget.done),
            n_steps=settings.n_steps,
            batch_size=settings.batch_size,
            n_epochs=settings.n_epochs,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            ent_coef=settings.ent_coef,
            policy_kwargs={
                "net_arch": list(settings.hidden_layers),
                "activation_fn": torch.nn.ReLU,
            },
            seed=derive_seed(seed, "train/network") % 2**32,
            device="cpu",
        )
        self._env.seed(derive_seed(seed, "train/jobs"))  # in place of the model's short seed
        self._model.set_logger(Logger(None, []))  # the default leaves folders in the temp folder
        self._lean_towards_least_work(scenario.num_servers)

    def _lean_towards_least_work(self, servers: int) -> None:
        """Start as a soft least-work-left, by passing each backlog straight to its action.

        A network that began at random would swamp the slow servers of a mixed farm, and see little
        but runaway queues.
        """
        *hidden, last = self._linear_modules()
        with torch.no_grad():
            for module in hidden:
                module.weight[:servers] = torch.eye(servers, module.in_features)
            last.weight[:, :servers] = -self.settings.lwl_preference * torch.eye(servers)

    @_one_thread()
    def learn(self) -> None:
        """Learn, one rollout and update at a time, until the budget is spent."""
        rollout = self.settings.num_envs * self.settings.n_steps
        self._budget.start()
        while self._budget.done < 1:
            self._model.learn(rollout, reset_num_timesteps=False)
            self._budget.spend(rollout, self._env.take_cost_per_job())

    def layers(self) -> list[Layer]:
        """Return the policy network's layers as plain arrays."""
        return [
            Layer(module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
            for module in self._linear_modules()
        ]

    def _linear_modules(self) -> list[torch.nn.Linear]:
        policy = self._model.policy
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
        return [module for module in modules if isinstance(module, torch.nn.Linear)]
