"""The task of a training: its workload and units, and separate random jobs for each part of it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dispatch_agents.networks.correction import Correction
from dispatch_agents.networks.sampler import needs_sampler
from dispatch_agents.training.performance import measure
from dispatch_agents.training.resampling import BLOCK, BlockBootstrap
from dispatch_baselines import make_policy
from dispatch_baselines.common.specs import write_spec
from dispatch_env import Autoscaler, Policy, Result, Scenario, Trace, Workload
from dispatch_env.common.seeds import derive_seed
from dispatch_env.engine.api import Observer, distinct_servers
from dispatch_env.evaluation import measure as evaluation
from dispatch_env.evaluation.plan import Plan, in_whole_periods, plan_replay, settling_jobs
from dispatch_env.evaluation.runs import Experiment
from dispatch_env.workload import usual_size

_BURSTY_SETTLING = 10_000  # no theory says how long a trace's bursts are felt
_AFFORDABLE = 20_000_000  # jobs times servers, in one run
_LOG_QUEUES = 17  # log₂ of the most servers in all the farms that run side by side
_CALIBRATION_JOBS = 20_000
_USUAL_COUNTS = 12  # the different numbers of jobs that servers of one kind report
_LONGEST_REFRESH = 5_000  # in jobs
_REPLICATIONS, _FEWEST_REPLICATIONS = 8, 4
_PERTURBATIONS, _PERTURBATION_JOBS, _HARDER = (1.0, 0.5, 0.25), 300_000, 1.25


@dataclass(frozen=True)
class Task:
    """A workload to learn on, and what every method needs to know about it.

    Every use of random numbers names its `purpose`, such as "stage 3/choices", and the seed of its
    stream comes from that name. So no two purposes share a stream, with each other or with
    `evaluate`, and none depends on what was drawn before it. To rename one changes seeded agents.

    Attributes:
        workload: The scenario, with any trace that replaces its jobs, any autoscaler and any SLO.
        seed: The training's seed.
        start: The policy to start from, if not the method's own.
        threads: How many threads the method may use.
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
        """Return the seed of a purpose's stream."""
        return derive_seed(self.seed, f"train/{purpose}")

    def random(self, purpose: str) -> np.random.Generator:
        """Return a generator at the beginning of a purpose's stream."""
        return np.random.default_rng(self.seed_for(purpose))

    def jobs(self, purpose: str, count: int, *, held_out: bool = False) -> Workload:
        """Return the workload for a run. A trace is resampled to at least `count` jobs."""
        if self.trace is None:
            return self.workload
        return self._resampled(purpose, count, self._perturbation, held_out)

    def experiment(self, purpose: str, count: int, *, held_out: bool = False) -> Experiment:
        """Return one run of `count` jobs, on which `measure` can try any policy."""
        return self._experiment(self.jobs(purpose, count, held_out=held_out), purpose, count)

    def long_run(self, autoscaler: Autoscaler | None, policy: Policy, jobs: int) -> Result:
        """Measure as `evaluate` does, but on validation jobs. A trace is replayed whole."""
        workload, each = replace(self.workload, autoscaler=autoscaler), 1 + jobs // _REPLICATIONS
        if self.trace is None:
            plan = Plan(np.full((1, _REPLICATIONS), each), min(self.settling, each), each)
            plan = in_whole_periods(plan, self.scenario, _FEWEST_REPLICATIONS)
        else:
            plan = plan_replay(self.trace)
        seed = (self.seed, "train/long validation")
        return evaluation.measure(workload, policy, plan, seed, self.threads)

    def affordable_jobs(self, jobs: float) -> int:
        """Return a number of jobs, or fewer on a farm so large that they would take too long."""
        return int(
            min(jobs, max(_AFFORDABLE / self.scores_per_job, 50 * self.scenario.num_servers))
        )

    @property
    def scores_per_job(self) -> int:
        """About how often a scorer's network runs for a job. A sampler's skips equal reports."""
        scenario = self.scenario
        if needs_sampler(scenario) and not (scenario.sees_sizes or scenario.dispatcher.query):
            surveyed = scenario.num_servers // (1 + self.jobs_in_a_refresh)
            groups = _USUAL_COUNTS * len(distinct_servers(scenario))
            if not scenario.num_managed:
                return min(groups + surveyed, scenario.num_servers)
        return scenario.num_choices

    @property
    def jobs_in_a_refresh(self) -> int:
        """About how many decisions go by one report, up to a limit. It is 0 with a fresh view."""
        trace, refresh = self.trace, self.scenario.dispatcher.refresh or 0.0
        rate = self.scenario.arrival_rate if trace is None else len(trace) / (trace.duration or 1.0)
        return int(min(rate * refresh / self.jobs_in_a_step, _LONGEST_REFRESH))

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
        """The number of jobs that the farm takes to reach its steady state."""
        return settling_jobs(self.scenario) if self.trace is None else _BURSTY_SETTLING

    def decay(self, factor: float, shortest: int, longest: int) -> float:
        """Return the discount 1 − 1/n for a horizon of n = factor × √settling jobs, within limits.

        The higher the load and the more the sizes vary, the longer a decision is felt.
        """
        return 1 - 1 / round(min(max(factor * math.sqrt(self.settling), shortest), longest))

    @cached_property
    def observer(self) -> Observer:
        """The units of time, size and holding cost."""
        return Observer.of(self.workload, "scaled", False)

    @cached_property
    def correction(self) -> Correction | None:
        """How a network corrects the estimates, if the dispatcher sees any."""
        return Correction.of(self.workload)

    @cached_property
    def simple_policy(self) -> Policy:
        """A sound baseline that needs no tuning: least work left, if the dispatcher sees sizes."""
        scenario, query = self.scenario, self.scenario.dispatcher.query
        if not scenario.sees_queues:
            work = self.jobs_in_a_step * usual_size(self.workload)
            return make_policy(f"aa:c={work!r}", scenario)
        if needs_sampler(scenario):
            return make_policy("li:aggressive=true", scenario, trace=self.trace)
        options = {} if query is None else {"d": str(query.d)}
        if scenario.sees_estimates:
            spec = write_spec("lwl", options | {"correct": "true"})
            return make_policy(spec, scenario, trace=self.trace)
        return make_policy(write_spec("lwl" if scenario.sees_sizes else "sed", options), scenario)

    @cached_property
    def cost_unit(self) -> float:
        """What a job costs under `simple_policy`, so that the settings suit any units."""
        experiment = self.experiment("unit", self.affordable_jobs(_CALIBRATION_JOBS))
        return measure(experiment, self.simple_policy).cost or 1.0

    @cached_property
    def _perturbation(self) -> float:
        """The strongest perturbation that leaves resampled jobs about as costly as the trace's.

        Bursty jobs bear a strong one. In steady jobs it would make bursts that the trace never has.
        """
        count = self.affordable_jobs(_PERTURBATION_JOBS)

        def cost(perturbation: float) -> float:
            jobs = self._resampled("variety", count, perturbation, held_out=False)
            return measure(self._experiment(jobs, "variety", count), self.simple_policy).cost

        limit = _HARDER * cost(0.0)
        return next((each for each in _PERTURBATIONS if cost(each) <= limit), 0.0)

    def _experiment(self, jobs: Workload, purpose: str, count: int) -> Experiment:
        plan = Plan(np.array([[count]]))
        return Experiment(jobs, self.simple_policy, plan, self.seed_for(purpose))

    def _resampled(self, purpose: str, count: int, perturbation: float, held_out: bool) -> Workload:
        bootstrap, seed = self._bootstraps[held_out], self.seed_for(f"{purpose}/blocks")
        trace = bootstrap.resample(count, seed, perturbation, self._block)
        return replace(self.workload, trace=trace)

    @property
    def _block(self) -> int:
        """The number of a trace's jobs that stay together when it is resampled."""
        return BLOCK

    @cached_property
    def _bootstraps(self) -> tuple[BlockBootstrap, BlockBootstrap]:
        assert self.trace is not None
        return BlockBootstrap.split(self.trace)
