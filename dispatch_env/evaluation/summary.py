"""From the books of a run to its `Result`."""

import math
from typing import Any

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.layout.specs import UNLIMITED, server_specs
from dispatch_env.engine.pricing.costs import Cost
from dispatch_env.evaluation.books import sojourn_quantile
from dispatch_env.evaluation.result import Result, half_width
from dispatch_env.evaluation.runs import Experiment, Outcome
from dispatch_env.evaluation.stability import drifting_servers, may_be_filling
from dispatch_env.load import is_overloaded, offered_load
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.querying import class_numbers, speed_classes

_BATCH_SUMS = ("batch_sojourn", "squared_batch_sojourn")


def summarise(experiment: Experiment, outcome: Outcome, seed: int) -> Result:
    """Return an experiment's figures, with its verdict on stability and its notes."""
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
