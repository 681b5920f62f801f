"""The farms that a method collects its rollouts in, which begin in a policy's steady state."""

import threading
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_agents.training.phases import spread_evenly, times_of_jobs
from dispatch_agents.training.task import Task
from dispatch_env import InputWarning, Policy
from dispatch_env.engine.api import Array, Rule
from dispatch_env.envs.episodes import Episodes
from dispatch_env.envs.initial_state import read_initial_state
from dispatch_env.envs.stepping import REWARD
from dispatch_env.evaluation.statistics import UNCOUNTED
from dispatch_env.information import has_imperfect_view
from dispatch_env.policy import chosen_servers
from dispatch_env.workload import load_workload, profile_of

_RESAMPLED_JOBS = 500_000
_LONGEST_WARMUP, _SAMPLES_PER_SETTLING = 50_000, 20
_RENEWALS, _LONGEST_RENEWAL = 10, 2_000  # jobs for each server, and steps


class TrainingFarms:
    """Many farms that step together. Their episodes never end, since the task is a continuing one.

    Where the arrivals have a profile, the farms begin at times all over its cycle.

    Args:
        task: What is being learned.
        purpose: The name of the random stream that the jobs come from.
        policy: The farms begin with the backlogs that arriving jobs find under this policy.
        count: The number of farms.
        copies: How many neighbouring farms get the same start and the same jobs.
        reward: "immediate" or "accrued", as for the env.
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
            workload = replace(jobs, scenario=load_workload(jobs.scenario, jobs.trace).scenario)
            self._episodes = Episodes(workload, count, reward=reward)
        self._simulation = simulation = self._episodes.simulation
        for lane in range(count):
            simulation.seed(lane, np.random.default_rng(seed + lane // copies))
        backlogs = steady_backlogs(task, f"{purpose}/starts", policy, count // copies)
        start = read_initial_state({"backlogs": np.repeat(backlogs, copies, axis=0)}, simulation)
        if (profile := profile_of(workload)) is not None:
            shares = spread_evenly(count // copies, task.random(f"{purpose}/at"))
            times: Any = np.repeat(times_of_jobs(profile, shares), copies)  # one for each lane
            start = replace(start, time=times)
        self._episodes.begin(np.arange(count), start)
        self._episodes.observe()  # which draws the first queries
        self._jobs_in_a_step = task.jobs_in_a_step
        if has_imperfect_view(task.scenario):  # each backlog began as one job, reported exactly
            renewal = _RENEWALS * task.scenario.num_servers + 2 * task.jobs_in_a_refresh
            self.follow(policy, min(renewal, _LONGEST_RENEWAL))

    def follow(self, policy: Policy, steps: int) -> None:
        """Let a policy take some steps in every farm."""
        for _ in range(steps):
            self.step(self.actions_of(policy))

    def ask(self, rule: Rule) -> tuple[Array, Array]:
        """Return the server that a rule picks in each farm, and the rule's memory afterwards."""
        return self._simulation.decide("learner", rule), self._simulation.memory("learner", rule)

    def actions_of(self, policy: Policy) -> Array:
        """Return a policy's action in each farm: a server's number, or its place in the query."""
        return self._episodes.actions_for(chosen_servers(policy, self._simulation))

    def step(self, actions: Array) -> Array:
        """Take one action in each farm, and return its cost, divided by the mean batch's jobs."""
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
