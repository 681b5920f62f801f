"""The task of training an autoscaler, and the short and long runs on which one is measured."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dispatch_agents.training.phases import spread_evenly, times_of_jobs
from dispatch_agents.training.task import Task
from dispatch_baselines.autoscalers.definition import reaction_time
from dispatch_env import Autoscaler, Policy, Result
from dispatch_env.engine.api import Cost
from dispatch_env.evaluation.plan import Plan
from dispatch_env.evaluation.ranking import slo_excess
from dispatch_env.evaluation.runs import CANCELLED, Experiment
from dispatch_env.evaluation.statistics import UNCOUNTED, sojourn_under
from dispatch_env.slo import read_slo
from dispatch_env.workload import profile_of

_PIECES, _WARMUP_REACTIONS = 4, 10  # of a trial that is shorter than a period
_BLOCKS_IN_A_TRACE, _PERTURBATION, _REPEATS = 32, 0.5, 4
_JOBS_AS_A_TICK = 4  # which take as long to simulate


class Trial(NamedTuple):
    """How an autoscaler did on a short run: its cost per job, and what any SLO limits."""

    cost: float
    slo_value: float


class Outcome(NamedTuple):
    """How an autoscaler did on the validation jobs.

    Attributes:
        held_out: Its result on jobs that are never trained on.
        whole: That by which it is held to an SLO. For a trace it is a replay of all the jobs, as
            for the tuned rules, and otherwise it is the same result.
    """

    held_out: Result
    whole: Result

    @property
    def stable(self) -> bool:
        """Whether both results are."""
        return self.held_out.stable and self.whole.stable


@dataclass(frozen=True, kw_only=True)
class ScalingTask(Task):
    """A `Task` for an autoscaler. The workload's own `autoscaler` is the one to start from.

    Attributes:
        policy: What dispatches the jobs.
        validation_jobs: How many jobs a validation counts, before rounding up to whole periods.
        is_start_tuned: Whether the start is the best of the tuned baselines.
    """

    policy: Policy
    validation_jobs: int = 1
    is_start_tuned: bool = False

    @property
    def first_autoscaler(self) -> Autoscaler:
        """The autoscaler to start from."""
        assert self.workload.autoscaler is not None
        return self.workload.autoscaler

    @cached_property
    def reaction(self) -> float:
        """The longest time from a rise in the load until new servers are ready."""
        return reaction_time(self.scenario)

    @cached_property
    def jobs_in_an_interval(self) -> float:
        """The mean number of arrivals between two decisions."""
        trace, scenario = self.trace, self.scenario
        rate = scenario.arrival_rate if trace is None else len(trace) / trace.duration
        return rate * scenario.scaling_interval

    @property
    def jobs_in_a_reaction(self) -> float:
        """The mean number of arrivals in a reaction time."""
        return self.jobs_in_an_interval * self.reaction / self.scenario.scaling_interval

    def jobs_as_long_as(self, usual_jobs: float) -> int:
        """Return how many jobs take about as long here as so many do on the named scenarios."""
        servers, ticks = self.scenario.num_servers, _JOBS_AS_A_TICK / self.jobs_in_an_interval
        return math.ceil(usual_jobs * min(64 / (32 + servers), 1.0) / max(ticks, 1.0))

    def trial(self, purpose: str, jobs: int) -> tuple[Callable[[Autoscaler], Trial], int]:
        """Return a function that tries any autoscaler on the same jobs, and the number of those.

        With a profile they are whole periods, or else pieces from all over a longer one.
        """
        workload, times, warmup, pieces = self.jobs(purpose, jobs), None, 0, 1
        if (profile := profile_of(workload)) is not None:
            in_period = profile.period * self.scenario.arrival_rate
            if in_period < 2 * jobs:
                jobs = math.ceil(max(round(jobs / in_period), 1) * in_period)
            else:
                pieces, warmup = _PIECES, int(_WARMUP_REACTIONS * self.jobs_in_a_reaction)
                times = times_of_jobs(profile, spread_evenly(pieces, self.random(f"{purpose}/at")))
        each = math.ceil(jobs / pieces)
        plan, warmup = Plan(np.full((1, pieces), each)), min(warmup, each)
        seed, stop = self.seed_for(purpose), CANCELLED.get() or threading.Event()

        def run(autoscaler: Autoscaler) -> Trial:
            scaled = replace(workload, autoscaler=autoscaler)
            driver = Experiment(scaled, self.policy, plan, seed).begin(stop)
            if times is not None:
                driver.simulation.restart(np.arange(pieces), time=times)
            began = driver.dispatch(warmup, UNCOUNTED)
            duration = (driver.dispatch(each, np.arange(pieces)) - began).sum()
            driver.tally_departures(np.full(pieces, math.inf))
            cost = sum(driver.statistics.tallies[kind].sum() for kind in Cost._fields)
            cost += driver.simulation.standing_cost * duration
            value = sojourn_under(workload.slo, driver.statistics) if workload.slo else 0.0
            return Trial(float(cost) / (each * pieces), value)

        return run, (warmup + each) * pieces

    def validate(self, autoscaler: Autoscaler) -> Outcome:
        """Measure an autoscaler on the validation jobs."""
        whole = self.long_run(autoscaler, self.policy, self.validation_jobs)
        if self.trace is None:
            return Outcome(whole, whole)
        return Outcome(self._held_out.long_run(autoscaler, self.policy, 0), whole)

    @cached_property
    def allowed_excess(self) -> float:
        """The `slo_excess` that counts as none. It asks for the margin that a tuned start has."""
        return slo_excess(self._start) if self.is_start_tuned and self._start.meets_slo else 0.0

    def slo_overshoot(self, trial: Trial, start: Trial) -> float:
        """Return the logarithm of how far a trial is above the SLO, less its margin.

        A short run says little of a percentile. So this goes by the ratio to the start's trial on
        the same jobs, and by how the start did in a long run.
        """
        if not (trial.slo_value > 0 and start.slo_value > 0):
            return 0.0
        return math.log(trial.slo_value / start.slo_value * self._share_of_limit)

    @cached_property
    def _share_of_limit(self) -> float:
        """The start's value with its margin, as a share of what is allowed."""
        slo, value = read_slo(self._start.slo), self._start.slo_value
        if slo is None or not (value and value > 0):
            return 1.0
        tiny = slo._replace(limit=value)  # of which the excess is just the margin
        with_margin = value * (1 + slo_excess(replace(self._start, slo=str(tiny))))
        return with_margin / slo.limit / (1 + self.allowed_excess)

    @cached_property
    def _start(self) -> Result:
        return self.validate(self.first_autoscaler).whole

    @cached_property
    def _held_out(self) -> Task:
        assert self.trace is not None
        count = min(self.validation_jobs, _REPEATS * len(self.trace))
        return Task(self._resampled("validation", count, 0.0, held_out=True), self.seed)

    @property
    def _block(self) -> int:
        """Long blocks keep the slow changes of the load, which an autoscaler lives by."""
        return max(super()._block, len(self.trace or ()) // _BLOCKS_IN_A_TRACE)

    @cached_property
    def _perturbation(self) -> float:
        return _PERTURBATION
