"""The statistics that compiled loops keep as jobs leave."""

import math
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.costs import deadline_cost
from dispatch_env.engine.farm import advance
from dispatch_env.engine.jit import inline
from dispatch_env.engine.record import Array, Record, unsigned
from dispatch_env.engine.state import Farm

UNCOUNTED = -1

# A sojourn's bin is the leading bits of its float: 256 bins to each doubling, so none is wider
# than 0.4%, over 40 doublings on either side of a typical service time.
_DROPPED_BITS = 44
_BINS = 80 * 256


class Tally(Record):
    """Sums over the jobs that carry one label."""

    jobs: int
    duration: float
    holding: float
    running: float
    deadline: float
    wait: float
    sojourn: float
    squared_sojourn: float
    longest_sojourn: float


class Usage(Record):
    """Sums over the jobs that one server was sent."""

    service_time: float
    squared_work: float


class JobRecord(Record):
    """What happened to one job."""

    arrival: float
    size: float
    server: int
    start: float
    departure: float
    job_class: int
    holding_cost: float
    deadline_cost: float


class Books(NamedTuple):
    """All the statistics of a run. `records` is empty unless they were asked for."""

    tallies: Array
    usage: Array
    histogram: Array
    first_bin: int
    records: Array


@inline
def settle(farm: Farm, server: int, time: float, books: Books) -> None:
    """Enter the counted jobs that have left a server by `time`, once each."""
    advance(farm, server, time)
    queue = farm.queues[server]
    for slot in range(unsigned(queue.first), queue.head):
        job, departure = farm.store.details[slot], farm.store.departures[slot]
        if job.label == UNCOUNTED:
            continue
        tally, job.label = books.tallies[unsigned(job.label)], UNCOUNTED
        sojourn, penalty = departure - job.arrival, deadline_cost(farm, slot)
        tally.jobs += 1
        tally.holding += job.holding_cost * sojourn
        tally.deadline += penalty
        tally.wait += job.start - job.arrival
        tally.sojourn += sojourn
        tally.squared_sojourn += sojourn * sojourn
        tally.longest_sojourn = max(tally.longest_sojourn, sojourn)
        books.histogram[min(max(_bin(sojourn) - books.first_bin, 0), _BINS - 1)] += 1
        if len(books.records):
            record = books.records[job.index]
            record.arrival, record.size, record.server = job.arrival, job.size, server
            record.start, record.departure = job.start, departure
            record.job_class, record.holding_cost = job.job_class, job.holding_cost
            record.deadline_cost = penalty


@inline
def _bin(value: float) -> int:
    return int(np.float64(value).view(np.int64) >> _DROPPED_BITS)


def open_books(labels: int, shape: tuple[int, ...], typical_time: float, records: int) -> Books:
    """Return empty books, for queues of the given shape."""
    return Books(
        tallies=Tally.zeros(labels),
        usage=Usage.zeros(*shape),
        histogram=np.zeros(_BINS, np.int64),
        first_bin=_bin(typical_time) - _BINS // 2,
        records=JobRecord.zeros(records),
    )


def merged(parts: list[Books]) -> Books:
    """Return the books of several runs as one."""
    return parts[0]._replace(
        tallies=np.concatenate([part.tallies for part in parts]),
        usage=np.concatenate([part.usage for part in parts]),
        histogram=np.sum([part.histogram for part in parts], axis=0),
    )


def sojourn_quantile(books: Books, level: float) -> float:
    """Return the time within which a share `level` of the jobs left."""
    cumulative = np.cumsum(books.histogram)
    rank = level * cumulative[-1]
    found = int(np.searchsorted(cumulative, math.ceil(round(rank, 6))))
    edges = np.maximum(np.array([found, found + 1]) + books.first_bin, 0) << _DROPPED_BITS
    low, high = edges.view(np.float64)
    estimate = high - (high - low) * (cumulative[found] - rank) / books.histogram[found]
    return float(min(estimate, books.tallies["longest_sojourn"].max()))
