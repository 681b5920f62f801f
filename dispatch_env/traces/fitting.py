"""`scenario_from_trace`: fitting distributions to a trace, so that similar jobs can be drawn."""

import math

import numpy as np

from dispatch_env.common import limits
from dispatch_env.errors import InputError, whole_number
from dispatch_env.scenario import distributions as dists
from dispatch_env.scenario.dispatcher import Dispatcher
from dispatch_env.scenario.distributions import Distribution, Floats
from dispatch_env.scenario.jobs import Arrivals, Deadline, JobClass
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.servers import Server
from dispatch_env.scenario.variation import Profile
from dispatch_env.traces.cycle import Cycle, Period, find_cycle
from dispatch_env.traces.empirical import fitted_factor
from dispatch_env.traces.reading import TraceLike, load_trace
from dispatch_env.traces.slices import position, slice_at
from dispatch_env.traces.summary import scv
from dispatch_env.traces.trace import Trace

_USUAL_LOAD = 0.7
_MANY_TIES = 0.05  # the share of jobs from which tied arrivals count as batches
_STEADY = 1e-6  # the scv below which values count as one
_EXPLAINED, _BEYOND_CHANCE = 0.02, 3  # shares of the batches' variance, and multiples of chance
_FEW_VALUES, _COMPARED = 12, 2000
_PLAINNESS = 0.02  # by how much the exponential distribution may fit worse, and still be taken


def scenario_from_trace(
    trace: TraceLike, servers: int | None = None, *, period: Period = None
) -> Scenario:
    """Return a `Scenario` whose jobs are drawn from distributions that are fitted to a trace.

    The scenario has the trace's arrival rate, and the means and variances of its sizes and of its
    times between arrivals. Each distribution is of the family that fits best. If many jobs arrive
    at the same instant as others, they become batches. The times between arrivals are drawn
    independently, so long bursts are lost. Replay the trace itself to keep them.

    If the trace has estimates, the dispatcher sees those. Each class then has a lognormal
    `estimate_factor`, which gives the estimates' mean and the spread of log(estimate / size).

    With `period="day"`, the scenario gets any daily cycle of the arrivals as a `Profile`, and the
    times between arrivals are fitted with the cycle divided out. `summarise_trace` says why if
    there is none.

    Args:
        trace: A `Trace`, or what `load_trace` takes.
        servers: How many first-come, first-served servers of speed 1 there are. The default makes
            the load near 0.7.
        period: The period of the cycle to look for: "hour", "day" or "week" of the log, or a length
            in the trace's time. The default is a constant rate, as queueing theory assumes.

    Example:
        >>> from dispatch_env import Trace, scenario_from_trace
        >>> scenario = scenario_from_trace(Trace(range(100), [1.5] * 100), servers=2)
        >>> scenario.jobs[0].size, round(scenario.load, 2)
        (Fixed(dist='fixed', value=1.5), 0.76)
    """
    trace = load_trace(trace)
    if not trace.duration:
        raise InputError(
            f"{trace.name}: all jobs arrive at one instant, so there is no rate to fit. "
            "Check the time column."
        )
    if servers is None:
        wanted = float(trace.sizes.sum()) / trace.duration / _USUAL_LOAD
        servers = math.ceil(min(max(wanted, 2), limits.SERVERS))
    if whole_number("servers", servers, 1) > limits.SERVERS:
        raise InputError(f"{servers:,} servers are too many. Use at most {limits.SERVERS:,}.")
    cycle = find_cycle(trace, period)
    present = [] if trace.classes is None else np.unique(trace.classes).tolist()
    try:
        jobs = [_job_class(trace, trace.classes == i, trace.class_names[i]) for i in present]
        return Scenario(
            description=f"Fitted to the {len(trace):,} jobs of {trace.name}",
            arrivals=_arrivals(trace, cycle if isinstance(cycle, Cycle) else None),
            jobs=tuple(jobs or [_job_class(trace, np.ones(len(trace), bool), None)]),
            servers=(Server(count=int(servers)),),
            dispatcher=Dispatcher(sees="sizes" if trace.estimates is None else "estimates"),
        )
    except ValueError:
        raise InputError(
            f"{trace.name}: its sizes, times or batches are too extreme for a scenario. "
            "Check the columns and their units."
        ) from None


