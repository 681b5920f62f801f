"""How many jobs it takes for the 95% interval to cover the true cost about that often.

Student's interval is for a mean that is close to normal. The mean cost of a short run is skewed:
most runs lack the rare long job or long queue, and so give both a low cost and a narrow interval.
Such a run looks sound, so the skewness is worked out from the scenario.
"""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from dispatch_env.evaluation.result import half_width
from dispatch_env.scenario.amounts import distribution_of, is_random, mean_of, scv_of
from dispatch_env.scenario.distributions import Distribution, Floats
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, spare_capacity, typical_service_time

MOST_JOBS = 10**13  # stands for any larger number too

# The first two are set so that, on M/G/1 queues, over 90% of the runs cover or have the note.
_LARGEST_SKEWNESS = 0.25
_WIDEST = 0.1  # the half-width of an interval, as a share of the cost
_FEWEST_PAYING = 10  # replications, for a cost that is seldom paid
_FEWEST_BURSTS = 200
_SEEN = 0.1  # a value is within a run's reach if so many as large are to be expected in it
_ROUND_NUMBERS = np.outer(10 ** np.arange(14), [1, 2, 5]).ravel()[:-2]
_EDGES = 2 ** (np.arange(-160, 161) / 4)  # of bins, as multiples of a mean
_FEW_JOBS = "the run is short for queues that vary so much"


class Shortfall(NamedTuple):
    """The number of jobs that a trustworthy interval needs, and why it needs so many."""

    jobs: int
    cause: str
    is_least: bool = False  # whether the run gave no way to tell how many more it may take

    def advice(self) -> str:
        """Return the sentence that ends a note."""
        is_least = self.is_least or self.jobs == MOST_JOBS
        return f"It takes {'at least' if is_least else 'about'} {self.jobs:,} jobs."

    def note(self) -> str:
        """Return what a result says about it."""
        return f"the interval may not cover the true cost, since {self.cause}. {self.advice()}"


def rounded_up(jobs: float) -> int:
    """Return the next of 1, 2, 5, 10, 20 and so on, up to MOST_JOBS."""
    return int(_ROUND_NUMBERS[jobs <= _ROUND_NUMBERS].min(initial=MOST_JOBS))


def foreseen_shortfall(scenario: Scenario, jobs: int) -> Shortfall | None:
    """Return the shortfall that the scenario alone predicts for a run of so many jobs, if any."""
    skewness, widths, causes = _forecast(scenario)
    if np.interp(math.log(jobs), np.log(_ROUND_NUMBERS), skewness) <= _LARGEST_SKEWNESS:
        return None
    too_few = (skewness > _LARGEST_SKEWNESS) | (jobs >= _ROUND_NUMBERS)
    cause = causes[int(np.flatnonzero(too_few)[-1])]
    too_few |= widths > _WIDEST / math.sqrt(2)  # or the longer run would be noted for its width
    return Shortfall(int(_ROUND_NUMBERS[~too_few].min(initial=MOST_JOBS)), cause)


def too_few_bursts(scenario: Scenario, jobs: int) -> Shortfall | None:
    """Return a shortfall if a run meets so few bursts that it may lack the long, costly ones."""
    if (bursts := scenario.arrivals.bursts) is None or bursts.factor == 1:
        return None
    needed = _FEWEST_BURSTS * (bursts.length + bursts.gap) * scenario.arrival_rate
    return Shortfall(rounded_up(needed), "the run has few bursts") if jobs < needed else None


def observed_shortfall(jobs: int, cost: float, spread: float, whole: float) -> Shortfall | None:
    """Return the shortfall of a run whose interval is wide, since its cost is then skewed too.

    This catches a policy that loads one server more heavily than the farm as a whole.

    Args:
        jobs: The counted jobs.
        cost: The cost per job, less the running cost, which is steady and would hide the rest.
        spread: The half-width of its interval.
        whole: The half-width with the running cost. Where that is the larger, skew matters less.
    """
    if not (cost > 0 and whole > 0):
        return None
    width = spread / cost * min(spread / whole, 1.0) ** 3
    if width <= _WIDEST:
        return None
    return Shortfall(rounded_up(2 * jobs * (width / _WIDEST) ** 2), _FEW_JOBS)


