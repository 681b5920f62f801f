"""Adapting a scenario to a trace: its classes, its own costs, and its empirical sizes."""

import numpy as np

from dispatch_env.errors import InputError, shown
from dispatch_env.scenario.amounts import WILDEST_SCV
from dispatch_env.scenario.distributions import Discrete, Exponential, Floats, Lognormal
from dispatch_env.scenario.jobs import Arrivals, Deadline, JobClass
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace

_TRACE_OF_A_SHARE = 1e-9  # for a class that the trace has no job of
_NO_SPREAD = 1e-12


def class_indices(scenario: Scenario, trace: Trace) -> np.ndarray | None:
    """Return each job's class in a scenario, if the trace has classes: by name, or by number."""
    if trace.classes is None:
        return None
    known = {str(number): number for number in range(len(scenario.jobs))}
    names = {job.name.casefold(): i for i, job in enumerate(scenario.jobs) if job.name is not None}
    exact = {job.name: i for i, job in enumerate(scenario.jobs)}
    known = names or known
    indices = [exact.get(name, known.get(name.casefold(), -1)) for name in trace.class_names]
    found = np.array(indices)[trace.classes]
    if found.min() < 0:
        name = trace.class_names[trace.classes[found.argmin()]]
        raise InputError(
            f"{trace.name}: it has jobs of the class {shown(name)}, and the scenario's classes are "
            f"{', '.join(map(shown, list(known)[:20]))}. Give each [[jobs]] table its name, as "
            "dispatch-env trace --out does."
        )
    return np.asarray(found)


def with_columns(scenario: Scenario, trace: Trace | None) -> Scenario:
    """Return the scenario with the means of a trace's own holding costs and deadlines, if any.

    Observations then show those features, and theory takes them at their means. A trace's estimates
    become the lognormal `estimate_factor` that is most like them.
    """
    if trace is None or all(
        column is None for column in (trace.holding_costs, trace.deadlines, trace.estimates)
    ):
        return scenario
    classes = class_indices(scenario, trace)
    jobs = tuple(
        _with_columns(job, trace, _rows_of(classes, index))
        for index, job in enumerate(scenario.jobs)
    )
    return scenario if jobs == scenario.jobs else scenario.model_copy(update={"jobs": jobs})


def _rows_of(classes: np.ndarray | None, index: int) -> np.ndarray | slice:
    """Return the rows of one class; or all, if classes are drawn or the trace has none of it."""
    return slice(None) if classes is None or index not in classes else classes == index


def _with_columns(job: JobClass, trace: Trace, rows: np.ndarray | slice) -> JobClass:
    changes: dict[str, object] = {}
    if trace.holding_costs is not None:
        changes["holding_cost"] = Exponential(mean=float(trace.holding_costs[rows].mean()) or 1e-9)
    if trace.deadlines is not None:
        first, *others = job.deadlines or (Deadline(sojourn=1.0),)
        given = trace.deadlines[rows][np.isfinite(trace.deadlines[rows])]
        mean = float(given.mean()) if len(given) else first.limit
        limit = {"wait" if first.wait else "sojourn": mean, "from_trace": True}
        changes["deadlines"] = (first.model_copy(update=limit), *others)
    if trace.estimates is not None:
        changes["estimate_factor"] = fitted_factor(trace.sizes[rows], trace.estimates[rows])
    return job.model_copy(update=changes)


def fitted_factor(sizes: Floats, estimates: Floats) -> float | Lognormal:
    """Return a factor that gives the estimates' mean, and the spread of log(estimate / size).

    In that spread, each job counts by its size. Jobs that fail within seconds of a long time limit
    would otherwise decide it, and their errors would be drawn for the large jobs too.
    """
    mean, errors = float(estimates.mean() / sizes.mean()), np.log(estimates / sizes)
    spread = np.average((errors - np.average(errors, weights=sizes)) ** 2, weights=sizes)
    scv = WILDEST_SCV if spread > np.log1p(WILDEST_SCV) else float(np.expm1(spread))
    return Lognormal(mean=mean, scv=scv) if scv > _NO_SPREAD else mean


def fit_scenario(scenario: Scenario, trace: Trace) -> Scenario:
    """Return the scenario with Poisson arrivals at the trace's load, and its empirical sizes."""
    scenario, classes = with_columns(scenario, trace), class_indices(scenario, trace)
    sizes = trace._timeline.sizes  # as they are played, since a cut may fall right on one
    everyones = _empirical(sizes)
    jobs = [job.model_copy(update={"size": everyones}) for job in scenario.jobs]
    for index, job in enumerate(jobs if classes is not None else ()):
        own = sizes[classes == index]
        size, share = _empirical(own) if len(own) else everyones, len(own) or _TRACE_OF_A_SHARE
        jobs[index] = job.model_copy(update={"size": size, "share": float(share)})
    # Not validated again: a trace can be long, and its load can be infinite.
    arrivals = Arrivals.model_construct(load=trace.load(scenario))
    return scenario.model_copy(update={"arrivals": arrivals, "jobs": tuple(jobs)})


def _empirical(sizes: Floats) -> Discrete:
    values, counts = np.unique(sizes, return_counts=True)
    return Discrete.model_construct(values=tuple(values.tolist()), weights=tuple(counts.tolist()))
