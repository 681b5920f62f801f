"""`evaluate`, `compare` and `simulate`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_env import limits
from dispatch_env.engine.costs import Cost
from dispatch_env.engine.record import Array
from dispatch_env.engine.specs import UNLIMITED, server_specs
from dispatch_env.errors import InputError, whole_number
from dispatch_env.evaluation.books import sojourn_quantile
from dispatch_env.evaluation.plan import Plan, plan_replay, plan_replications
from dispatch_env.evaluation.records import job_records
from dispatch_env.evaluation.result import Result, half_width
from dispatch_env.evaluation.runs import Experiment, Outcome
from dispatch_env.evaluation.stability import drifting_servers, may_be_filling
from dispatch_env.load import is_overloaded, load_workload, offered_load, warn_about_load
from dispatch_env.policy import Policy, as_policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.querying import class_numbers, speed_classes
from dispatch_env.seeds import derive_seed
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace

EVALUATED_JOBS = 1_000_000
SIMULATED_JOBS = 10_000
_BATCH_SUMS = ("batch_sojourn", "squared_batch_sojourn")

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
) -> Result:
    """Measure a policy's long-run cost, with a 95% interval.

    The jobs are shared among 32 independent replications, or 10 above 4,000 servers, each of which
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
    """
    scenario, trace = load_workload(scenario, _trace_without(trace, jobs=jobs, warmup=warmup))
    policy = as_policy(policy)
    if trace is None:
        jobs = whole_number("jobs", EVALUATED_JOBS if jobs is None else jobs, 1)
        warmup = None if warmup is None else whole_number("warmup", warmup, 0)
        plan = plan_replications(scenario, jobs, warmup)
    else:
        plan = plan_replay(trace)
    threads = None if threads is None else whole_number("threads", threads, 1)
    warn_about_load(scenario, trace)
    return measure(scenario, trace, policy, plan, (seed, "evaluate"), threads)


def measure(
    scenario: Scenario,
    trace: Trace | None,
    policy: Policy,
    plan: Plan,
    seed: tuple[int, str],
    threads: int | None = None,
) -> Result:
    """Play a plan and sum it up. The seed comes with its purpose."""
    farm = policy._farm(scenario)
    experiment = Experiment(farm, trace, policy, plan, derive_seed(*seed))
    result = _summarise(experiment, experiment.run(threads), int(seed[0]))
    if farm is scenario:
        return result
    return replace(result, load=offered_load(scenario, trace), reference=True)


def compare(
    scenario: ScenarioLike,
    policies: Iterable[PolicyLike],
    *,
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    warmup: int | None = None,
    threads: int | None = None,
) -> list[Result]:
    """Evaluate policies on the same jobs, and rank them: stable ones first, cheapest first.

    Reference systems come last, and are never the best unless there is nothing else.

    Each result has its `difference` from the best, with an interval that is paired, and so is
    usually much narrower than the results' own. If the optimal policy is among them, each has its
    `gap` to that too. The arguments are `evaluate`'s.
    """
    scenario, trace = load_workload(scenario, trace)
    results, optimum = [], None
    for policy in policies:
        result = evaluate(
            scenario, policy, jobs=jobs, seed=seed, trace=trace, warmup=warmup, threads=threads
        )
        results.append(result)
        if isinstance(policy, Policy) and policy._is_optimal(scenario, trace):
            optimum = optimum or result
    return ranked(results, optimum)


def ranked(results: list[Result], optimum: Result | None) -> list[Result]:
    """Return the results of the same jobs in order, with their differences and any gaps."""
    if optimum is not None:
        results = [with_gap(optimum, result) for result in results]
    results = sorted(results, key=lambda each: (each.reference, not each.stable, each.cost_per_job))
    return [paired_with(results[0], result) for result in results]


def paired_with(best: Result, result: Result) -> Result:
    """Return a result with its difference from another that was measured on the same jobs."""
    spread = half_width(np.subtract(result.samples, best.samples).tolist())
    difference = result.cost_per_job - best.cost_per_job
    return replace(result, difference=difference, difference_ci95=spread)


def with_gap(optimum: Result, result: Result) -> Result:
    """Return a result with its gap to the optimal policy's on the same jobs, unless that is 0."""
    paired, least = paired_with(optimum, result), optimum.cost_per_job
    if not least or paired.difference is None or paired.difference_ci95 is None:
        return result
    return replace(result, gap=paired.difference / least, gap_ci95=paired.difference_ci95 / least)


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
    scenario, trace = load_workload(scenario, _trace_without(trace, jobs=jobs))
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
    experiment = Experiment(policy._farm(scenario), trace, policy, plan, seed, keep_records=True)
    warn_about_load(scenario, trace)
    return job_records(experiment.run().books, scenario, trace)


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


