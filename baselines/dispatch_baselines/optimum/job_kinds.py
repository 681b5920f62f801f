"""A scenario's jobs as finitely many kinds, and what each kind costs at each backlog."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dispatch_baselines.theory.splits import Split, Substream
from dispatch_env import Distribution, JobClass, Scenario
from dispatch_env.engine.api import JobKind, tabulate_costs
from dispatch_env.scenario.amounts import as_atoms, bin_edges
from dispatch_env.scenario.distributions import Floats

_OTHER_BINS = 8  # for each random holding cost, penalty and size factor


class JobKinds:
    """The kinds of arriving job, with `size_bins` sizes standing in for those of each class.

    A static policy's `split` makes each server's jobs kinds of their own, which can go only there.

    Attributes:
        farm: The scenario, with a class for each combination of penalties and no size factors.
        rate: All arrivals per unit time, dedicated ones included.
        load: The scenario's.
        chances: The probability of each kind.
        kinds: A `JobKind` for each server and kind.
        as_seen: Each kind's class, size and holding cost, as a policy sees those.
    """

    def __init__(self, scenario: Scenario, size_bins: int, split: Split | None = None) -> None:
        servers, classes, rates, rows = scenario.each_server, list[JobClass](), [], []
        self.as_seen: list[tuple[int, float, float]] = []
        for index, share in enumerate(scenario.class_shares):
            job = scenario.jobs[index]
            atoms = [_atoms(math.nan if job.holding_cost == "slowdown" else job.holding_cost)]
            atoms += [_atoms(server.size_factor_for(index)) for server in servers]
            for chance, fixed in _with_fixed_penalties(job):
                for rate, stream, may_join in _streams(scenario, split):
                    sizes = _sizes(job.size, size_bins, stream)
                    sizes *= stream.job_class in (None, index)
                    for further, (size, holding, *factors) in _combinations([sizes, *atoms]):
                        holding = 1 / size if math.isnan(holding) else holding
                        rates.append(rate * share * chance * further)
                        both = zip(factors, may_join, strict=True)
                        rows.append([(len(classes), size * f, holding, may) for f, may in both])
                        self.as_seen.append((index, size, holding))
                classes.append(fixed)
        plain = {"size_factor": 1.0, "dedicated_rate": 0.0}
        tables = tuple(server.model_copy(update=plain) for server in servers)
        self.farm = scenario.model_copy(update={"jobs": tuple(classes), "servers": tables})
        self.kinds = np.array(rows, JobKind.dtype).T.copy()
        self.rate, self.load, self.chances = sum(rates), scenario.load, np.divide(rates, sum(rates))

    def effects(self, server: int, states: Floats) -> tuple[Floats, Floats]:
        """Return each kind's immediate cost in each state of a server, and the state after."""
        return tabulate_costs(self.farm, server, self.kinds[server], states)


def count_kinds(scenario: Scenario, size_bins: int) -> int:
    """Return how many kinds of arrival there would be, without making them."""
    count = 0
    for index, job in enumerate(scenario.jobs):
        amounts: list[Any] = [job.holding_cost, *(deadline.cost for deadline in job.deadlines)]
        amounts += [server.size_factor_for(index) for server in scenario.each_server]
        count += len(_atoms(job.size, size_bins)) * math.prod(len(_atoms(a)) for a in amounts)
    return count * len(_streams(scenario, None))


def _atoms(amount: Any, bins: int = _OTHER_BINS) -> list[tuple[float, float]]:
    """Return values and their probabilities."""
    if not isinstance(amount, Distribution):
        return [(amount, 1.0)]
    return list(zip(*as_atoms(amount, bins), strict=True))


def _sizes(sizes: Distribution, bins: int, stream: Substream) -> list[tuple[float, float]]:
    """Return the sizes that stand in for a stream's jobs, and their shares of the whole class."""
    ends = bin_edges(sizes, bins)[1:]
    masses, means = (np.diff(stream.moment(sizes, order, ends), prepend=0.0) for order in (0, 1))
    return [(mean / mass, mass) for mean, mass in zip(means, masses, strict=True) if mass > 1e-15]


def _combinations(atoms: list[list[tuple[float, float]]]) -> Iterator[tuple[float, list[float]]]:
    for combination in itertools.product(*atoms):
        yield math.prod(chance for _, chance in combination), [value for value, _ in combination]


def _with_fixed_penalties(job: JobClass) -> Iterator[tuple[float, JobClass]]:
    for chance, costs in _combinations([_atoms(deadline.cost) for deadline in job.deadlines]):
        pairs = zip(job.deadlines, costs, strict=True)
        deadlines = tuple(each.model_copy(update={"cost": float(cost)}) for each, cost in pairs)
        yield chance, job.model_copy(update={"deadlines": deadlines})


def _streams(scenario: Scenario, split: Split | None) -> list[tuple[float, Substream, list[bool]]]:
    """Return each stream of jobs: a rate, the part of it that counts, and where it may go."""
    count, rate = scenario.num_servers, scenario.arrival_rate
    streams = [] if split else [(rate, Substream(), [True] * count)]
    for number, server in enumerate(scenario.each_server):
        only = [each == number for each in range(count)]
        streams += [(rate, part, only) for part in (split[number] if split else ())]
        streams += [(server.dedicated_rate, Substream(), only)] * (server.dedicated_rate > 0)
    return streams
