"""Learning relative values, to take the steps of policy iteration that theory cannot take.

The network first learns the value function that first policy iteration (FPI) uses. Each round then
acts greedily on the network, and fits it to the λ-returns of that greedy policy. So every round is
a small step of policy iteration.

Farms run in pairs that get the same jobs and differ only by exploration, and it is the difference
between their values that is fitted (Bertsekas, "Differential training of rollout policies"). The
luck of the arrivals, which heavy tails make huge, cancels in it, and so does the mean cost.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch

from dispatch_agents.methods.common.torch_method import TorchMethod, layers_of, module_of
from dispatch_agents.networks.dense import Layer, new_layers
from dispatch_agents.networks.sampler import refuse_herding
from dispatch_agents.networks.value_network import INPUTS, LARGEST_EXPONENT, WORK, ValueNetwork
from dispatch_agents.training.farms import TrainingFarms
from dispatch_agents.training.task import Task
from dispatch_baselines.estimates import as_estimated
from dispatch_baselines.factory import define_static
from dispatch_baselines.improvement.base_values import BaseValues
from dispatch_baselines.policies.fpi import fpi_with_costs
from dispatch_env import NotApplicableError, Policy
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array, Rule, on_calibrated
from dispatch_env.workload import model_of

MOST_SERVERS = 32
_CENTRES = {"work": 2.0, "next_more": 2.0, "mean_more": 2.0, "rank": 1.0, "speed": 1.0}


@dataclass(frozen=True)
class ValueSettings:
    """The value method's settings."""

    trace_decay: float  # the λ of the λ-returns
    hidden_layers: tuple[int, ...] = (16, 16)
    pairs: int = 128
    steps: int = 128  # of each farm, in a round
    exploration: float = 0.05  # the chance of taking the second best server
    batch_size: int = 1024  # pairs
    learning_rate: float = 3e-3  # falls to 0 over the budget
    first_updates: int = 400  # towards FPI's values
    following: float = 0.1  # the share of the budget in which a start's own values are learned


class _Differences(NamedTuple):
    """Pairs of farms, and by how much the first of each should be worth more than the second."""

    inputs: Array  # by pair, farm, term and input
    targets: Array


