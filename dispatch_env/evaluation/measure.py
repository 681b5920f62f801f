"""`evaluate`, `compare` and `simulate`: the three ways to run a policy."""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dispatch_env.common import limits
from dispatch_env.common.seeds import derive_seed
from dispatch_env.compiled_policy import simulated_workload
from dispatch_env.engine.compiling.record import Array
from dispatch_env.errors import InputError, listed, whole_number
from dispatch_env.evaluation.plan import Plan, default_jobs, plan_replay, plan_replications
from dispatch_env.evaluation.progress import Meter, OnProgress, progress_display
from dispatch_env.evaluation.ranking import ranked
from dispatch_env.evaluation.result import Result
from dispatch_env.evaluation.runs import Experiment
from dispatch_env.evaluation.statistics import job_records
from dispatch_env.evaluation.summary import summarise
from dispatch_env.information import uses_estimates, with_exact_information
from dispatch_env.lookup import AutoscalerLike, autoscalers_told_apart, with_autoscaler
from dispatch_env.policy import Policy, as_policy, told_apart
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.slo import read_slo
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import Workload, load_workload, warn_about_load

SIMULATED_JOBS = 10_000

PolicyLike = Policy | Callable[[Array], Any] | Any


def evaluate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    warmup: int | None = None,
    threads: int | None = None,
    on_progress: OnProgress | bool | None = None,
    autoscaler: AutoscalerLike | None = None,
    slo: str | None = None,
) -> Result:
    """Measure a policy's long-run cost per job, and return it with a 95% interval as a `Result`.

    The jobs are shared among 32 independent replications, or 10 on a very large farm. Each
    replication first warms up on jobs that are not counted. Every policy gets the same jobs for the
    same seed. A trace is replayed once instead, from an empty farm and with every job counted. Its
    interval comes from the means of 20 consecutive batches of jobs.

    Where the arrival rate has a profile, the warm-up and the counted jobs are rounded up to whole
    periods. There are then fewer replications if the periods are few, but never fewer than four.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policy: A `Policy`, such as a baseline or an agent. It may also be a Stable-Baselines3 model
            or a function from a batch of observations to actions, which `ObservationPolicy` wraps.
        jobs: The number of jobs to count. The default is a million. With a profile it is 32 periods
            if that is more, up to ten million jobs.
        seed: Picks the jobs, and a randomised policy's choices.
        trace: A `Trace` or a job log, in place of the scenario's arrivals and sizes. Any
            estimates in it count only where the scenario's `sees` or `ranks_by` is "estimates".
        warmup: The jobs that each replication leaves out. The default suits the farm and its load.
        threads: How many threads run a compiled policy. The default is one for each core. It has
            no effect on the result.
        on_progress: By default a run of over two seconds shows a bar, in a terminal or a notebook.
            True shows its progress in a log too, and False nowhere. A function is called instead,
            in the caller's thread, with the share that is done and the policy's name.
        autoscaler: What scales the managed servers: an `Autoscaler`, a function of its `Metrics`,
            or a spec such as "hpa", which is tuned under the policy. Without one, all are held.
        slo: A service-level objective: a limit on a percentile of the sojourn time, as in "p99=8",
            or on its mean, as in "mean=2". The result then has `meets_slo`.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import evaluate
        >>> result = evaluate("two-servers", make_policy("lwl", "two-servers"))
        >>> round(result.cost_per_job, 1)  # the mean sojourn time of this M/M/2 queue is 2.78
        2.8
    """
    workload = replace(read_workload(scenario, trace, jobs=jobs, warmup=warmup), slo=read_slo(slo))
    policy = as_policy(policy)
    if workload.trace is None:
        usual = default_jobs(workload.scenario)
        jobs = whole_number("jobs", usual if jobs is None else jobs, 1, limits.JOBS)
        warmup = None if warmup is None else whole_number("warmup", warmup, 0, limits.JOBS)
        plan = plan_replications(workload.scenario, jobs, warmup)
    else:
        plan = plan_replay(workload.trace)
    threads = None if threads is None else whole_number("threads", threads, 1)
    warn_about_load(workload)
    workload = with_autoscaler(workload, autoscaler, policy)
    with progress_display(on_progress) as tell:
        if tell is None:
            return measure(workload, policy, plan, (seed, "evaluate"), threads)
        name, total = policy.name, int(plan.counts.sum()) + plan.warmup * plan.counts.shape[1]
        meter = Meter(total, lambda share: tell(share, name))
        result = measure(workload, policy, plan, (seed, "evaluate"), threads, meter)
        tell(1.0, name)
        return result


def measure(
    workload: Workload,
    policy: Policy,
    plan: Plan,
    seed: tuple[int, str],
    threads: int | None = None,
    meter: Meter | None = None,
) -> Result:
    """Run a plan, and return its `Result`. `seed` is the user's seed and what it is used for."""
    simulated = simulated_workload(policy, workload)
    experiment = Experiment(simulated, policy, plan, derive_seed(*seed), meter=meter)
    result = summarise(experiment, experiment.run(threads), int(seed[0]))
    if simulated is workload:
        return result
    return replace(result, load=workload.load, reference=True)


