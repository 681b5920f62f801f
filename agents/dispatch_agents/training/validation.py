"""The validation run, on which all the policies of one training are compared."""

import math
from typing import NamedTuple

import numpy as np

from dispatch_agents.networks.network import Network
from dispatch_agents.training.budget import Budget
from dispatch_agents.training.performance import Performance, measure
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.evaluation.ranking import slo_excess
from dispatch_env.evaluation.runs import Experiment
from dispatch_env.workload import profile_of

_SETTLINGS, _FEWEST_JOBS, _MOST_JOBS = 200, 400_000, 1_000_000
_STEPS_PER_JOB, _JOBS_PER_SECOND, _SHORTEST = 4, 20_000, 50_000  # for a small budget
_LONG_JOBS, _STEPS_PER_LONG_JOB, _LONG_JOBS_PER_SECOND = 3_000_000, 50, 50_000


class Verdict(NamedTuple):
    """A network that was validated, how it did, and whether it is the best so far."""

    network: Network
    performance: Performance
    is_best: bool


class Validation:
    """Measures each dispatcher of one training on the same jobs."""

    def __init__(self, task: Task, budget: Budget) -> None:
        self._task, self._run = task, validation_run(task, budget)

    def dispatcher(self, network: Network) -> Policy:
        """Return what dispatches the jobs under a network."""
        return CompiledPolicy("latest", network.rule())

    def judge(self, network: Network, best: Performance) -> Verdict:
        """Measure a network, and compare it with the best one so far."""
        policy, workload = self.dispatcher(network), self._task.workload
        latest = measure(self._run, policy)
        if workload.slo is not None and latest.stable:  # its margin needs replications
            jobs = int(self._run.plan.counts.sum())
            result = self._task.long_run(workload.autoscaler, policy, jobs)
            latest = latest._replace(excess=slo_excess(result))
        return Verdict(network, latest, latest.rank <= best.rank)


def validation_run(task: Task, budget: Budget) -> Experiment:
    """Return the validation run of a training. Its jobs are never trained on.

    The run is long, since a policy can look good for a while by letting one queue grow. Only a
    budget that is too small to learn much gets a shorter one. With a profile it has the jobs of
    whole periods.
    """
    jobs = np.clip(_SETTLINGS * task.settling, _FEWEST_JOBS, _MOST_JOBS)
    in_budget = (budget.steps or 0) / _STEPS_PER_JOB + (budget.seconds or 0) * _JOBS_PER_SECOND
    count = task.affordable_jobs(min(jobs, max(in_budget, _SHORTEST)))
    if (profile := profile_of(task.workload)) is not None:
        in_period = profile.period * task.scenario.arrival_rate
        count = math.ceil(math.ceil(count / in_period) * in_period)
    return task.experiment("validation", count, held_out=True)


def long_validation_jobs(budget: Budget) -> float:
    """Return how many jobs an autoscaler is validated on. Its gains are small, so they are many."""
    if budget.steps is None and budget.seconds is None:
        return _LONG_JOBS
    by_steps = (budget.steps or 0) / _STEPS_PER_LONG_JOB
    in_budget = by_steps + (budget.seconds or 0) * _LONG_JOBS_PER_SECOND
    return min(_LONG_JOBS, max(in_budget, _SHORTEST))
