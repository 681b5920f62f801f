"""The validation of autoscalers, which keeps the start unless a network is clearly better."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from dispatch_agents.networks.network import Network
from dispatch_agents.networks.scaler import WANTED, Scaler
from dispatch_agents.training.performance import Performance
from dispatch_agents.training.scaling_task import Outcome, ScalingTask
from dispatch_agents.training.validation import Verdict
from dispatch_env import Policy
from dispatch_env.engine.api import CompiledAutoscaler
from dispatch_env.evaluation.ranking import slo_excess

_HEADROOMS = (0.03, 0.07, 0.15, 0.3, 0.6)  # in the outputs' unit, √a cores
_STANDARD_ERRORS = 1.0  # by which a network must be cheaper than the first one


class ScalingValidation:
    """A `Validation` for autoscalers. `first` is the network that the training begins with."""

    def __init__(self, task: ScalingTask, first: Network) -> None:
        self._task, self._first = task, first

    def dispatcher(self, network: Network) -> Policy:
        """Return what dispatches the jobs under a network."""
        return self._task.policy

    def judge(self, network: Network, best: Performance) -> Verdict:
        """Measure a network. If it misses the SLO, try it with more and more headroom."""
        assert isinstance(network, Scaler)
        if network is self._first:
            return Verdict(network, self._performance(self._reference), True)
        verdict = self._verdict(network, best)
        for headroom in _HEADROOMS:
            so_far = verdict.performance
            if not so_far.excess or (best.rank[:2] == (False, 0) and so_far.cost > best.cost):
                break
            raised = self._verdict(_with_headroom(network, headroom), best)
            if raised.performance.rank < so_far.rank:
                verdict = raised
        return verdict

    def _verdict(self, network: Scaler, best: Performance) -> Verdict:
        outcome = self._outcome(network)
        latest, first = self._performance(outcome), self._performance(self._reference)
        is_better = latest.rank[:2] < first.rank[:2] or self._is_cheaper(outcome)
        return Verdict(network, latest, is_better and latest.rank <= best.rank)

    def _is_cheaper(self, outcome: Outcome) -> bool:
        gains = np.subtract(self._reference.held_out.samples, outcome.held_out.samples)
        error = gains.std(ddof=1) / math.sqrt(len(gains)) if len(gains) > 1 else math.inf
        is_no_dearer = outcome.whole.cost_per_job <= self._reference.whole.cost_per_job
        return bool(gains.mean() > _STANDARD_ERRORS * error) and is_no_dearer

    def _performance(self, outcome: Outcome) -> Performance:
        excess = slo_excess(outcome.whole)
        excess = max(excess - self._task.allowed_excess, 0.0) if excess else 0.0
        return Performance(outcome.held_out.cost_per_job, float(not outcome.stable), excess)

    def _outcome(self, network: Network) -> Outcome:
        return self._task.validate(CompiledAutoscaler("latest", network.rule()))

    @cached_property
    def _reference(self) -> Outcome:
        return self._outcome(self._first)


def _with_headroom(network: Scaler, headroom: float) -> Scaler:
    *hidden, last = network.layers
    biases = last.biases.copy()
    biases[WANTED] += headroom
    return replace(network, layers=(*hidden, last._replace(biases=biases)))