def seldom_paid(
    scenario: Scenario, jobs: int, samples: Mapping[str, Floats], whole: float
) -> Iterator[Shortfall]:
    """Yield a shortfall if only a few replications, or none, missed a deadline or lost a job.

    Args:
        scenario: What was run.
        jobs: The counted jobs.
        samples: Each replication's cost per job, by kind.
        whole: The half-width of the interval of all costs.
    """
    can_lose = any(kind.capacity for kind in scenario.servers)
    deadlines = [deadline for job in scenario.jobs for deadline in job.deadlines]
    prices = {
        ("deadline", "missed a deadline"): [mean_of(deadline.cost) for deadline in deadlines],
        ("blocking", "were lost"): [job.blocking_cost for job in scenario.jobs if can_lose],
    }
    is_random_workload = scenario.arrivals._dispersion or any(
        scv_of(job.size) for job in scenario.jobs
    )
    for (kind, event), own in prices.items():
        paying = int(np.count_nonzero(samples[kind]))
        if not any(own) or paying >= _FEWEST_PAYING or not (paying or is_random_workload):
            continue
        # An event that a run never saw may still come three times in such a run, on average.
        if max(3 * max(own) / jobs, half_width(samples[kind].tolist())) > whole / 2:
            more = 3 * _FEWEST_PAYING / max(paying, 1)
            yield Shortfall(rounded_up(more * jobs), f"too few jobs {event}", not paying)


class _Draws:
    """A random amount as binned values in rising order, each with its mean number per job."""

    def __init__(self, name: str, values: Floats, rates: Floats) -> None:
        order = np.argsort(values)
        self.name, self.values, self._rates = name, values[order], rates[order]
        as_large = np.cumsum(self._rates[::-1])[::-1]
        self._seen = np.outer(_ROUND_NUMBERS, as_large) >= _SEEN

    def total(self, effects: Floats) -> Floats:
        """Return the values' effects per job, as far as a run of each round length meets them."""
        return np.asarray((self._seen * self._rates * effects).sum(axis=1))

    def missed(self, effects: Floats) -> Floats:
        """Return the rest of their effects, which such a run hardly ever meets."""
        return np.asarray((~self._seen * self._rates * effects).sum(axis=1))


@functools.lru_cache(maxsize=8)  # every policy asks again
def _forecast(scenario: Scenario) -> tuple[Floats, Floats, list[str]]:
    """Return for each round number of jobs the mean cost's skewness and width, and the main cause.

    The farm is taken for one queue, with the mean service time as the unit. Its variance and third
    cumulant per job are sums of two kinds of term. In heavy traffic a mean wait W, which relaxes
    over τ = (c_a² + c_s²)/(1 − ρ)² jobs, gives 2τW² and 30τ²W³, as reflected Brownian motion does.
    A rare draw that adds g to the total cost gives E[g²] and E[g³]. Draws beyond a run's reach
    bias it instead, and a bias of one standard error does about as much harm as a skewness of 1.
    """
    slack = spare_capacity(scenario)
    load, sizes = min(scenario.load, 1.0), _sizes(scenario)
    size_scv = np.maximum(sizes.total(sizes.values**2) - 1, 0.0)
    variability = scenario.arrivals._dispersion + size_scv
    holds_up = _holds_up_a_queue(scenario)
    wait = load / slack * (variability / 2 if holds_up else np.minimum(variability / 2, 1.0))
    relaxation, sojourn = variability / slack**2, 1 + wait[:, None]
    variance, third = 2 * relaxation * wait**2, 30 * relaxation**2 * wait**3

    def delay(work: Floats, is_in_the_way: bool) -> Floats:
        """Return the sojourn that so much work adds over all jobs, weighted if it costs squared."""
        added = work + load * (work**2 / 2 if is_in_the_way else work) / slack
        has_squares = any(job.has_squared_costs for job in scenario.jobs)
        return added * (1 + work / (2 * sojourn)) if has_squares else added

    effects = [(each, delay(each.values, holds_up)) for each in (sizes, *_factors(scenario))]
    effects += [
        (each, delay(each.values, _pays_for_waits(scenario))) for each in _stoppages(scenario)
    ]
    for each in _random_costs(scenario):
        mean = np.maximum(each.total(each.values) / max(each.total(np.ones(1))[-1], 1e-300), 1e-300)
        effects.append((each, each.values / mean[:, None] * sojourn))
    variance = np.maximum(variance + sum(each.total(g**2) for each, g in effects), 1e-100)
    scale = variance**1.5 * np.sqrt(_ROUND_NUMBERS)
    terms = {_FEW_JOBS: third / scale}
    for each, effect in effects:
        cause = f"rare, very large {each.name} weigh so much in it"
        bias = each.missed(effect) * np.sqrt(_ROUND_NUMBERS / variance)
        terms[cause] = terms.get(cause, 0.0) + np.maximum(each.total(effect**3) / scale, bias)
    parts = np.array(list(terms.values()))
    widths = 2 * np.sqrt(variance / _ROUND_NUMBERS) / (1 + wait)
    return parts.sum(axis=0), widths, [list(terms)[largest] for largest in parts.argmax(axis=0)]


