"""A scenario's jobs as finitely many kinds, and what each kind costs at each backlog."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from dispatch_env import Distribution, JobClass, Scenario
from dispatch_env.engine.api import JobKind, tabulate_costs
from dispatch_env.scenario.amounts import as_atoms
from dispatch_env.scenario.distributions import Floats

_OTHER_BINS = 8  # for each random holding cost, penalty and size factor


class JobKinds:
    """The kinds of arriving job, with `size_bins` sizes standing in for those of each class.

    Attributes:
        farm: The scenario, with a class for each combination of penalties and no size factors.
        rate: All arrivals per unit time, dedicated ones included.
        load: The scenario's.
        chances: The probability of each kind.
        kinds: A `JobKind` for each server and kind.
    """

    def __init__(self, scenario: Scenario, size_bins: int) -> None:
        servers, classes, rates, rows = scenario.each_server, list[JobClass](), [], []
        for index, share in enumerate(scenario.class_shares):
            job = scenario.jobs[index]
            atoms = [_atoms(job.size, size_bins)]
            atoms += [_atoms(server.size_factor_for(index)) for server in servers]
            atoms.append(_atoms(math.nan if job.holding_cost == "slowdown" else job.holding_cost))
            for chance, fixed in _with_fixed_penalties(job):
                for further, (size, *factors, holding) in _combinations(atoms):
                    holding = 1 / size if math.isnan(holding) else holding
                    for rate, may_join in _streams(scenario):
                        rates.append(rate * share * chance * further)
                        both = zip(factors, may_join, strict=True)
                        rows.append([(len(classes), size * f, holding, may) for f, may in both])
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
        amounts += [server.size_factor_for(index) for server in scenario.each_server[:2]]
        count += len(_atoms(job.size, size_bins)) * math.prod(len(_atoms(a)) for a in amounts)
    return count * len(_streams(scenario))


def _atoms(amount: Any, bins: int = _OTHER_BINS) -> list[tuple[float, float]]:
    """Return values and their probabilities."""
    if not isinstance(amount, Distribution):
        return [(amount, 1.0)]
    return list(zip(*as_atoms(amount, bins), strict=True))


def _combinations(atoms: list[list[tuple[float, float]]]) -> Iterator[tuple[float, list[float]]]:
    for combination in itertools.product(*atoms):
        yield math.prod(chance for _, chance in combination), [value for value, _ in combination]


def _with_fixed_penalties(job: JobClass) -> Iterator[tuple[float, JobClass]]:
    for chance, costs in _combinations([_atoms(deadline.cost) for deadline in job.deadlines]):
        pairs = zip(job.deadlines, costs, strict=True)
        deadlines = tuple(each.model_copy(update={"cost": float(cost)}) for each, cost in pairs)
        yield chance, job.model_copy(update={"deadlines": deadlines})


def _streams(scenario: Scenario) -> list[tuple[float, tuple[bool, bool]]]:
    """Return the rate of each stream of jobs, and which servers they may join."""
    first, second = (server.dedicated_rate for server in scenario.each_server[:2])
    streams = {(True, True): scenario.arrival_rate, (True, False): first, (False, True): second}
    return [(rate, may_join) for may_join, rate in streams.items() if rate]