class ValueMethod(TorchMethod):
    """Approximate policy iteration on a `ValueNetwork`."""

    keeps_to_open_servers = False

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.settings = settings = ValueSettings(trace_decay=task.decay(1 / 3, 10, 100))
        self._template = _template(task)
        widths = (len(INPUTS), *settings.hidden_layers, ValueNetwork.outputs)
        self.module = module_of(new_layers(widths, task.random("network")))
        self.optimizer = torch.optim.Adam(self.module.parameters(), fused=True)
        self._centres = torch.tensor([_CENTRES.get(name, 0.0) for name in INPUTS])
        self._random = task.random("first values")
        examples = self._differences_under_fpi()
        for update in range(settings.first_updates):
            batch = self._random.integers(len(examples.targets), size=settings.batch_size // 2)
            self._update(examples, batch, 4 * (1 - update / settings.first_updates))

    @classmethod
    def prepare(cls, task: Task) -> None:
        """Compile the rules, and refuse a farm that is too large or has no value function."""
        refuse_herding(task.scenario)
        if task.scenario.num_managed:
            raise NotApplicableError(
                "it values a farm in which every server takes jobs, and managed ones may not. "
                "Use search or ppo."
            )
        if task.scenario.dispatcher.query is not None or not task.scenario.sees_queues:
            raise NotApplicableError(
                "it values the state of the whole farm, which this dispatcher does not see. "
                "Use search, ppo or dqn."
            )
        if task.scenario.num_servers > MOST_SERVERS:
            raise NotApplicableError(
                f"its time for each job grows with the square of the number of servers, so it "
                f"takes at most {MOST_SERVERS}, and this farm has {task.scenario.num_servers}. "
                "Use search, ppo or dqn."
            )
        fpi, farms = _fpi(task), _farms(task, "compile", task.simple_policy, 1, 1)
        farms.ask(_template(task).rule())
        farms.step(farms.ask(fpi)[0])

    @classmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""
        return 60_000_000 // (1 + task.scenario.num_servers)

    def begin_stage(self, purpose: str, best: Policy) -> None:
        """Take new farms."""
        self._farms = _farms(self.task, purpose, best, 2 * self.settings.pairs, 2)
        self._random = self.task.random(f"{purpose}/choices")

    def improve(self, done: float) -> tuple[int, float]:
        """Roll out, and fit the values to the returns."""
        settings = self.settings
        examples, costs = self._roll_out(self.task.start if done < settings.following else None)
        order = self._random.permutation(len(examples.targets))
        for batch in order.reshape(-1, settings.batch_size):
            self._update(examples, batch, 1 - done)
        return costs.size, float(costs.mean())

    def network(self) -> ValueNetwork:
        """Return the network, with the centring of its inputs folded in."""
        (weights, biases), *rest = layers_of(self.module)
        first = Layer(weights, biases - self._centres.numpy() @ weights)
        return replace(self._template, layers=(first, *rest))

    def _differences_under_fpi(self) -> _Differences:
        """Return the farms after two choices for one job, and FPI's view of their difference."""
        task, network, fpi = self.task, self.network(), _fpi(self.task)
        count, servers, rule = self.settings.pairs, task.scenario.num_servers, network.rule()
        farms = _farms(task, "sample", task.start or CompiledPolicy("fpi", fpi), count, 1)
        rows, inputs, targets = np.arange(count)[:, None], [], []
        for _ in range(self.settings.steps):
            memory, (best, admission_costs) = farms.ask(rule)[1], farms.ask(fpi)
            other = (best + 1 + self._random.integers(max(servers - 1, 1), size=count)) % servers
            both = np.stack([best, other], axis=1)
            admission_costs = admission_costs[:, -servers:]  # after any that a correction uses
            values = admission_costs / task.cost_unit - network.action_values_in(memory)["cost"]
            inputs.append(network.inputs_in(memory)[rows, both])
            targets.append(np.subtract(*values[rows, both].T))
            farms.step(best if task.start is None else farms.actions_of(task.start))
        return _Differences(np.concatenate(inputs), np.concatenate(targets))

    def _roll_out(self, start: Policy | None) -> tuple[_Differences, Array]:
        """Return the λ-returns of the greedy policy, or of `start` if given, and the costs paid."""
        settings, farms, network = self.settings, self._farms, self.network()
        rule, rows = network.rule(), np.arange(2 * settings.pairs)
        shape = (settings.steps + 1, len(rows))
        inputs = np.empty((*shape, network.scenario.num_servers, len(INPUTS)), np.float32)
        known, values, next_values, costs = np.zeros((4, *shape))
        explores = self._random.random(shape) < settings.exploration
        for step in range(settings.steps + 1):
            best, memory = farms.ask(rule)
            best = best if start is None else farms.actions_of(start)
            choices = network.action_values_in(memory)
            totals = choices["cost"] + choices["value"]
            next_values[step], totals[rows, best] = totals[rows, best], np.inf
            taken = np.where(explores[step], totals.argmin(axis=1), best)
            known[step], values[step] = choices["cost"][rows, taken], choices["value"][rows, taken]
            inputs[step] = network.inputs_in(memory)[rows, taken]
            if step < settings.steps:
                costs[step] = farms.step(taken)
        # Each error is that of the policy's own next choice, so exploration is never charged.
        errors = (costs / network.cost_unit - known - values)[:-1] + next_values[1:]
        for step in reversed(range(settings.steps - 1)):
            errors[step] += settings.trace_decay * errors[step + 1]
        returns = (values[:-1] + errors).reshape(-1, 2)
        paired = inputs[:-1].reshape(len(returns), 2, *inputs.shape[2:])
        return _Differences(paired, np.subtract(*returns.T)), costs[:-1]

    def _update(self, examples: _Differences, batch: Array, pace: float) -> None:
        """Take one gradient step. A pair's error is relative to how far apart its farms are."""
        inputs = torch.from_numpy(examples.inputs[batch])
        exponents, offsets = self.module(inputs - self._centres).unbind(-1)
        work = torch.exp2(inputs[..., WORK]) - 1
        terms = work * torch.exp2(exponents.clamp(max=LARGEST_EXPONENT)) + offsets
        apart = terms[:, 0] - terms[:, 1]
        errors = apart.sum(dim=1) - torch.from_numpy(examples.targets[batch]).float()
        scales = 1 + apart.detach().abs().sum(dim=1)
        self.optimizer.zero_grad()
        (errors / scales).square().mean().backward()
        torch.nn.utils.clip_grad_norm_(self.module.parameters(), 1.0)
        self.optimizer.param_groups[0]["lr"] = self.settings.learning_rate * pace
        self.optimizer.step()


def _template(task: Task) -> ValueNetwork:
    layers = new_layers((len(INPUTS), ValueNetwork.outputs), task.random("blank"))
    units = (task.scenario, task.observer, task.cost_unit)
    return ValueNetwork(*units, INPUTS, tuple(layers), correction=task.correction)


def _fpi(task: Task) -> Rule:
    """Return FPI on the random split that balances the loads."""
    model = as_estimated(model_of(task.workload), task.workload, corrected=True)
    try:
        fpi = fpi_with_costs(BaseValues(model, define_static("rnd", model)))
    except NotApplicableError as reason:
        raise NotApplicableError(
            f"it starts from the value function of fpi, which does not apply: {reason}"
        ) from None
    return fpi if task.correction is None else on_calibrated(fpi, task.correction.calibration)


def _farms(task: Task, purpose: str, policy: Policy, count: int, copies: int) -> TrainingFarms:
    """Return farms with immediate costs if the dispatcher sees sizes, or else with accrued ones."""
    reward = "immediate" if task.scenario.sees_sizes else "accrued"
    return TrainingFarms(task, purpose, policy, count, copies=copies, reward=reward)