def compare(
    scenario: ScenarioLike,
    policies: Iterable[PolicyLike],
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    warmup: int | None = None,
    threads: int | None = None,
    on_progress: OnProgress | bool | None = None,
    autoscaler: AutoscalerLike | Iterable[AutoscalerLike] | None = None,
    slo: str | None = None,
) -> list[Result]:
    """Evaluate policies on the same jobs, and return their results in ranked order.

    Stable policies come first, among them those that meet the SLO, and among those the cheapest.
    Reference systems come last, and are never the best unless there is nothing else. If no policy
    meets the SLO, the nearest comes first.

    Each result has its `difference` from the best. The interval of that difference is paired on the
    same jobs, and so is usually much narrower than the results' own intervals. If the optimal
    policy is among the policies, each result has its `gap` to that too.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policies: The policies, each of any kind that `evaluate` takes.
        jobs: The number of jobs to count for each policy. The default is as for `evaluate`.
        seed: Picks the jobs, and a randomised policy's choices.
        trace: A `Trace` or a job log, in place of the scenario's arrivals and sizes.
        warmup: The jobs that each replication leaves out. The default suits the farm and its load.
        threads: How many threads run a compiled policy. The default is one for each core.
        on_progress: How progress is shown, as for `evaluate`. The share is that of all the runs.
        autoscaler: An autoscaler of any kind that `evaluate` takes, or a list of them. Each is run
            with each policy.
        slo: A service-level objective such as "p99=8", as for `evaluate`.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import compare
        >>> policies = [make_policy(spec, "two-servers") for spec in ("rnd", "lwl")]
        >>> best, other = compare("two-servers", policies, jobs=100_000)
        >>> best.policy, other.difference > other.difference_ci95
        ('lwl', True)
    """
    workload = load_workload(scenario, trace)
    chosen, results, optimum = told_apart(map(as_policy, policies)), list[Result](), None
    autoscalers = [None] if autoscaler is None else listed("autoscaler", autoscaler)
    pairs = list(itertools.product(chosen, autoscalers_told_apart(autoscalers)))
    run = partial(evaluate, workload.scenario, jobs=jobs, seed=seed, warmup=warmup, threads=threads)
    run = partial(run, trace=workload.trace, slo=slo)
    with progress_display(on_progress) as tell:

        def tell_overall(share: float, name: str) -> object:
            return tell and tell((len(results) + share) / len(pairs), name)

        for policy, scaler in pairs:
            result = run(policy, autoscaler=scaler, on_progress=tell_overall if tell else False)
            results.append(result)
            if policy.is_optimal(workload):
                optimum = optimum or result
    return ranked(results, optimum)


def simulate(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    autoscaler: AutoscalerLike | None = None,
) -> Array:
    """Run a policy once, from an empty farm, and return what happened to each job.

    On a trace, this is the very run that `evaluate` measures with the same seed.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policy: A policy of any kind that `evaluate` takes.
        jobs: The number of jobs. The default is 10,000.
        seed: Picks the jobs, and a randomised policy's choices.
        trace: A `Trace` or a job log, which is replayed whole in place of the scenario's jobs.
        autoscaler: What scales the managed servers, of any kind that `evaluate` takes.

    Returns:
        A structured array with a row for each job, in order of arrival. Its fields are `arrival`,
        `size`, `server`, `start`, `departure`, `job_class`, `holding_cost` (per unit time) and
        `deadline_cost`. Size factors add `service_time`. A capacity adds `blocked`, which marks the
        lost jobs, whose start and departure are NaN. Dedicated streams add their jobs, marked
        `dedicated`. Batches add `batch`, the number of each job's batch. A farm that uses
        estimates adds `estimate`.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import simulate
        >>> jobs = simulate("two-servers", make_policy("lwl", "two-servers"), jobs=100)
        >>> waits = jobs["start"] - jobs["arrival"]
        >>> len(waits), float(waits[0])
        (100, 0.0)
    """
    workload = read_workload(scenario, trace, jobs=jobs)
    experiment = recorded_run(workload, policy, jobs, seed, autoscaler)
    warn_about_load(workload)
    if not uses_estimates(experiment.workload.scenario):  # as for a reference, which draws none
        workload = replace(workload, scenario=with_exact_information(workload.scenario))
    return job_records(experiment.run().statistics, workload)


def recorded_run(
    workload: Workload,
    policy: PolicyLike,
    jobs: int | None,
    seed: int,
    autoscaler: AutoscalerLike | None,
) -> Experiment:
    """Return the run that the arguments of `simulate` ask for. It keeps a record of each job."""
    if workload.trace is None:
        jobs = whole_number("jobs", SIMULATED_JOBS if jobs is None else jobs, 1)
        if jobs > limits.RECORDED_JOBS:
            raise InputError(
                f"{jobs:,} jobs are more than the limit of {limits.RECORDED_JOBS:,} to keep "
                "a record of. Run fewer, or use compare."
            )
        plan = Plan(np.array([[jobs]]))
    else:
        plan = plan_replay(workload.trace)
    seed = derive_seed(seed, "simulate" if workload.trace is None else "evaluate")
    policy = as_policy(policy)
    simulated = simulated_workload(policy, with_autoscaler(workload, autoscaler, policy))
    return Experiment(simulated, policy, plan, seed, keep_records=True)


def read_workload(scenario: ScenarioLike, trace: TraceLike | None, **settings: object) -> Workload:
    """Load a workload, and refuse the settings that make no sense if it has a trace."""
    for name, value in settings.items():
        if trace is not None and value is not None:
            raise InputError(
                f"a trace is replayed whole, so leave out {name}. Trace.span picks a part of it."
            )
    return load_workload(scenario, trace)