def _summarise(experiment: Experiment, outcome: Outcome, seed: int) -> Result:
    scenario, trace, tallies = experiment.scenario, experiment.trace, outcome.books.tallies
    counts, overloaded = experiment.plan.counts.ravel(), is_overloaded(scenario, trace)
    specs = server_specs(scenario)
    jobs, served, blocked = (int(a.sum()) for a in (counts, tallies["served"], tallies["blocked"]))
    costs = sum((tallies[kind] for kind in Cost._fields), start=np.zeros(len(counts)))
    parts: dict[str, Any] = {f"{k}_cost": float(tallies[k].sum()) / jobs for k in Cost._fields}

    def mean(field: str) -> float:
        return float(tallies[field].sum()) / served if served else math.nan

    if batches := int(tallies["batches"].sum()):
        first, second = (float(tallies[k].sum()) / batches for k in _BATCH_SUMS)
        parts |= {"mean_batch_sojourn": first, "std_batch_sojourn": _deviation(first, second)}
    samples = tuple((costs / counts).tolist())
    with np.errstate(divide="ignore", invalid="ignore"):  # all jobs may arrive at one instant
        time = outcome.watched.sum() if trace is None else trace.duration
        server_loads = (
            outcome.books.usage["service_time"].sum(axis=0) / time / specs["availability"]
        )
        cost_rate = float(costs.sum() / tallies["duration"].sum())
    # One replay cannot tell a drift from a burst, so there the test is on the work sent.
    drifting = drifting_servers(outcome, scenario) if trace is None else server_loads >= 1
    drifting &= specs["capacity"] == UNLIMITED
    notes = experiment.policy._notes(scenario, trace)
    if experiment.plan.wanted_warmup and may_be_filling(outcome):
        notes.append(
            f"the warm-up was cut to {experiment.plan.warmup:,} jobs of the "
            f"{experiment.plan.wanted_warmup:,} that this load needs, so the cost may be too low. "
            "Run more jobs."
        )
    notes += experiment.plan.notes
    overload = None if overloaded or trace is not None else experiment.policy._overload(scenario)
    if overload:
        notes.append(overload)
    elif drifting.any() and not overloaded:
        notes.append(_drift_note(scenario, drifting, server_loads))
    elif outcome.stranded:
        notes.append(
            f"{outcome.stranded:,} counted jobs were still there after "
            f"{experiment.plan.follow_up:,} more arrivals, so they may starve, "
            "and the cost is too low."
        )
    return Result(
        policy=experiment.policy.name,
        load=offered_load(scenario, trace),
        jobs=jobs,
        cost_per_job=float(costs.sum()) / jobs,
        ci95=half_width(samples),
        exact_cost=None if trace is not None else experiment.policy._exact_cost(scenario),
        cost_rate=cost_rate,
        **parts,
        blocked=blocked / (served + blocked),
        mean_wait=mean("wait"),
        mean_sojourn=mean("sojourn"),
        std_sojourn=_deviation(mean("sojourn"), mean("squared_sojourn")),
        p99_sojourn=sojourn_quantile(outcome.books, 0.99),
        stable=not (overloaded or overload or drifting.any() or outcome.stranded),
        server_loads=tuple(server_loads.tolist()),
        seed=seed,
        warmup=experiment.plan.warmup,
        notes=tuple(notes),
        samples=samples,
    )


def _drift_note(scenario: Scenario, drifting: Array, loads: Array) -> str:
    server, numbers = int(np.argmax(np.where(drifting, loads, -1))), class_numbers(scenario.servers)
    own, fellows = speed_classes(scenario.servers)[numbers[server]], numbers == numbers[server]
    cause = f"the queue of server {server} drifts upward (its load is {loads[server]:.3g})"
    if 1 < own.size < len(loads) and drifting[fellows].all():
        cause = f"each queue of {own} drifts upward (their load is {loads[fellows].mean():.3g})"
    return f"{cause}, so the cost depends on the length of the run."


def _deviation(mean: float, mean_square: float) -> float:
    return math.sqrt(max(mean_square - mean**2, 0.0))
