"""Number-aware value functions: M/M/1, M/M/s, M/M/s/s and M/M/s/k, as one birth-death chain.

Jobs pay on arrival what they can expect to. With n jobs there, costs then run at a rate c(n), and
the rises d(n) = v(n + 1) − v(n) solve c(n) − r + λ·d(n) − μ(n)·d(n − 1) = 0. This gives the
Tutorial's (2), (3) and (4), after Krishnan, and van Leeuwaarden, Aalto and Virtamo. Its table for
M/M/1 under FCFS, LCFS and PS prices the holding costs that differ from their mean.
"""

import math
from functools import cached_property

import numpy as np
from scipy import special

from dispatch_baselines.theory.holding import as_numbers
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.switch_off import SwitchOff
from dispatch_env.engine.api import Array, Record, inline, macro
from dispatch_env.scenario.amounts import mean_of
from dispatch_env.scenario.distributions import Floats

_WAITING_ROWS = 512  # without a capacity; admission costs go on in a straight line from there
_MOST_STATES = 1_000_000
_HIGHEST_LOAD = 0.95  # for the estimate of what setups cost, which needs a stable queue


class Counts(Record):
    """What comes before the table of admission costs, which has a row for each class."""

    columns: int
    cores: int
    mean_holding_cost: float
    first_sojourn: float  # the arriving job's mean sojourn is this,
    sojourn_per_job: float  # plus this for each job that it finds beyond the free cores
    delay_to_others: float
    waking_cost: float


_COUNTS = Counts.dtype
_WORDS = _COUNTS.itemsize // 8


@macro
def header_in(numbers: Array) -> Array:
    """Return the `Counts`, as an array of one record."""
    return numbers[:_WORDS].view(_COUNTS)


@inline
def usual_admission(header: Counts, numbers: Array, job_class: int, jobs: int) -> float:
    """Return the admission cost at a server that is on, if all holding costs are the mean."""
    column = min(jobs, header.columns - 2)
    entry = _WORDS + job_class * header.columns + column
    return float(numbers[entry] + (jobs - column) * (numbers[entry + 1] - numbers[entry]))


@inline
def holding_correction(header: Counts, jobs: int, own: float, of_others: float) -> float:
    """Return what the job's own holding cost, and the sum of the others', add to that."""
    sojourn = header.first_sojourn + header.sojourn_per_job * max(jobs + 1 - header.cores, 0)
    correction = (own - header.mean_holding_cost) * sojourn
    return correction + (of_others - jobs * header.mean_holding_cost) * header.delay_to_others


