"""Setting up a scorer for training: whitening its inputs, and imitating the start policy."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from dispatch_agents.networks.dense import Layer, new_layers
from dispatch_agents.networks.sampler import Sampler, needs_sampler, sampler_inputs
from dispatch_agents.networks.scorer import SHARPNESS, Scorer, useful_inputs
from dispatch_agents.training.farms import TrainingFarms
from dispatch_agents.training.performance import measure
from dispatch_agents.training.task import Task
from dispatch_agents.training.whitening import Whitening
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array

CLOSED = 1000.0  # is added to the prior of a server that may not take jobs, so that none is drawn

_FARMS, _SAMPLED_ROWS = 128, 100_000
_RIDGE, _TRIAL_JOBS = 0.05, 200_000
_ITERATIONS, _WEIGHT_DECAY = 150, 1e-4


def scorer_template(task: Task) -> Scorer:
    """Return the task's scorer without any layers. Its rule only computes the inputs."""
    workload, units = task.workload, (task.scenario, task.observer, task.cost_unit)
    if needs_sampler(task.scenario):
        inputs, load = sampler_inputs(workload, task.observer), workload.load
        return Sampler(*units, inputs, (), load if load < 1 else 1.0, correction=task.correction)
    return Scorer(*units, useful_inputs(workload, task.observer), (), correction=task.correction)


class ScorerBuilder:
    """Gives a method the first layers of a scorer, and turns the trained layers into a `Scorer`.

    The layers that a method trains take whitened inputs, which have mean 0 and are nearly
    uncorrelated. Several raw inputs say almost the same, and their small differences matter.

    Attributes:
        template: The scorer without layers.
    """

    def __init__(self, task: Task) -> None:
        self.template, self._task = scorer_template(task), task
        self._inputs, self._choices = self._sample()
        rows = self._inputs[~self._are_closed(self._inputs)].astype(float)
        self._whitening = Whitening.of(rows, _RIDGE)

    def whitened(self, inputs: Array) -> Array:
        """Return the whitened inputs that a method's layers take. A closed server's are 0."""
        return np.asarray(self._whitening.apply(inputs) * ~self._are_closed(inputs)[..., None])

    def priors(self, inputs: Array) -> Array:
        """Return each server's score before the layers' output is added."""
        return np.asarray(inputs[..., 0] + np.float32(CLOSED) * self._are_closed(inputs))

    def _are_closed(self, inputs: Array) -> Array:
        if "closed" not in self.template.inputs:
            return np.zeros(inputs.shape[:-1], bool)
        return inputs[..., self.template.inputs.index("closed")] > 0

    def network(self, layers: Sequence[Layer]) -> Scorer:
        """Return the scorer with a method's layers, into which the whitening is folded."""
        folded = [self._whitening.folded_into(layers[0]), *layers[1:]]
        cast = (Layer(*(np.array(array, np.float32) for array in layer)) for layer in folded)
        return replace(self.template, layers=tuple(cast))

    def first_layers(self, hidden: Sequence[int]) -> list[Layer]:
        """Return layers that imitate the task's start. If it has none, their output is 0.

        A sampler's prior is itself close to a leading baseline, and may be better than a copy that
        was fitted to random choices. The cheaper of the two is taken.
        """
        task = self._task
        layers = new_layers((len(self.template.inputs), *hidden, 1), task.random("network"))
        if task.start is None:
            return layers
        imitated = self._imitated(layers)
        if not isinstance(self.template, Sampler):
            return imitated
        trial = task.experiment("first layers", task.affordable_jobs(_TRIAL_JOBS))

        def rank(each: list[Layer]) -> tuple[bool, float, float]:
            return measure(trial, CompiledPolicy("first", self.network(each).rule())).rank

        return min(imitated, layers, key=rank)

    def _sample(self) -> tuple[Array, Array]:
        """Return the inputs of many states under the start policy, and its action in each."""
        task, rule = self._task, self.template.rule()
        expert = task.start or task.simple_policy
        count = task.num_farms(_FARMS)
        farms, inputs, choices = TrainingFarms(task, "sample", expert, count), [], []
        samples = math.ceil(_SAMPLED_ROWS / (count * task.scenario.num_choices))
        for _ in range(samples):
            inputs.append(self.template.inputs_in(farms.ask(rule)[1]))
            choices.append(farms.actions_of(expert))
            farms.step(choices[-1])
            farms.follow(expert, task.jobs_in_a_refresh // samples)  # to see views of all ages
        return np.concatenate(inputs), np.concatenate(choices)

    def _imitated(self, layers: list[Layer]) -> list[Layer]:
        """Clone the start's behaviour by maximum likelihood. `search` must not need torch."""
        from scipy import optimize  # slow to import

        priors, jobs = self.priors(self._inputs), np.arange(len(self._choices))
        inputs = self.whitened(self._inputs).reshape(priors.size, -1)

        def loss(vector: Array) -> tuple[float, Array]:
            trial, fed = as_layers(vector.astype(np.float32), layers), [inputs]
            for weights, biases in trial[:-1]:
                fed.append(np.maximum(fed[-1] @ weights + biases, 0))
            scores = priors + (fed[-1] @ trial[-1].weights).reshape(priors.shape)
            log_odds = special.log_softmax(-SHARPNESS * scores, axis=1)
            slope = -np.exp(log_odds)
            slope[jobs, self._choices] += 1
            slope, slopes = slope.reshape(-1, 1) * (SHARPNESS / len(jobs)), []
            for layer, rows in zip(trial[::-1], fed[::-1], strict=True):
                slopes.append(Layer(rows.T @ slope, slope.sum(axis=0)))
                slope = (slope @ layer.weights.T) * (rows > 0)
            cross_entropy = -log_odds[jobs, self._choices].mean(dtype=float)
            gradient = as_vector(slopes[::-1]) + _WEIGHT_DECAY * vector
            return cross_entropy + _WEIGHT_DECAY * (vector @ vector) / 2, gradient

        found = optimize.minimize(
            loss, as_vector(layers), jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}
        )
        return as_layers(found.x, layers)


def as_vector(layers: Sequence[Layer]) -> Array:
    """Return all the layers' weights and biases as one vector."""
    return np.concatenate([array.ravel() for layer in layers for array in layer], dtype=float)


def as_layers(vector: Array, like: Sequence[Layer]) -> list[Layer]:
    """Return the layers that `as_vector` made a vector of. They have the shapes of `like`."""
    parts = iter(np.split(vector, np.cumsum([array.size for layer in like for array in layer])))
    return [Layer(*(next(parts).reshape(array.shape) for array in layer)) for layer in like]
