"""Whether a run was stable and its interval can be trusted, and the notes that say why not."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dispatch_env.engine.state.specs import UNLIMITED, server_specs
from dispatch_env.evaluation.coverage import (
    Shortfall,
    foreseen_shortfall,
    observed_shortfall,
    rounded_up,
    seldom_paid,
    too_few_bursts,
)
from dispatch_env.evaluation.plan import jobs_for_warmup
from dispatch_env.evaluation.result import half_width
from dispatch_env.evaluation.runs import Experiment, Measurements
from dispatch_env.evaluation.stability import (
    drifting_servers,
    is_close_to_overload,
    may_be_filling,
    overloaded_in_replay,
)
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.jobs import Arrivals
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.querying import class_numbers, speed_classes
from dispatch_env.traces.empirical import fit_scenario
from dispatch_env.traces.trace import Trace, part_of
from dispatch_env.workload import is_overloaded, servable_sizes


class Diagnostics(NamedTuple):
    """The fields of a `Result` that say how far its figures can be trusted."""

    stable: bool
    jobs_needed: int | None
    notes: list[str]


def diagnose(
    experiment: Experiment, measured: Measurements, samples: Floats, work: Floats
) -> Diagnostics:
    """Diagnose a run, given its samples of the cost and the time that each server's jobs need."""
    plan, overloaded = experiment.plan, is_overloaded(experiment.workload)
    instability = None if overloaded else _instability(experiment, measured, work)
    stable = not (overloaded or instability or measured.stranded)
    is_filling = bool(plan.wanted_warmup) and may_be_filling(measured)
    shortfall = None
    if plan.checks_interval and stable:
        shortfall = _shortfall(experiment, measured, samples, is_filling)
    notes = []
    if is_filling:
        notes.append(
            f"the warm-up was cut to {plan.warmup:,} jobs of the {plan.wanted_warmup:,} that this "
            "load needs, so the cost may be too low and the interval may not cover the true one. "
            + (shortfall.advice() if shortfall else "Run more jobs.")
        )
    notes += plan.notes
    if shortfall and not is_filling:
        notes.append(shortfall.note())
    notes += [instability] if instability else []
    return Diagnostics(stable, shortfall.jobs if shortfall else None, notes)


def _shortfall(
    experiment: Experiment, measured: Measurements, samples: Floats, is_filling: bool
) -> Shortfall | None:
    """Return the largest of the run's shortfalls, with the cause that most policies share."""
    counts, tallies = np.maximum(measured.counts, 1), measured.statistics.tallies
    jobs, varying = int(counts.sum()), samples - tallies["running"] / counts
    spread, whole = half_width(varying.tolist()), half_width(samples.tolist())
    penalties = {kind: tallies[kind] / counts for kind in ("deadline", "blocking")}
    signs = (
        too_few_bursts(experiment.scenario, jobs),
        foreseen_shortfall(experiment.scenario, jobs),
        *seldom_paid(experiment.scenario, jobs, penalties, whole),
        observed_shortfall(jobs, float(varying.mean()), spread, whole),
        Shortfall(rounded_up(jobs_for_warmup(experiment.plan)), "") if is_filling else None,
    )
    found = [each for each in signs if each is not None]
    return max(found)._replace(cause=found[0].cause) if found else None


def _instability(experiment: Experiment, measured: Measurements, work: Floats) -> str | None:
    """Return why a policy is unstable on a farm that is not overloaded, if it is."""
    scenario, trace, plan = experiment.scenario, experiment.workload.trace, experiment.plan
    if overload := _instability_in_theory(experiment, measured):
        return overload
    if trace is not None and measured.replay is not None:
        drifting = overloaded_in_replay(measured.replay, experiment.workload)
        time = trace.duration
    else:
        drifting, time = drifting_servers(measured, scenario), float(measured.watched.sum())
    drifting &= server_specs(scenario)["capacity"] == UNLIMITED
    if drifting.any():
        with np.errstate(divide="ignore", invalid="ignore"):  # a short run may lie within a batch
            return _drift_note(scenario, drifting, work / time)
    if measured.stranded:
        return (
            f"{measured.stranded:,} counted jobs were still there after {plan.follow_up:,} more "
            "arrivals, so they may starve, and the cost is too low."
        )
    return None


def _instability_in_theory(experiment: Experiment, measured: Measurements) -> str | None:
    """Return why theory calls a policy unstable, if it does, however mild the run was."""
    scenario, trace, replay = experiment.scenario, experiment.workload.trace, measured.replay
    if trace is None or replay is None:
        autoscaler = experiment.workload.autoscaler
        too_few = None if autoscaler is None else autoscaler.instability(scenario)
        return too_few or experiment.policy.instability(scenario)
    # A long trace is slow to fit, and most replays leave no doubt.
    model = _steady_model(scenario, trace) if is_close_to_overload(replay, scenario) else None
    return None if model is None else experiment.policy.instability(model)


@functools.lru_cache(maxsize=2)  # every policy asks again
def _steady_model(scenario: Scenario, trace: Trace) -> Scenario | None:
    """Return a scenario that is fitted to a trace, less the jobs that outlast the trace."""
    rows = np.flatnonzero(trace.sizes <= servable_sizes(scenario, trace))
    if not len(rows):
        return None
    load = float(trace.sizes[rows].sum()) / (trace.duration * scenario.total_speed)
    model = fit_scenario(scenario, part_of(trace, rows, trace.arrivals[rows]))
    return model.model_copy(update={"arrivals": Arrivals(load=load)})


def _drift_note(scenario: Scenario, drifting: NDArray[np.bool_], loads: Floats) -> str:
    server, numbers = int(np.argmax(np.where(drifting, loads, -1))), class_numbers(scenario.servers)
    own, fellows = speed_classes(scenario.servers)[numbers[server]], numbers == numbers[server]
    cause = f"the queue of server {server} drifts upward (its load is {loads[server]:.3g})"
    if 1 < own.size < len(loads) and drifting[fellows].all():
        cause = f"each queue of {own} drifts upward (their load is {loads[fellows].mean():.3g})"
    return f"{cause}, so the cost depends on the length of the run."
