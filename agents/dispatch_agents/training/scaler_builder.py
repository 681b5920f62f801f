"""Setting up a scaler for training: its constants, its whitening, and its first weights."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dispatch_agents.autoscaler_agent import AutoscalerAgent
from dispatch_agents.networks.dense import Layer
from dispatch_agents.networks.scaler import HYSTERESIS, INPUTS, WANTED, Constants, Scaler
from dispatch_agents.training.scaling_farms import ScalingFarms
from dispatch_agents.training.scaling_task import ScalingTask
from dispatch_agents.training.whitening import Whitening
from dispatch_baselines.autoscalers.definition import BaselineAutoscaler, capacities, offered_load
from dispatch_baselines.common.specs import split_spec
from dispatch_env import Bursts
from dispatch_env.engine.api import Array, CompiledAutoscaler
from dispatch_env.workload import model_of, profile_of, rate_varies

_FARMS, _FEWEST_FARMS, _SAMPLED_JOBS = 64, 4, 1_000_000
_SAMPLED_REACTIONS, _MOST_STEPS, _LEFT_OUT = 40, 2000, 0.2  # the last is a share of the steps
_USUAL_BURSTS = (1.6, 4, 20)  # a factor, and a length and a gap in reaction times
_CALM_REACTIONS, _CALM_WINDOWS_IN_A_PERIOD = 5, 40
_RIDGE = 0.15  # with less, the weights of inputs that are mostly 0 stray far
_PULL, _WEIGHT_DECAY = 0.05, 1e-3


class _Sample(NamedTuple):
    """Decisions of the start, each with the scaler's inputs and formula just before it."""

    inputs: Array
    wanted: Array
    unit: Array
    held: Array
    chosen: Array


def scaler_template(task: ScalingTask) -> Scaler:
    """Return the task's scaler with weights of 0. That is the start itself, if it is a baseline."""
    model, reaction, start = model_of(task.workload), task.reaction, task.workload.autoscaler
    profile, size = profile_of(task.workload), model.mean_size
    period = profile.period if profile else 0.0
    factor, length, gap = _USUAL_BURSTS
    bursts = task.scenario.arrivals.bursts if rate_varies(task.workload) else None
    calm_window = min(_CALM_REACTIONS * reaction, period / _CALM_WINDOWS_IN_A_PERIOD or math.inf)
    options: dict[str, Any] = {"beta": 0.5, "window": 2 * reaction, "share": 0.03, "hysteresis": 1}
    if isinstance(start, BaselineAutoscaler) and start.spec:
        name, given = split_spec(start.spec)
        numbers = {key: float(text) for key, text in given.items()}
        options |= numbers if name == "staffing" else {"baseline": start.spec}
    constants = Constants(
        **options,
        mean_size=size,
        service_time=size * model.num_cores / model.total_speed,
        usual_load=offered_load(model),
        reaction=reaction,
        period=period,
        bursts=bursts or Bursts(factor=factor, length=length * reaction, gap=gap * reaction),
        calm_window=max(calm_window, 4 * model.scaling_interval),
    )
    inputs = tuple(n for n in INPUTS if n != "spare" and (period or not n.startswith("phase")))
    zeros = _cast(Layer(np.zeros((len(inputs), Scaler.outputs)), np.zeros(Scaler.outputs)))
    return Scaler(task.scenario, task.observer, 1.0, inputs, (zeros,), constants)