def _arrivals(trace: Trace, cycle: Cycle | None) -> Arrivals:
    times, firsts, batches = np.unique(trace.arrivals, return_index=True, return_counts=True)
    has_batches = len(times) <= (1 - _MANY_TIES) * len(trace)
    if not has_batches:
        times, firsts = trace.arrivals, np.arange(len(trace))
    gaps, rate, profile = np.diff(times), len(times) / trace.duration, None
    if cycle is not None:
        profile = Profile(period=cycle.period, levels=tuple(cycle.levels.tolist()))
        times, levels = times / cycle.period, cycle.levels
        if has_batches:
            # Part of the cycle may be in the batches' sizes, and only the rest in their times.
            places = slice_at(times, len(levels))
            sizes = _mean_by_slice(batches, places, len(levels))
            batches, levels = _steady_batches(batches, sizes[places], len(levels)), levels / sizes
            rate = len(trace) / batches.mean() / trace.duration
        gaps = np.diff(position(times, levels))[~cycle.is_outage[firsts[1:] - 1]]
    return Arrivals.model_validate(
        {
            "rate": _rounded(rate),
            "gaps": best_fit(gaps / gaps.mean()),
            "batch": _discrete(batches) if has_batches else None,
            "profile": profile,
        }
    )


def _mean_by_slice(batches: np.ndarray, places: np.ndarray, slices: int) -> Floats:
    jobs, count = np.bincount(places, batches, slices), np.bincount(places, minlength=slices)
    return np.asarray(np.maximum(jobs, 1) / np.maximum(count, 1))


def _steady_batches(batches: np.ndarray, usual: Floats, slices: int) -> np.ndarray:
    """Divide the cycle out of batches that follow it, as where a busy log has whole seconds.

    The profile varies only how often batches come, and so stands for their growth too.
    """
    if usual.var() <= batches.var() * max(_EXPLAINED, _BEYOND_CHANCE * slices / len(batches)):
        return batches
    return np.asarray(np.maximum(np.rint(batches / usual * batches.mean()), 1), np.int64)


def _job_class(trace: Trace, rows: np.ndarray, name: str | None) -> JobClass:
    fields: dict[str, object] = {"name": name, "share": _rounded(rows.mean())}
    fields["size"] = best_fit(trace.sizes[rows])
    if trace.holding_costs is not None:
        cost = best_fit(trace.holding_costs[rows])
        fields["holding_cost"] = cost.value if isinstance(cost, dists.Fixed) else cost
    if trace.deadlines is not None and (given := np.isfinite(trace.deadlines) & rows).any():
        fields["deadlines"] = [Deadline(sojourn=_rounded(np.median(trace.deadlines[given])))]
    if trace.estimates is not None:
        factor = fitted_factor(trace.sizes[rows], trace.estimates[rows])
        fields["estimate_factor"] = (
            dists.Lognormal(mean=_rounded(factor.mean), scv=_rounded(factor.scv))
            if isinstance(factor, dists.Lognormal)
            else _rounded(factor)
        )
    return JobClass.model_validate(fields)


def best_fit(values: Floats) -> Distribution:
    """Return the distribution with these values' mean whose CDF comes nearest to theirs.

    All but the exponential have their variance too. A few values that recur are kept as they are.
    """
    distinct = np.unique(values)
    if len(distinct) == 1 or scv(values) < _STEADY:
        return dists.Fixed(value=_rounded(values.mean()))
    if len(distinct) <= min(_FEW_VALUES, len(values) // 10):
        return _discrete(values)
    mean, spread = _rounded(values.mean()), _rounded(scv(values))
    families: list[Distribution] = [
        dists.Gamma(mean=mean, scv=spread),
        dists.Lognormal(mean=mean, scv=spread),
    ]
    if spread > 1:
        families.append(dists.Hyperexponential(mean=mean, scv=spread))
    levels = (np.arange(_COMPARED) + 0.5) / _COMPARED
    quantiles = np.quantile(values, levels)

    def distance(family: Distribution) -> float:
        return float(np.abs(family.partial_moment(0, quantiles) - levels).max())

    best, plain = min(families, key=distance), dists.Exponential(mean=mean)
    is_plain = abs(spread - 1) < 0.1 and distance(plain) < distance(best) + _PLAINNESS
    return plain if is_plain else best


def _discrete(values: np.ndarray) -> dists.Discrete:
    distinct, counts = np.unique(values, return_counts=True)
    return dists.Discrete(values=tuple(distinct.tolist()), weights=tuple(counts.tolist()))


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")
