"""`evaluate`, `compare` and `simulate`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from dispatch_env.engine.record import Array
from dispatch_env.errors import InputError, whole_number
from dispatch_env.evaluation.books import sojourn_quantile
from dispatch_env.evaluation.plan import Plan, plan_replay, plan_replications
from dispatch_env.evaluation.result import Result, half_width
from dispatch_env.evaluation.runs import Experiment, Outcome
from dispatch_env.evaluation.stability import drifting_servers
from dispatch_env.load import load_workload, offered_load, warn_if_overloaded
from dispatch_env.policy import Policy, as_policy
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.seeds import derive_seed
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.trace import Trace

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
) -> Result:
    """Measure a policy's long-run cost, with a 95% interval.

    The jobs are shared among 32 independent replications, each of which first warms up. Every
    policy gets the same jobs for the same seed. A trace is replayed once instead, from an empty
    farm and with every job counted; its interval comes from 20 consecutive batches.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        policy: A baseline, a saved agent, a Stable-Baselines3 model, or a function from a batch of
            observations to actions. See `ObservationPolicy` for the last two.
        jobs: The number of jobs to count. The default is a million.
        seed: Picks the jobs, and a randomised policy's choices.
        trace: A `Trace` or a CSV file, in place of the scenario's arrivals and sizes.
        warmup: The jobs that each replication leaves out. The default suits the farm and its load.
        threads: How many threads run a compiled policy. The default is one for each core. It has
            no effect on the result.
    """
    scenario, trace = load_scenario(scenario), _trace_without(trace, jobs=jobs, warmup=warmup)
    if trace is None:
        jobs = whole_number("jobs", EVALUATED_JOBS if jobs is None else jobs, 1)
        warmup = None if warmup is None else whole_number("warmup", warmup, 0)
        plan = plan_replications(scenario, jobs, warmup)
    else:
        plan = plan_replay(trace)
    threads = None if threads is None else whole_number("threads", threads, 1)
    experiment = Experiment(scenario, trace, as_policy(policy), plan, derive_seed(seed, "evaluate"))
    warn_if_overloaded(scenario, trace)
    return _summarise(experiment, experiment.run(threads), int(seed))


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

    Each result has its `difference` from the best, with an interval that is paired, and so is
    usually much narrower than the results' own. The arguments are `evaluate`'s.
    """
    scenario, trace = load_workload(scenario, trace)
    results = [
        evaluate(
            scenario, policy, jobs=jobs, seed=seed, trace=trace, warmup=warmup, threads=threads
        )
        for policy in policies
    ]
    results.sort(key=lambda result: (not result.stable, result.cost_per_job))
    return [
        replace(
            result,
            difference=result.cost_per_job - results[0].cost_per_job,
            difference_ci95=half_width(np.subtract(result.samples, results[0].samples).tolist()),
        )
        for result in results
    ]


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
    """
    scenario, trace = load_scenario(scenario), _trace_without(trace, jobs=jobs)
    if trace is None:
        plan = Plan(np.array([[whole_number("jobs", SIMULATED_JOBS if jobs is None else jobs, 1)]]))
    else:
        plan = plan_replay(trace)
    seed = derive_seed(seed, "simulate" if trace is None else "evaluate")
    experiment = Experiment(scenario, trace, as_policy(policy), plan, seed, keep_records=True)
    warn_if_overloaded(scenario, trace)
    return experiment.run().books.records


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
    jobs, load = int(tallies["jobs"].sum()), offered_load(scenario, trace)
    costs = tallies["holding"] + tallies["running"] + tallies["deadline"]
    samples = tuple((costs / tallies["jobs"]).tolist())

    def mean(field: str) -> float:
        return float(tallies[field].sum()) / jobs

    with np.errstate(divide="ignore", invalid="ignore"):  # all jobs may arrive at one instant
        time = outcome.watched.sum() if trace is None else trace.duration
        server_loads = outcome.books.usage["service_time"].sum(axis=0) / time
        cost_rate = float(costs.sum() / tallies["duration"].sum())
    # One replay cannot tell a drift from a burst, so there the test is on the work sent.
    drifting = drifting_servers(outcome, scenario) if trace is None else server_loads >= 1
    notes = [*experiment.policy._notes(scenario, trace), *experiment.plan.notes]
    if load < 1 and drifting.any():
        server = int(np.argmax(np.where(drifting, server_loads, -1)))
        notes.append(
            f"the queue of server {server} drifts upward (its load is {server_loads[server]:.3g}), "
            "so the cost depends on the length of the run."
        )
    return Result(
        policy=experiment.policy.name,
        load=load,
        jobs=jobs,
        cost_per_job=float(costs.sum()) / jobs,
        ci95=half_width(samples),
        cost_rate=cost_rate,
        holding_cost=mean("holding"),
        running_cost=mean("running"),
        deadline_cost=mean("deadline"),
        mean_wait=mean("wait"),
        mean_sojourn=mean("sojourn"),
        std_sojourn=math.sqrt(max(mean("squared_sojourn") - mean("sojourn") ** 2, 0.0)),
        p99_sojourn=sojourn_quantile(outcome.books, 0.99),
        stable=bool(load < 1 and not drifting.any()),
        server_loads=tuple(server_loads.tolist()),
        seed=seed,
        warmup=experiment.plan.warmup,
        notes=tuple(notes),
        samples=samples,
    )
