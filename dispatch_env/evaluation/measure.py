"""`evaluate`, `compare` and `simulate`."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_env.common import limits
from dispatch_env.common.seeds import derive_seed
from dispatch_env.compiled_policy import simulated_workload
from dispatch_env.engine.compiling.record import Array
from dispatch_env.errors import InputError, whole_number
from dispatch_env.evaluation.plan import Plan, plan_replay, plan_replications
from dispatch_env.evaluation.progress import Meter, OnProgress, progress_display
from dispatch_env.evaluation.ranking import ranked
from dispatch_env.evaluation.records import job_records
from dispatch_env.evaluation.result import Result
from dispatch_env.evaluation.runs import Experiment
from dispatch_env.evaluation.summary import summarise
from dispatch_env.policy import Policy, as_policy, told_apart
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace
from dispatch_env.workload import Workload, load_workload, warn_about_load

EVALUATED_JOBS = 1_000_000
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
) -> Result:
    """Measure a policy's long-run cost, with a 95% interval.

    The jobs are shared among 32 independent replications, or 10 on a very large farm, each of which
    first warms up. Every policy gets the same jobs for the same seed. A trace is replayed once
    instead, from an empty farm and with every job counted; its interval comes from 20 consecutive
    batches.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policy: A baseline, a saved agent, a Stable-Baselines3 model, or a function from a batch of
            observations to actions. See `ObservationPolicy` for the last two.
        jobs: The number of jobs to count. The default is a million.
        seed: Picks the jobs, and a randomised policy's choices.
        trace: A `Trace` or a job log, in place of the scenario's arrivals and sizes.
        warmup: The jobs that each replication leaves out. The default suits the farm and its load.
        threads: How many threads run a compiled policy. The default is one for each core. It has
            no effect on the result.
        on_progress: By default a run of over two seconds shows a bar, in a terminal or a notebook.
            True shows its progress in a log too, and False nowhere. A function is called instead,
            in the caller's thread, with the share that is done and the policy's name.
    """
    workload = load_workload(scenario, _trace_without(trace, jobs=jobs, warmup=warmup))
    scenario, trace = workload.scenario, workload.trace
    policy = as_policy(policy)
    if trace is None:
        jobs = whole_number("jobs", EVALUATED_JOBS if jobs is None else jobs, 1, limits.JOBS)
        warmup = None if warmup is None else whole_number("warmup", warmup, 0, limits.JOBS)
        plan = plan_replications(scenario, jobs, warmup)
    else:
        plan = plan_replay(trace)
    threads = None if threads is None else whole_number("threads", threads, 1)
    warn_about_load(workload)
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
    """Play a plan and sum it up. The seed comes with its purpose."""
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
) -> list[Result]:
    """Evaluate policies on the same jobs, and rank them: stable ones first, cheapest first.

    Reference systems come last, and are never the best unless there is nothing else.

    Each result has its `difference` from the best, with an interval that is paired, and so is
    usually much narrower than the results' own. If the optimal policy is among them, each has its
    `gap` to that too. The arguments are `evaluate`'s.
    """
    workload = load_workload(scenario, trace)
    chosen, results, optimum = told_apart(map(as_policy, policies)), list[Result](), None
    run = functools.partial(evaluate, jobs=jobs, seed=seed, warmup=warmup, threads=threads)
    with progress_display(on_progress) as tell:

        def tell_overall(share: float, name: str) -> object:
            return tell and tell((len(results) + share) / len(chosen), name)

        for policy in chosen:
            result = run(
                workload.scenario,
                policy,
                trace=workload.trace,
                on_progress=tell_overall if tell else False,
            )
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
) -> Array:
    """Run a policy once, from an empty farm, and return what happened to each job.

    The arguments are `evaluate`'s, with 10,000 jobs by default. On a trace, it is the very run
    that `evaluate` measures with the same seed.

    Returns:
        A structured array in arrival order, with the fields `arrival`, `size`, `server`, `start`,
        `departure`, `job_class`, `holding_cost` (per unit time) and `deadline_cost`.
        Farms with size factors add `service_time`; those with a capacity add `blocked`, where the
        start and departure are NaN; and dedicated streams add their jobs, marked `dedicated`.
        Batches add `batch`, their number.
    """
    workload = load_workload(scenario, _trace_without(trace, jobs=jobs))
    trace = workload.trace
    if trace is None:
        jobs = whole_number("jobs", SIMULATED_JOBS if jobs is None else jobs, 1)
        if jobs > limits.RECORDED_JOBS:
            raise InputError(
                f"{jobs:,} jobs are more than the limit of {limits.RECORDED_JOBS:,} to keep "
                "a record of. Run fewer, or use compare."
            )
        plan = Plan(np.array([[jobs]]))
    else:
        plan = plan_replay(trace)
    seed = derive_seed(seed, "simulate" if trace is None else "evaluate")
    policy = as_policy(policy)
    experiment = Experiment(
        simulated_workload(policy, workload), policy, plan, seed, keep_records=True
    )
    warn_about_load(workload)
    return job_records(experiment.run().statistics, workload)


def _trace_without(trace: TraceLike | None, **settings: int | None) -> Trace | None:
    """Load the trace, if there is one, and refuse the settings that make no sense with it."""
    if trace is None:
        return None
    for name, value in settings.items():
        if value is not None:
            raise InputError(
                f"a trace is replayed whole, so leave out {name}. Trace.span picks a part of it."
            )
    return load_trace(trace)
