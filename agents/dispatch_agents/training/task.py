"""What there is to learn, and where each part of training gets its own jobs."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatch_agents.training.budget import Budget
from dispatch_agents.training.performance import measure
from dispatch_agents.training.resampling import BlockBootstrap
from dispatch_baselines import make_policy
from dispatch_env import Policy, Scenario, Trace, Workload
from dispatch_env.common.seeds import derive_seed
from dispatch_env.engine.api import Observer
from dispatch_env.evaluation.plan import Plan, settling_jobs
from dispatch_env.evaluation.runs import Experiment
from dispatch_env.workload import usual_size

_BURSTY_SETTLING = 10_000  # no theory says how long a trace's bursts are felt
_AFFORDABLE = 20_000_000  # jobs times servers, in one run
_LOG_QUEUES = 17
_CALIBRATION_JOBS = 20_000
_PERTURBATIONS, _PERTURBATION_JOBS, _HARDER = (1.0, 0.5, 0.25), 300_000, 1.25
_SETTLINGS, _FEWEST_JOBS, _MOST_JOBS = 200, 400_000, 1_000_000  # of a validation
_STEPS_PER_JOB, _JOBS_PER_SECOND, _SHORTEST_VALIDATION = 4, 20_000, 50_000


@dataclass(frozen=True)
class Task:
    """A workload to learn on.

    Every use of random numbers has a `purpose`, such as "stage 3/lanes". No two purposes share a
    stream, with each other or with `evaluate`, and none depends on what was drawn before it.

    Attributes:
        workload: The scenario, and any trace that replaces its jobs.
        seed: The training's seed.
        start: The policy to start from, if not the method's own.
        threads: How many may be used.
    """

    workload: Workload
    seed: int
    start: Policy | None = None
    threads: int = 1

    @property
    def scenario(self) -> Scenario:
        """The workload's scenario."""
        return self.workload.scenario

    @property
    def trace(self) -> Trace | None:
        """The workload's trace."""
        return self.workload.trace

    def seed_for(self, purpose: str) -> int:
        """Return a seed of its own for a purpose."""
        return derive_seed(self.seed, f"train/{purpose}")

    def random(self, purpose: str) -> np.random.Generator:
        """Return a generator of its own for a purpose."""
        return np.random.default_rng(self.seed_for(purpose))

    def jobs(self, purpose: str, count: int, *, held_out: bool = False) -> Trace | None:
        """Return at least so many jobs resampled from the trace, or None if jobs are drawn."""
        if self.trace is None:
            return None
        return self._bootstraps[held_out].draw(
            count, self.seed_for(f"{purpose}/blocks"), self._perturbation
        )

    def experiment(self, purpose: str, count: int, *, held_out: bool = False) -> Experiment:
        """Return one run of so many jobs, for `simple_policy` until another is put in its place."""
        jobs, plan = self.jobs(purpose, count, held_out=held_out), Plan(np.array([[count]]))
        return Experiment(
            Workload(self.scenario, jobs), self.simple_policy, plan, self.seed_for(purpose)
        )

    def validation(self, budget: Budget) -> Experiment:
        """Return the run on which all of a training's policies are compared.

        It is long, since a policy can look good for a while by letting one queue grow. Only a
        budget too small to learn much gets a shorter one.
        """
        jobs = np.clip(_SETTLINGS * self.settling, _FEWEST_JOBS, _MOST_JOBS)
        in_budget = (budget.steps or 0) / _STEPS_PER_JOB + (budget.seconds or 0) * _JOBS_PER_SECOND
        count = self.affordable_jobs(min(jobs, max(in_budget, _SHORTEST_VALIDATION)))
        return self.experiment("validation", count, held_out=True)

    def affordable_jobs(self, jobs: float) -> int:
        """Return a number of jobs, or fewer on a farm so large that they would take too long."""
        scenario = self.scenario
        return int(min(jobs, max(_AFFORDABLE / scenario.num_choices, 50 * scenario.num_servers)))

    def num_farms(self, wanted: int) -> int:
        """Return a number of farms to run side by side, or fewer if they would fill the memory."""
        most = 2 ** max(_LOG_QUEUES - math.ceil(math.log2(self.scenario.num_servers)), 3)
        return int(min(wanted, most))

    @property
    def jobs_in_a_step(self) -> float:
        """The mean number of jobs that one decision places."""
        arrivals = self.scenario.arrivals
        return arrivals.mean_batch if self.trace is None and arrivals.keeps_batches_whole else 1.0

    @cached_property
    def settling(self) -> int:
        """The number of jobs after which the farm has forgotten how it began."""
        return settling_jobs(self.scenario) if self.trace is None else _BURSTY_SETTLING

    def decay(self, factor: float, shortest: int, longest: int) -> float:
        """Return 1 − 1/n, for looking n = factor × √settling jobs ahead, within limits.

        The higher the load and the more the sizes vary, the longer a decision is felt.
        """
        return 1 - 1 / round(min(max(factor * math.sqrt(self.settling), shortest), longest))

    @cached_property
    def observer(self) -> Observer:
        """The units of time, size and holding cost."""
        return Observer.of(self.workload, "scaled", False)

    @cached_property
    def simple_policy(self) -> Policy:
        """A sound policy that needs no setting up."""
        scenario, query = self.scenario, self.scenario.dispatcher.query
        if not scenario.sees_queues:
            work = self.jobs_in_a_step * usual_size(self.workload)
            return make_policy(f"aa:c={work!r}", scenario)
        name = "lwl" if scenario.sees_sizes else "sed"
        return make_policy(name if query is None else f"{name}:d={query.d}", scenario)

    @cached_property
    def cost_unit(self) -> float:
        """What a job costs under `simple_policy`, so that the settings suit any units."""
        experiment = self.experiment("unit", self.affordable_jobs(_CALIBRATION_JOBS))
        return measure(experiment, self.simple_policy).cost or 1.0

    @cached_property
    def _perturbation(self) -> float:
        """The most variety in resampling at which the jobs are still about as hard as the trace's.

        Bursty jobs bear a lot. Steady ones would turn into bursts that the trace never has.
        """
        count, seed = self.affordable_jobs(_PERTURBATION_JOBS), self.seed_for("variety")
        plan = Plan(np.array([[count]]))

        def cost(perturbation: float) -> float:
            jobs = self._bootstraps[False].draw(
                count, self.seed_for("variety/blocks"), perturbation
            )
            experiment = Experiment(Workload(self.scenario, jobs), self.simple_policy, plan, seed)
            return measure(experiment, self.simple_policy).cost

        limit = _HARDER * cost(0.0)
        return next(
            (perturbation for perturbation in _PERTURBATIONS if cost(perturbation) <= limit), 0.0
        )

    @cached_property
    def _bootstraps(self) -> tuple[BlockBootstrap, BlockBootstrap]:
        assert self.trace is not None
        return BlockBootstrap.split(self.trace)
