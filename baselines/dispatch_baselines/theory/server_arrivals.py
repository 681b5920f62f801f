"""The jobs that one server gets under a static policy, measured in its own service time S."""

import math
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from dispatch_baselines.theory.job_mix import job_mix
from dispatch_baselines.theory.splits import Streams, Substream
from dispatch_env import Deadline, Distribution, Exponential, Fixed, Scenario, Server
from dispatch_env.scenario.amounts import bin_edges, bin_moments, distribution_of
from dispatch_env.scenario.distributions import Floats

_FACTOR_BINS = 128
# A server that gets no jobs is given this share of them, so that no formula divides by 0.
_TRICKLE = 1e-12
_ALL = (Substream(),)


class ServerArrivals:
    """The jobs that arrive at one server: those sent by the dispatcher, and dedicated ones.

    Attributes:
        scenario: The farm that the server is in.
        server: The server, with its costs less `off_cost_rate`. A managed one is always held.
        given_server: The server as the scenario has it.
        off_cost_rate: What it costs per unit time even while off, which no decision changes.
        sent: The parts of the dispatcher's jobs that it gets. The default is all of them.
        classes: The job classes that it gets any jobs of.
        arrival_rate: λ, in jobs per unit time.
        load: ρ, for each core.
        jobs_wait: Whether a job waits for other jobs. Under LCFS and PS it waits only for a setup.
    """

    def __init__(self, scenario: Scenario, server: Server, sent: Streams = _ALL) -> None:
        self.scenario, self.given_server, self.sent = scenario, server, sent
        self.off_cost_rate = server.off_cost if server.power == "instant-off" else 0.0
        self.server = _for_theory(server)
        self._mix = job_mix(scenario.jobs)
        self._class_rates = np.multiply(scenario.arrival_rate, scenario.class_shares, dtype=float)
        given = server.size_factor  # one for each class, or one for all
        self._factors = list(map(distribution_of, given if isinstance(given, tuple) else [given]))
        dedicated = Substream(server.dedicated_rate / scenario.arrival_rate)
        streams = (each for each in (*sent, dedicated) if each.share)
        kept = tuple(each for each in streams if self._mix.moments(each, 0).max() > _TRICKLE)
        self._streams = kept or (Substream(_TRICKLE),)
        self._known_moments: dict[tuple[int, int], Floats] = {}
        self._is_sent = self._whole_moments(0, 0) > 0
        self.classes: list[int] = np.flatnonzero(self._is_sent).tolist()
        self.arrival_rate = float(self.rate())
        self.load = float(self.rate(1)) / server.cores
        self.jobs_wait = server.discipline not in ("lcfs", "ps")

    def rate(self, order: int = 0, limit: ArrayLike = math.inf, only: int | None = None) -> Floats:
        """Return λ E[S^order; S ≤ limit], over all jobs or only those of one class."""
        classes = self.classes if only is None else [only]
        if _is_no_limit(limit):
            return np.asarray(self._whole_moments(order, order)[classes].sum())
        return np.asarray(sum(self._moment(index, order, order, limit) for index in classes))

    def holding_rate(self, order: int = 0, limit: ArrayLike = math.inf) -> Floats:
        """Return λ E[B S^order; S ≤ limit], where B is a job's holding cost."""
        total, mix = np.zeros(np.shape(limit)), self._mix
        for prices, size_order in ((mix.holding_costs, order), (mix.pays_slowdown, order - 1)):
            paying = np.flatnonzero(self._is_sent * prices).tolist()
            if paying and _is_no_limit(limit):
                total += prices[paying] @ self._whole_moments(order, size_order)[paying]
            else:
                total += sum(prices[c] * self._moment(c, order, size_order, limit) for c in paying)
        return total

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

    def deadlines(self, on_wait: bool) -> list[tuple[int, Deadline]]:
        """Return each deadline of its jobs with its class, those on the wait only if asked to."""
        every = ((c, each) for c in self.classes for each in self.scenario.jobs[c].deadlines)
        return [(job_class, each) for job_class, each in every if on_wait or each.sojourn]

    def breaks(self) -> Floats:
        """Return the service times at which the distribution of S may jump or have a corner."""
        cuts = [cut.size for each in self._streams for cut in (each.low, each.high)]
        times = []
        for size, factor in map(self._parts, self.classes):
            if isinstance(size, Fixed) or isinstance(factor, Fixed):
                sizes = np.append(size.breakpoints(), cuts)
                times.append(np.outer(sizes, np.asarray(factor.breakpoints())).ravel())
        return np.unique(np.concatenate([[], *times]) / self.server.speed)

    def _parts(self, job_class: int) -> tuple[Distribution, Distribution]:
        return self.scenario.jobs[job_class].size, self._factors[job_class % len(self._factors)]

    def _whole_moments(self, order: int, size_order: int) -> Floats:
        """Return `_moment` without a limit, for each class."""
        if (key := (order, size_order)) not in self._known_moments:
            sizes = self._class_rates * sum(self._mix.moments(s, size_order) for s in self._streams)
            factors = [factor.moment(order) for factor in self._factors]
            with np.errstate(invalid="ignore"):  # ∞ times 0, for a class that is not sent
                self._known_moments[key] = factors * sizes / self.server.speed**order
        return self._known_moments[key]

    def _sizes(self, job_class: int, order: int, limit: ArrayLike) -> Floats:
        """Return λ E[X^order; X ≤ limit] for the sizes X of one class."""
        scenario, total = self.scenario, np.zeros(np.shape(limit))
        for stream in self._streams:
            if stream.job_class in (None, job_class):
                total += stream.moment(scenario.jobs[job_class].size, order, limit)
        return np.asarray(self._class_rates[job_class] * total)

    def _moment(self, job_class: int, order: int, size_order: int, limit: ArrayLike) -> Floats:
        """Return λ E[(F / speed)^order X^size_order; S ≤ limit], where S = XF / speed."""
        (size, factor), speed = self._parts(job_class), self.server.speed
        work = np.multiply(limit, speed)
        if isinstance(factor, Fixed) or np.all(np.isinf(work)):
            sizes = self._sizes(job_class, size_order, work / factor.moment(1))
            moment = factor.moment(order) * sizes
        elif isinstance(size, Fixed):
            whole = self._sizes(job_class, size_order, math.inf)
            moment = whole * factor.partial_moment(order, work / size.value)
        else:
            values, weights = _binned(factor, order)
            moment = self._sizes(job_class, size_order, work[..., None] / values) @ weights
        return moment / speed**order


def _for_theory(server: Server) -> Server:
    if server.power == "managed":
        return server.model_copy(update={"power": "never-off"}).canonical
    if server.power == "never-off" or not server.off_cost:
        return server
    costs = {"running_cost": server.running_cost, "idle_cost": server.idle_cost_rate}
    above = {key: max(cost - server.off_cost, 0.0) for key, cost in costs.items()}
    return server.model_copy(update=above | {"off_cost": 0.0})


def _is_no_limit(limit: ArrayLike) -> bool:
    return not np.ndim(limit) and limit == math.inf


@cache
def _binned(factor: Distribution, order: int) -> tuple[Floats, Floats]:
    """Return each bin's mean, and its part of the moment of an order."""
    edges = bin_edges(factor, _FACTOR_BINS)
    masses, means, weights = (bin_moments(factor, edges, each) for each in (0, 1, order))
    return means[means > 0] / masses[means > 0], weights[means > 0]
