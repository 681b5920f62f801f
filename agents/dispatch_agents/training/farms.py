"""Many farms that step together, begun in a policy's steady state."""

import threading
import warnings
from dataclasses import replace

import numpy as np

from dispatch_agents.training.task import Task
from dispatch_env import InputWarning, Policy
from dispatch_env.engine.api import Array, Rule
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.initial_state import read_initial_state
from dispatch_env.envs.stepping import REWARD
from dispatch_env.evaluation.statistics import UNCOUNTED

_RESAMPLED_JOBS = 500_000
_LONGEST_WARMUP, _SAMPLES_PER_SETTLING = 50_000, 20


class TrainingFarms:
    """Farms whose episodes never end, so nothing is ever mistaken for a last step.

    Args:
        task: The workload.
        purpose: Picks the jobs.
        policy: The farms begin with backlogs that arriving jobs find under this one.
        count: The number of farms.
        copies: How many neighbouring farms get the same start and the same jobs.
        reward: "immediate" or "accrued".
    """

    def __init__(
        self,
        task: Task,
        purpose: str,
        policy: Policy,
        count: int,
        *,
        copies: int = 1,
        reward: str = "immediate",
    ) -> None:
        jobs, seed = task.jobs(purpose, _RESAMPLED_JOBS), task.seed_for(purpose)
        with warnings.catch_warnings(category=InputWarning, action="ignore"):  # `train` has warned
            self._episodes = Episodes(
                count, None, scenario=task.scenario, trace=jobs, reward=reward
            )
        self.simulation = simulation = self._episodes.simulation
        for lane in range(count):
            simulation.seed(lane, np.random.default_rng(seed + lane // copies))
        backlogs = steady_backlogs(task, f"{purpose}/starts", policy, count // copies)
        start = read_initial_state({"backlogs": np.repeat(backlogs, copies, axis=0)}, simulation)
        self._episodes.begin(np.arange(count), start)
        self._episodes.observe()  # which draws the first queries
        self._jobs_in_a_step = task.jobs_in_a_step

    def ask(self, rule: Rule) -> tuple[Array, Array]:
        """Return the server that a rule picks in each lane, and its memory afterwards."""
        return self.simulation.decide("learner", rule), self.simulation.memory("learner", rule)

    def actions_for(self, servers: Array) -> Array:
        """Return the servers' positions, which are their numbers unless there is a query."""
        return self._episodes.actions_for(servers)

    def step(self, actions: Array) -> Array:
        """Follow one decision in each lane, and return the costs for each of its usual jobs."""
        figures = self._episodes.step(np.ascontiguousarray(actions, np.int64))[1]
        return np.asarray(-figures[REWARD] / self._jobs_in_a_step)


def steady_backlogs(task: Task, purpose: str, policy: Policy, count: int) -> Array:
    """Return backlogs that arriving jobs find on one long run, a row for each job.

    Farms that began empty would spend their first (1 − ρ)⁻² or so steps with short queues, and at
    high load an agent would seldom see the long ones that it is going to meet.
    """
    warmup = task.affordable_jobs(min(task.settling, _LONGEST_WARMUP))
    spacing = 1 + min(warmup // _SAMPLES_PER_SETTLING, 2 * _LONGEST_WARMUP // count)
    experiment = task.experiment(purpose, warmup + count * spacing)
    driver = replace(experiment, policy=policy).begin(threading.Event())
    driver.dispatch(warmup, UNCOUNTED)
    rows = []
    for _ in range(count):
        driver.dispatch(spacing, UNCOUNTED)
        rows.append(driver.simulation.backlogs()[0])
    return np.array(rows)