def _pays_for_waits(scenario: Scenario) -> bool:
    """Return whether a cost grows with the length of a queue, and that has no limit."""
    servers = scenario.servers
    is_paid = any(job.holding_cost or job.has_delay_costs for job in scenario.jobs) or any(
        kind.backlog_cost or kind.squared_backlog_cost for kind in servers
    )
    return is_paid and not all(kind.capacity for kind in servers)


def _holds_up_a_queue(scenario: Scenario) -> bool:
    """Return whether a long job makes many others wait for long, so that it costs its square."""
    return _pays_for_waits(scenario) and any(
        kind.discipline in ("fcfs", "spt") or kind.backlog_cost or kind.squared_backlog_cost
        for kind in scenario.servers
    )


def _binned(distribution: Distribution) -> tuple[Floats, Floats]:
    """Return values and their probabilities. Found from the moments, they reach far into a tail."""
    edges = distribution.moment(1) * _EDGES
    first, second = (np.diff(distribution.partial_moment(order, edges)) for order in (1, 2))
    kept = (first > 0) & (second > 0)
    values = np.clip(second[kept] / first[kept], edges[:-1][kept], edges[1:][kept])
    return values, first[kept] / values


def _draws(name: str, amount: float | Distribution, unit: float, rate: float) -> _Draws:
    values, probabilities = _binned(distribution_of(amount))
    return _Draws(name, values / unit, rate * probabilities)


def _sizes(scenario: Scenario) -> _Draws:
    bins = [_binned(job.size) for job in scenario.jobs]
    values = np.concatenate([values for values, _ in bins]) / scenario.mean_size
    rates = [share * each for share, (_, each) in zip(scenario.class_shares, bins, strict=True)]
    return _Draws("jobs", values, np.concatenate(rates))


def _factors(scenario: Scenario) -> Iterator[_Draws]:
    """Yield what else makes an arrival bring much work."""
    if (batch := scenario.arrivals.batch) is not None:
        yield _draws("batches", batch, 1.0, 1 / scenario.arrivals.mean_batch)
    for kind in scenario.servers:
        for job_class, share in enumerate(scenario.class_shares if kind.size_factor != 1 else ()):
            if is_random(factor := kind.size_factor_for(job_class)):
                rate = share * kind.count / scenario.num_servers
                yield _draws("size factors", factor, mean_of(factor), rate)


def _stoppages(scenario: Scenario) -> Iterator[_Draws]:
    """Yield the times for which a server serves nobody, under any discipline."""
    unit = typical_service_time(Workload(scenario))
    for kind in scenario.servers:
        if is_random(kind.setup) and kind.power != "never-off":
            wakings = spare_capacity(scenario) / (1 + mean_of(kind.setup) / unit)
            yield _draws("setups", kind.setup, unit, wakings * kind.count / scenario.num_servers)
        if (breakdowns := kind.breakdowns) is not None:
            rate = kind.count / (breakdowns._cycle * scenario.arrival_rate)
            yield _draws("repair times", breakdowns.down, unit, rate)


def _random_costs(scenario: Scenario) -> Iterator[_Draws]:
    """Yield the random factors of a job's cost."""
    for share, job in zip(scenario.class_shares, scenario.jobs, strict=True):
        if job.holding_cost == "slowdown" and _holds_up_a_queue(scenario):
            sizes, probabilities = _binned(job.size)
            yield _Draws("slowdowns", job.size.moment(1) / sizes, share * probabilities)
        for price in (job.holding_cost, *(deadline.cost for deadline in job.deadlines)):
            if isinstance(price, Distribution) and price.moment(1) and scv_of(price) > 0:
                yield _draws("costs of single jobs", price, price.moment(1), share)
