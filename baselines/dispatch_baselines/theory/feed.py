"""The jobs that one server gets under a static policy, measured in its own service time S."""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from dispatch_baselines.theory.splits import Substream
from dispatch_env import Distribution, Exponential, Fixed, Scenario, Server
from dispatch_env.scenario.amounts import bin_edges, bin_moments, distribution_of
from dispatch_env.scenario.distributions import Floats

_FACTOR_BINS = 128
# A server that gets no jobs is given this share of them, so that no formula divides by 0.
_TRICKLE = 1e-12


@dataclass(frozen=True, eq=False)
class Feed:
    """A server, with what the dispatcher sends it and its dedicated stream."""

    scenario: Scenario
    server: Server
    sent: tuple[Substream, ...] = (Substream(),)

    def rate(self, order: int = 0, limit: ArrayLike = math.inf, only: int | None = None) -> Floats:
        """Return λ E[S^order; S ≤ limit], over all jobs or only those of one class."""
        classes = self.classes if only is None else [only]
        return np.asarray(sum(self._kept_moment(index, order, order, limit) for index in classes))

    def holding_rate(self, order: int = 0, limit: ArrayLike = math.inf) -> Floats:
        """Return λ E[B S^order; S ≤ limit], where B is a job's holding cost."""
        total = np.zeros(np.shape(limit))
        for index in self.classes:
            factor, power = self.scenario.jobs[index]._mean_holding_cost
            if factor:
                total += factor * self._kept_moment(index, order, order + power, limit)
        return total

    @cached_property
    def arrival_rate(self) -> float:
        """λ, in jobs per unit time."""
        return float(self.rate())

    @cached_property
    def load(self) -> float:
        """ρ, for each core."""
        return float(self.rate(1)) / self.server.cores

    @property
    def mean_service(self) -> float:
        """E[S]."""
        return self.load * self.server.cores / self.arrival_rate

    @cached_property
    def mean_holding_cost(self) -> float:
        """E[BS] / E[S], which is E[B] if holding costs do not depend on sizes."""
        return float(self.holding_rate(1) / self.rate(1))

    @cached_property
    def scv(self) -> float:
        """The squared coefficient of variation of S."""
        return float(self.rate(2)) / self.arrival_rate / self.mean_service**2 - 1

    @property
    def is_fixed(self) -> bool:
        """Whether all jobs have one service time."""
        return self.scv < 1e-12

    @cached_property
    def is_memoryless(self) -> bool:
        """Whether S has one exponential distribution, whatever a job's class and holding cost."""
        if any((each.low.size, each.high.size) != (0, math.inf) for each in self._streams):
            return False
        return all(
            {type(size), type(factor)} == {Exponential, Fixed}
            and math.isclose(
                size.moment(1) * factor.moment(1), self.mean_service * self.server.speed
            )
            and self.scenario.jobs[index].holding_cost != "slowdown"
            for index in self.classes
            for size, factor in [self._parts(index)]
        )

    @cached_property
    def classes(self) -> list[int]:
        """The classes that the server gets any jobs of."""
        return [c for c in range(len(self.scenario.jobs)) if self._sizes(c, 0, math.inf) > 0]

    def breaks(self) -> Floats:
        """Return the service times at which the distribution of S may jump or have a corner."""
        cuts = [cut.size for each in self._streams for cut in (each.low, each.high)]
        times = []
        for size, factor in map(self._parts, self.classes):
            if isinstance(size, Fixed) or isinstance(factor, Fixed):
                times.append(
                    np.outer(np.append(size._breaks(), cuts), np.asarray(factor._breaks())).ravel()
                )
        return np.unique(np.concatenate([[], *times]) / self.server.speed)

    @cached_property
    def _streams(self) -> tuple[Substream, ...]:
        dedicated = Substream(self.server.dedicated_rate / self._farm_rate)
        streams = tuple(
            stream
            for stream in (*self.sent, dedicated)
            if any(
                stream.job_class in (None, index)
                and stream.moment(job.size, 0, math.inf) > _TRICKLE
                for index, job in enumerate(self.scenario.jobs)
            )
        )
        return streams or (Substream(_TRICKLE),)

    @cached_property
    def _farm_rate(self) -> float:
        return self.scenario.arrival_rate

    @cached_property
    def _factors(self) -> list[Distribution]:
        return [distribution_of(self.server._factor(c)) for c in range(len(self.scenario.jobs))]

    @cached_property
    def _whole_moments(self) -> dict[tuple[int, int, int], Floats]:
        return {}

    def _parts(self, job_class: int) -> tuple[Distribution, Distribution]:
        return self.scenario.jobs[job_class].size, self._factors[job_class]

    def _kept_moment(self, job_class: int, order: int, size_order: int, limit: ArrayLike) -> Floats:
        """Return `_moment`, which is worked out only once where there is no limit."""
        key = job_class, order, size_order
        if np.ndim(limit) or limit != math.inf:
            return self._moment(*key, limit)
        if key not in self._whole_moments:
            self._whole_moments[key] = self._moment(*key, limit)
        return self._whole_moments[key]

    def _sizes(self, job_class: int, order: int, limit: ArrayLike) -> Floats:
        """Return λ E[X^order; X ≤ limit] for the sizes X of one class."""
        scenario, total = self.scenario, np.zeros(np.shape(limit))
        for stream in self._streams:
            if stream.job_class in (None, job_class):
                total += stream.moment(scenario.jobs[job_class].size, order, limit)
        return self._farm_rate * scenario.class_shares[job_class] * total

    def _moment(self, job_class: int, order: int, size_order: int, limit: ArrayLike) -> Floats:
        """Return λ E[(F / speed)^order X^size_order; S ≤ limit], where S = XF / speed."""
        (size, factor), speed = self._parts(job_class), self.server.speed
        work = np.multiply(limit, speed)
        if isinstance(factor, Fixed) or np.all(np.isinf(work)):
            moment = factor.moment(order) * self._sizes(
                job_class, size_order, work / factor.moment(1)
            )
        elif isinstance(size, Fixed):
            whole = self._sizes(job_class, size_order, math.inf)
            moment = whole * factor.partial_moment(order, work / size.value)
        else:
            values, weights = _binned(factor, order)
            moment = self._sizes(job_class, size_order, work[..., None] / values) @ weights
        return moment / speed**order


@cache
def _binned(factor: Distribution, order: int) -> tuple[Floats, Floats]:
    """Return each bin's mean, and its part of the moment of an order."""
    edges = bin_edges(factor, _FACTOR_BINS)
    masses, means, weights = (bin_moments(factor, edges, each) for each in (0, 1, order))
    return means[means > 0] / masses[means > 0], weights[means > 0]