class ScalerBuilder:
    """Turns what a method has learned into a `Scaler`.

    A method learns a change to the first weights: one layer on whitened inputs, which begins at 0.

    Attributes:
        first: The scaler that is the start, or that imitates it if it is a user's own.
        whitening: That of its inputs.
        base: The weights to which changes are added. They are those of `first`, unless that is
            another baseline than `staffing`, which these can only imitate.
    """

    def __init__(self, task: ScalingTask) -> None:
        start, self.first = task.first_autoscaler, scaler_template(task)
        if is_trained := isinstance(start, AutoscalerAgent) and len(start._network.layers) == 1:
            assert isinstance(start, AutoscalerAgent)
            self.first = replace(start._network, scenario=task.scenario, observer=task.observer)
        sample = _sample(task, self.first)
        self.whitening, (self.base,) = (
            Whitening.of(sample.inputs.astype(float), _RIDGE),
            self.first.layers,
        )
        if self.first.constants.baseline is not None and self.first.is_start:
            self.base = self._imitation(sample)
        elif not (is_trained or isinstance(start, BaselineAutoscaler)):
            self.base = self._imitation(sample)
            self.first = replace(self.first, layers=(self.base,))

    def network(self, change: Layer) -> Scaler:
        """Return the scaler with a change to the weights."""
        return replace(self.first, layers=self._layers(change))

    def autoscaler(self, change: Layer) -> CompiledAutoscaler:
        """Return that scaler as an autoscaler, more quickly."""
        return CompiledAutoscaler("candidate", self.first.rule_with(self._layers(change)))

    def _layers(self, change: Layer) -> tuple[Layer, ...]:
        weights, biases = self.whitening.folded_into(change)
        return (_cast(Layer(self.base.weights + weights, self.base.biases + biases)),)

    def _imitation(self, sample: _Sample) -> Layer:
        """Fit the wanted cores and the hysteresis to the start's decisions, by least squares."""
        from scipy import optimize  # slow to import

        cores, hysteresis = capacities(self.first.scenario), self.first.constants.hysteresis
        inputs = np.column_stack([self.whitening.apply(sample.inputs), np.ones(len(sample.held))])
        _, wanted, unit, held, chosen = sample
        server = cores[held] - cores[held - 1]
        aim = ((cores[chosen] + cores[chosen - 1]) / 2 - wanted) / unit
        spare, stays = (cores[held] - wanted) / unit, chosen == held

        def loss(vector: Array) -> tuple[float, Array]:
            more, wider = (inputs @ vector.reshape(-1, 2)).T
            miss = (more - aim) * np.where(stays & (more < aim), math.sqrt(_PULL), 1.0)
            beyond = spare - more - server * (hysteresis / unit + wider)  # the threshold of a cut
            wrong = np.where(chosen < held, np.minimum(beyond, 0), np.maximum(beyond, 0))
            slope = miss * np.where(stays & (more < aim), math.sqrt(_PULL), 1.0) - wrong
            gradient = (inputs.T @ np.column_stack([slope, -wrong * server])).ravel() / len(aim)
            value = np.mean(miss**2 + wrong**2) + _WEIGHT_DECAY * vector @ vector
            return value / 2, gradient + _WEIGHT_DECAY * vector

        found = optimize.minimize(loss, np.zeros(2 * inputs.shape[1]), jac=True, method="L-BFGS-B")
        matrix = np.zeros((inputs.shape[1], Scaler.outputs))
        matrix[:, [WANTED, HYSTERESIS]] = found.x.reshape(-1, 2)
        return _cast(self.whitening.folded_into(Layer(matrix[:-1], matrix[-1])))


def _cast(layer: Layer) -> Layer:
    return Layer(*(np.array(array, np.float32) for array in layer))


def _sample(task: ScalingTask, template: Scaler) -> _Sample:
    steps = min(_SAMPLED_REACTIONS * task.reaction / task.scenario.scaling_interval, _MOST_STEPS)
    count = np.clip(_SAMPLED_JOBS / (steps * task.jobs_in_an_interval), _FEWEST_FARMS, _FARMS)
    farms, rows = ScalingFarms(task, "sample", template, task.num_farms(int(count))), []
    for _ in range(int(steps)):
        chosen = farms.counts_of(task.first_autoscaler)
        wanted, unit = farms.formula
        rows.append(
            (farms.inputs, wanted, np.maximum(unit, 1), farms.metrics["held"].copy(), chosen)
        )
        farms.step(chosen)
    return _Sample(*map(np.concatenate, zip(*rows[int(_LEFT_OUT * steps) :], strict=True)))
