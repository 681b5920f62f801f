"""From the statistics of a run to its `Result`."""

import math
from typing import Any

import numpy as np

from dispatch_env.engine.costs.accounting import Cost
from dispatch_env.engine.state.specs import server_specs
from dispatch_env.errors import InputError
from dispatch_env.evaluation.diagnostics import diagnose
from dispatch_env.evaluation.result import Result, half_width
from dispatch_env.evaluation.runs import Experiment, Measurements
from dispatch_env.evaluation.server_time import time_shares
from dispatch_env.evaluation.statistics import Statistics, sojourn_quantile, sojourn_under
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, arrives_at_once, earliest_end

_BATCH_SUMS = ("batch_sojourn", "squared_batch_sojourn")
_ALL_HELD = "no autoscaler was given, so all managed servers are held."
_SLO_AND_LOSSES = "the SLO covers only the jobs that were served, and some were lost."


def summarise(experiment: Experiment, measured: Measurements, seed: int) -> Result:
    """Return an experiment's figures, with its diagnostics and its notes."""
    workload = experiment.workload
    scenario, trace, tallies = workload.scenario, workload.trace, measured.statistics.tallies
    counts = measured.counts
    jobs, served, blocked = (int(a.sum()) for a in (counts, tallies["served"], tallies["blocked"]))
    if not jobs:
        raise InputError("no job arrived in the periods that were counted. Ask for more jobs.")
    costs = sum((tallies[kind] for kind in Cost._fields), start=np.zeros(len(counts)))
    parts: dict[str, Any] = {f"{k}_cost": float(tallies[k].sum()) / jobs for k in Cost._fields}

    def mean(field: str) -> float:
        return _ratio(float(tallies[field].sum()), served)

    if batches := int(tallies["batches"].sum()):
        first, second = (float(tallies[k].sum()) / batches for k in _BATCH_SUMS)
        parts |= {"mean_batch_sojourn": first, "std_batch_sojourn": _deviation(first, second)}
    samples = _of_unequal_counts(costs, counts) if experiment.plan.periods else costs / counts
    with np.errstate(divide="ignore", invalid="ignore"):  # all jobs may arrive at one instant
        work = measured.statistics.usage["service_time"].sum(axis=0)
        work /= server_specs(scenario)["availability"]
        server_loads = work / _time_for_work(experiment, measured)
        cost_rate = float(costs.sum() / tallies["duration"].sum())
    diagnostics = diagnose(experiment, measured, samples, work)
    shares = time_shares(measured.state_times, scenario)
    return Result(
        policy=experiment.policy.name,
        load=workload.load,
        jobs=jobs,
        cost_per_job=float(costs.sum()) / jobs,
        ci95=half_width(samples.tolist()),
        jobs_needed=diagnostics.jobs_needed,
        exact_cost=None if trace is not None else experiment.policy.exact_cost(scenario),
        cost_rate=cost_rate,
        **parts,
        blocked=blocked / (served + blocked),
        mean_wait=mean("wait"),
        mean_sojourn=mean("sojourn"),
        std_sojourn=_deviation(mean("sojourn"), mean("squared_sojourn")),
        p99_sojourn=sojourn_quantile(measured.statistics, 0.99),
        **_by_class(scenario, measured.statistics),
        server_time=shares,
        stable=diagnostics.stable,
        server_loads=tuple(server_loads.tolist()),
        seed=seed,
        warmup=experiment.plan.warmup,
        notes=(
            *experiment.policy.notes(workload),
            *_scaling_notes(workload),
            *diagnostics.notes,
            *[_SLO_AND_LOSSES] * bool(workload.slo and blocked),
        ),
        samples=tuple(samples.tolist()),
        **_of_scaling(workload, shares, measured.wake_ups / jobs),
        **_against_slo(workload, measured, diagnostics.stable),
    )


def _of_unequal_counts(costs: Floats, counts: Floats) -> Floats:
    """Return samples whose mean is the ratio of the sums, and whose spread is that ratio's."""
    ratio = costs.sum() / counts.sum()
    return np.asarray(ratio + (costs - ratio * counts) / counts.mean())


def _of_scaling(
    workload: Workload, shares: tuple[dict[str, float], ...], wake_ups: float
) -> dict[str, Any]:
    if not workload.scenario.num_managed:
        return {}
    autoscaler = workload.autoscaler
    return {
        "autoscaler": None if autoscaler is None else autoscaler.name,
        "reference": autoscaler is not None and autoscaler.is_reference,
        "servers_on": sum(1 - each["off"] for each in shares),
        "wake_ups": wake_ups,
    }


def _scaling_notes(workload: Workload) -> list[str]:
    if workload.autoscaler is not None:
        return workload.autoscaler.notes(workload.scenario, workload.trace)
    return [_ALL_HELD] * bool(workload.scenario.num_managed)


def _against_slo(workload: Workload, measured: Measurements, stable: bool) -> dict[str, Any]:
    if (slo := workload.slo) is None:
        return {}
    value, spread = sojourn_under(slo, measured.statistics), half_width(measured.slo_values)
    return {
        "slo": str(slo),
        "meets_slo": stable and value <= slo.limit,
        "slo_value": value,
        "slo_ci95": spread if math.isfinite(spread) else None,
    }


def _time_for_work(experiment: Experiment, measured: Measurements) -> float:
    """Return the time that the servers had for their work, on which their loads are based."""
    if (trace := experiment.workload.trace) is None:
        return float(measured.watched.sum())
    if arrives_at_once(trace):
        return float(measured.statistics.tallies["duration"].sum())
    return earliest_end(experiment.scenario, trace)


def _by_class(scenario: Scenario, statistics: Statistics) -> dict[str, Any]:
    if len(statistics.classes):
        rows = statistics.classes.reshape(-1, len(scenario.jobs))
        missed = rows["missed"].sum(axis=0).tolist()
    else:
        rows = statistics.tallies
        paid, deadlines = float(rows["deadline"].sum()), scenario.jobs[0].deadlines
        missed = [round(paid / mean_of(deadlines[0].cost)) if paid else 0]
    served, sojourns = (np.ravel(rows[key].sum(axis=0)).tolist() for key in ("served", "sojourn"))
    return {
        "class_names": tuple(job.name or str(n) for n, job in enumerate(scenario.jobs)),
        "mean_sojourn_by_class": tuple(map(_ratio, sojourns, served)),
        "missed_by_class": tuple(map(_ratio, missed, served)),
    }


def _ratio(total: float, count: int) -> float:
    return total / count if count else math.nan


def _deviation(mean: float, mean_square: float) -> float:
    return math.sqrt(max(mean_square - mean**2, 0.0))