class CountValues:
    """The birth-death chain of one server, whose service times it takes to be exponential."""

    def __init__(self, arrivals: ServerArrivals) -> None:
        self._arrivals, server, mean = arrivals, arrivals.server, arrivals.mean_service
        if server.capacity:
            self._columns = states = server.capacity + 1
        else:
            limits = [d.limit for job in arrivals.scenario.jobs for d in job.deadlines]
            within_limits = min(math.ceil(2 * max(limits, default=0) * server.cores / mean), 10**5)
            self._columns = server.cores + _WAITING_ROWS + within_limits
            states = self._columns + min(math.ceil(45 / (1 - arrivals.load)), _MOST_STATES)
        self._jobs = jobs = np.arange(states)
        self._departure_rates = np.minimum(jobs, server.cores) / mean
        self._ahead = np.maximum(jobs + 1 - server.cores, 0)  # the departures that a job waits for

        # Setups and timeouts make the count no Markov chain, so those of M/G/1 stand in for them.
        self._offset, self._waking_cost, added_rate = 0.0, server.switch_cost, 0.0
        costs = server.running_cost * (jobs > 0) + server.backlog_cost * jobs * mean
        costs += server.squared_backlog_cost * jobs * (jobs + 1) * mean**2
        if mean_of(server.setup) or server.idle_timeout:
            switch_off = SwitchOff(server, arrivals.arrival_rate, min(arrivals.load, _HIGHEST_LOAD))
            price = (
                switch_off.own_price()
                + arrivals.arrival_rate * arrivals.mean_holding_cost * switch_off.delay(1)
            )
            added_rate, self._waking_cost = (
                switch_off.added_rate(price),
                switch_off.waking_cost(price),
            )
            self._offset = -added_rate * mean / server.cores / (1 - switch_off.load)
        else:
            costs[0] += server.idle_cost_rate + arrivals.arrival_rate * server.switch_cost
        for index in arrivals.classes:
            paid = self._paid(index)
            if server.capacity:
                paid[-1] = arrivals.scenario.jobs[index].blocking_cost
            costs += arrivals.rate(only=index) * paid
        self._costs = costs
        logs = np.cumsum(np.log(arrivals.arrival_rate / self._departure_rates[1:]))
        self._chain_rate = float(special.softmax(np.concatenate([[0.0], logs])) @ costs)
        self.cost_rate = self._chain_rate + added_rate

    @cached_property
    def numbers(self) -> Floats:
        """What the compiled functions read."""
        arrivals, server, mean = self._arrivals, self._arrivals.server, self._arrivals.mean_service
        first, per_job, to_others = mean, mean / server.cores, 0.0
        if server.cores == 1 and not server.capacity and server.discipline == "lcfs":
            first, per_job, to_others = mean / (1 - arrivals.load), 0.0, mean / (1 - arrivals.load)
        elif server.cores == 1 and not server.capacity and server.discipline == "ps":
            per_job = to_others = mean / (2 - arrivals.load)
            first = 2 * per_job
        header = {
            "columns": self._columns,
            "cores": server.cores,
            "mean_holding_cost": arrivals.mean_holding_cost,
            "first_sojourn": first,
            "sojourn_per_job": per_job,
            "delay_to_others": to_others,
            "waking_cost": self._waking_cost,
        }
        return as_numbers(Counts.array([header]), self.admission_costs)

    @cached_property
    def admission_costs(self) -> Floats:
        """For each class and each count that a job may find, what `usual_admission` returns."""
        table = [
            self._paid(index) + self._rises for index in range(len(self._arrivals.scenario.jobs))
        ]
        return np.array(table)[:, : self._columns].copy()

    def rise(self, jobs: int) -> float:
        """Return v(jobs + 1) − v(jobs) for jobs with the mean holding cost and nothing else due."""
        paid = self._charges(0)[min(jobs, self._columns - 1)]
        return usual_admission(self.header, self.numbers, 0, jobs) - float(paid)

    @property
    def header(self) -> Counts:
        """The `Counts`, for Python."""
        return self.numbers[:_WORDS].view(_COUNTS).view(np.recarray)[0]  # type: ignore[no-any-return]

    @cached_property
    def _rises(self) -> Floats:
        """Solve upwards while jobs come faster than they go, and downwards above, to be stable."""
        rate, surplus = self._arrivals.arrival_rate, (self._costs - self._chain_rate).tolist()
        leaving, rises = self._departure_rates.tolist(), [0.0] * len(surplus)
        turn = min(int(np.sum(self._departure_rates[1:] <= rate)), len(rises) - 1)
        for n in range(turn):
            rises[n] = (leaving[n] * rises[n - 1] - surplus[n]) / rate
        for n in range(len(rises) - 1, turn, -1):
            rises[n - 1] = (surplus[n] + rate * rises[n]) / leaving[n]
        return np.add(rises, self._offset, dtype=np.float64)

    def _paid(self, job_class: int) -> Floats:
        """Return what a job of a class can expect to pay, for each number that it may find."""
        sojourn = self._arrivals.mean_service * (1 + self._ahead / self._arrivals.server.cores)
        return np.asarray(self._arrivals.mean_holding_cost * sojourn + self._charges(job_class))

    def _charges(self, job_class: int) -> Floats:
        job, server = self._arrivals.scenario.jobs[job_class], self._arrivals.server
        mean, waits = self._arrivals.mean_service, self._arrivals.jobs_wait
        wait, variance = self._ahead * mean / server.cores, self._ahead * (mean / server.cores) ** 2
        charges = waits * (job.wait_cost * wait + job.squared_wait_cost * (wait**2 + variance))
        charges += job.squared_sojourn_cost * ((wait + mean) ** 2 + variance + mean**2)
        for deadline in job.deadlines:
            if deadline.wait:
                missed = waits * special.gammaincc(self._ahead, deadline.wait * server.cores / mean)
            else:  # gamma-distributed with one core, and close to it with more
                scale = (variance + mean**2) / (wait + mean)
                missed = special.gammaincc((wait + mean) / scale, deadline.limit / scale)
            charges += mean_of(deadline.cost) * missed
        return np.asarray(charges)
