"""Proximal policy optimisation (PPO) from Stable-Baselines3, on a scaler."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from dispatch_agents.methods.common.paired_buffer import PairedBuffer
from dispatch_agents.methods.common.torch_method import TorchMethod
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.scaler import Scaler
from dispatch_agents.sb3.vec_env import BatchedVecEnv
from dispatch_agents.training.scaler_builder import ScalerBuilder
from dispatch_agents.training.scaling_farms import ScalingFarms
from dispatch_agents.training.scaling_method import ScalingMethod
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.engine.api import Array, CompiledAutoscaler
from dispatch_env.saved_policy import Arrays

_LARGEST_ACTION, _WARMUP_REACTIONS, _MOST_WARMUP_STEPS = 100.0, 8, 500
_JOBS_IN_A_ROLLOUT, _JOBS_AS_A_STEP, _TRIAL_JOBS = 1_000_000, 50, 500_000
_DEFAULT_JOBS = 80_000_000
_PRICE_STEP = 2.0  # in the price of a job's time, for the logarithm of an SLO's overshoot


@dataclass(frozen=True, kw_only=True)
class AutoscalerPpoSettings:
    """PPO's settings, under Stable-Baselines3's names where it has them."""

    gamma: float
    gae_lambda: float
    num_envs: int
    copies: int = 4  # envs that get the same jobs
    n_steps: int = 64
    n_epochs: int = 2
    minibatches: int = 4
    learning_rate: float = 4e-2  # falls to 0 over the budget
    noise: tuple[float, ...] = (0.1, 0.2, 0.4)  # the deviation of each output, at first
    critic_layers: tuple[int, ...] = (32, 32)


class _Env(BatchedVecEnv):
    """`ScalingFarms` as a `VecEnv`. An action is a change to the outputs, in units of the noise.

    An observation has the whitened inputs, and then the spare cores, which only the critic sees.
    A reward is 1 − the interval's cost ÷ its usual cost, scaled so that values are near 1. Under an
    SLO that cost includes `price` for each unit of time that a job is present.
    """

    render_mode = None
    price = 0.0

    def __init__(
        self, task: ScalingTask, builder: ScalerBuilder, settings: AutoscalerPpoSettings
    ) -> None:
        self._task, self._builder, self._settings = task, builder, settings
        self._template = replace(builder.first, inputs=(*builder.first.inputs, "spare"))
        self._infos: list[dict[str, object]] = [{}] * settings.num_envs
        self._costs: list[float] = []
        self._unit = task.trial("unit", _TRIAL_JOBS // 10)[0](task.first_autoscaler).cost or 1.0
        observations = spaces.Box(-np.inf, np.inf, (len(self._template.inputs),))
        actions = spaces.Box(-_LARGEST_ACTION, _LARGEST_ACTION, (Scaler.outputs,))
        super().__init__(settings.num_envs, observations, actions)

    def begin(self, purpose: str, change: Layer) -> None:
        """Take new farms, and let them settle under the weights with a change."""
        task, copies = self._task, self._settings.copies
        self._farms = ScalingFarms(task, purpose, self._template, self.num_envs, copies)
        steps = _WARMUP_REACTIONS * task.reaction / task.scenario.scaling_interval
        for _ in range(min(int(steps), _MOST_WARMUP_STEPS)):
            self._step(self.reset()[:, :-1] @ change.weights + change.biases)

    def take_cost_per_job(self) -> float:
        """Return the mean cost of the steps since this was last called."""
        costs, self._costs = self._costs, []
        return float(np.mean(costs))

    def reset(self) -> Array:
        """Return the observations. Only `begin` starts the farms anew."""
        inputs = self._farms.inputs
        return np.column_stack([self._builder.whitening.apply(inputs[:, :-1]), inputs[:, -1]])

    def step_wait(self) -> VecEnvStepReturn:
        """Step every farm."""
        task, settings = self._task, self._settings
        costs = self._step(self._actions * settings.noise) / task.jobs_in_an_interval
        self._costs.append(float(costs.mean()))
        usual_jobs = self._builder.first.constants.usual_load
        costs = costs / self._unit + self.price * self._farms.metrics["jobs"] / usual_jobs
        rewards = (1 + self.price - costs) * (1 - settings.gamma)
        return self.reset(), rewards.astype(np.float32), np.zeros(len(costs), bool), self._infos

    def _step(self, changes: Array) -> Array:
        weights, biases = self._builder.base
        outputs = self._farms.inputs[:, :-1] @ weights + biases + changes
        return self._farms.step(self._farms.counts_for(outputs))


class _WithoutLast(torch.nn.Module):
    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.pad(observations[:, :-1], (0, 1))


class AutoscalerPpoMethod(ScalingMethod, TorchMethod):
    """PPO, whose actor adds Gaussian noise to the scaler's outputs."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        task, self._done = self.task, 0.0
        steps = task.reaction / task.scenario.scaling_interval
        envs = _JOBS_IN_A_ROLLOUT / (AutoscalerPpoSettings.n_steps * task.jobs_in_an_interval)
        self.settings = settings = AutoscalerPpoSettings(
            gamma=1 - 1 / (10 * steps),
            gae_lambda=1 - 1 / (3 * steps),
            num_envs=task.num_farms(2 ** int(np.clip(math.log2(envs), 4, 8))),
        )
        self._env = _Env(task, self._builder, settings)
        self._model = PPO(
            "MlpPolicy",
            self._env,
            learning_rate=lambda _: settings.learning_rate * (1 - self._done),
            n_steps=settings.n_steps,
            batch_size=settings.n_steps * settings.num_envs // settings.minibatches,
            n_epochs=settings.n_epochs,
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            rollout_buffer_class=PairedBuffer,
            rollout_buffer_kwargs={"copies": settings.copies},
            policy_kwargs={"net_arch": {"pi": [], "vf": list(settings.critic_layers)}},
            seed=task.seed_for("critic") % 2**32,
            device="cpu",
        )
        self._model.set_logger(Logger(None, []))  # the default leaves folders in the temp folder
        policy: Any = self._model.policy
        policy.mlp_extractor.policy_net, self._actor = _WithoutLast(), policy.action_net
        torch.nn.init.zeros_(self._actor.weight)
        self.module, self.optimizer = policy, policy.optimizer

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        assert isinstance(task, ScalingTask)
        by_steps = _DEFAULT_JOBS * task.jobs_in_an_interval / _JOBS_AS_A_STEP
        return min(task.jobs_as_long_as(_DEFAULT_JOBS), math.ceil(by_steps))

    def begin_stage(self, purpose: str, best: Policy) -> None:
        """Take new farms and random numbers, and move the price of time towards meeting any SLO."""
        task, change = self.task, self._change()
        if task.workload.slo is not None:
            run = task.trial(f"{purpose}/price", task.jobs_as_long_as(_TRIAL_JOBS))[0]
            first = run(CompiledAutoscaler("first", self._builder.first.rule()))
            overshoot = task.slo_overshoot(run(self._builder.autoscaler(change)), first)
            step = _PRICE_STEP * min(max(overshoot, -0.25), 0.5) * max(self._env.price, 0.25)
            self._env.price = max(self._env.price + step, 0.0)
        self._env.begin(purpose, change)
        self._model.set_env(self._env)
        self._model.set_random_seed(task.seed_for(f"{purpose}/choices") % 2**32)

    def improve(self, done: float) -> tuple[int, float]:
        """Let PPO learn from one rollout. The jobs that it reports are those to be expected."""
        self._done, steps = done, self.settings.num_envs * self.settings.n_steps
        self._model.learn(steps, reset_num_timesteps=False)
        return math.ceil(steps * self.task.jobs_in_an_interval), self._env.take_cost_per_job()

    def network(self) -> Scaler:
        """Return the scaler that takes the actor's mean actions."""
        return self._builder.network(self._change())

    def state(self) -> Arrays:
        """Return the weights, the optimizer's moments and the price of time."""
        return {**super().state(), "price": np.array(self._env.price)}

    def restore(self, state: Arrays) -> None:
        """Go on from a `state`."""
        super().restore(state)
        self._env.price = float(state["price"])

    def _change(self) -> Layer:
        weights, biases = (each.detach().numpy() for each in self._actor.parameters())
        return Layer(weights.T[:-1] * self.settings.noise, biases * self.settings.noise)
