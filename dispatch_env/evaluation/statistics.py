"""The statistics that the compiled loops keep as jobs arrive and leave.

Each job carries a label, which is the index of the `Tally` that it counts towards. There is a tally
for each replication, or for each batch of a trace. Jobs of the warm-up are `UNCOUNTED`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import recfunctions

from dispatch_env.engine.compiling.jit import extra, imperfect, inline, macro
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.costs.accounting import immediate_server_cost
from dispatch_env.engine.costs.impact import Timing, impact
from dispatch_env.engine.costs.job_costs import (
    JobTimes,
    blocking_cost,
    deadline_cost,
    delay_cost,
    times_of,
)
from dispatch_env.engine.dispatching.batches import has_batches
from dispatch_env.engine.dispatching.status import advance, cores, service_time
from dispatch_env.engine.servers.breakdowns import is_unreliable
from dispatch_env.engine.state.farms import Farm, Farms, PlainFarms
from dispatch_env.engine.state.storage import Details, FullDetails
from dispatch_env.engine.streams.jobs import Job
from dispatch_env.evaluation.open_batches import NO_BATCH, OpenBatch, leave_batch, open_batch
from dispatch_env.evaluation.server_time import InactiveTime, tally_waking
from dispatch_env.information import uses_estimates
from dispatch_env.slo import Slo
from dispatch_env.workload import Workload

UNCOUNTED = -1

# A sojourn's bin is the leading bits of its float: 256 bins to each doubling, so none is wider
# than 0.4%, over 40 doublings on either side of a typical service time.
_DROPPED_BITS = 44
_BINS = 80 * 256


class Tally(Record):
    """Sums over the jobs that carry one label. Its costs are named as in `Cost`."""

    served: int
    blocked: int
    duration: float
    holding: float
    running: float
    deadline: float
    switching: float
    backlog: float
    blocking: float
    wait: float
    sojourn: float
    squared_sojourn: float
    longest_sojourn: float
    batches: int
    batch_sojourn: float
    squared_batch_sojourn: float


class Usage(Record):
    """Sums over the jobs that one server admitted."""

    service_time: float  # for each core
    setup_time: float
    squared_work: float


class ClassTally(Record):
    """Sums over the counted jobs of one class that were served."""

    served: int
    missed: int  # how many missed any deadline
    sojourn: float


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
    service_time: float
    batch: int
    blocked: bool
    dedicated: bool
    estimate: float


class Statistics(NamedTuple):
    """All the statistics of a run. The records are empty unless they were asked for."""

    tallies: Array
    classes: Array  # empty if the tallies suffice: for one class with one deadline at most
    unit_deadlines: Array  # the deadlines at a cost of 1 each, to count misses that cost 0
    usage: Array
    inactive: Array
    histogram: Array
    first_bin: int
    records: Array
    dedicated_records: Array
    batches: Array  # an `OpenBatch` for each slot of the store and each lane, if there are batches


@extra(None)
def tally_arrival(farm: Farm, label: int, statistics: Statistics) -> None:
    """Open the arriving job's batch, if it is the first. A batch counts if all of its jobs do."""
    job = farm.job
    if has_batches(farm) and job.index >= 0 and job.place_in_batch == 0:
        is_counted = label != UNCOUNTED
        job.batch_label = (
            open_batch(statistics.batches, job.followers + 1) if is_counted else NO_BATCH
        )


@inline
def tally_admission(
    farm: Farm, server: int, timing: Timing, label: int, statistics: Statistics, usage: Usage
) -> None:
    """Tally the work and the server's own costs that the arriving job is about to add."""
    service = timing.service / cores(farm, server)
    usage.service_time += service
    usage.setup_time += timing.setup
    usage.squared_work += (timing.setup + service) ** 2
    tally_waking(farm, server, timing.setup, statistics.inactive)
    if label != UNCOUNTED:
        busy_time, tally = timing.setup + service, statistics.tallies[unsigned(label)]
        is_steady = cores(farm, server) == 1 and not is_unreliable(farm, server)
        if not is_steady and farm.servers[server].busy_cost:
            busy_time = impact(farm, server, timing).busy_time
        cost = immediate_server_cost(farm, server, timing.backlog, busy_time)
        tally.running += cost.running
        tally.switching += cost.switching
        tally.backlog += cost.backlog


@extra(None)
def tally_loss(farm: Farm, server: int, label: int, statistics: Statistics) -> None:
    """Tally the arriving job as lost."""
    if label != UNCOUNTED:
        statistics.tallies[label].blocked += 1
        statistics.tallies[label].blocking += blocking_cost(farm)
        _tally_in_batch(farm, farm.job.batch_label, 0.0, statistics.tallies[label], statistics)
        if len(statistics.records):
            record = _open_record(farm.job, server, statistics)
            record.start = record.departure = math.nan
            record.service_time, record.blocked = service_time(farm, server), True
            record.batch = -1 if record.dedicated else farm.job.batch


@inline
def tally_departures(farm: Farm, server: int, time: float, statistics: Statistics) -> None:
    """Tally the counted jobs that have left a server by `time`, once each."""
    advance(farm, server, time)
    queue = farm.queues[server]
    for place in range(queue.first, queue.head):
        slot = unsigned(place)
        job, departure = farm.store.details[slot], farm.store.departures[slot]
        if job.label == UNCOUNTED:
            continue
        tally, job.label = statistics.tallies[unsigned(job.label)], UNCOUNTED
        times = times_of(farm, job, job.start, departure)
        sojourn, penalty = departure - job.arrival, deadline_cost(farm, times, True)
        tally.served += 1
        tally.holding += job.holding_cost * sojourn + delay_cost(farm, times)
        tally.deadline += penalty
        tally.wait += job.start - job.arrival
        tally.sojourn += sojourn
        tally.squared_sojourn += sojourn * sojourn
        tally.longest_sojourn = max(tally.longest_sojourn, sojourn)
        statistics.histogram[min(max(_bin(sojourn) - statistics.first_bin, 0), _BINS - 1)] += 1
        if len(statistics.classes):
            own = statistics.classes[unsigned(job.job_class)]
            own.served += 1
            own.sojourn += sojourn
            own.missed += _has_missed(farm, times, penalty, statistics)
        _tally_in_batch(farm, _batch_label(farm, job), sojourn, tally, statistics)
        if len(statistics.records):
            record = _open_record(job, server, statistics)
            record.start, record.departure, record.deadline_cost = job.start, departure, penalty
            _record_further(farm, job, record)


@inline
def _has_missed(farm: Farm, times: JobTimes, penalty: float, statistics: Statistics) -> bool:
    if len(statistics.unit_deadlines):
        priced = Farm(farm.servers, statistics.unit_deadlines, *farm[2:])
        return deadline_cost(priced, times, True) > 0
    return penalty > 0


@extra(NO_BATCH)
def _batch_label(farm: Farm, job: FullDetails) -> int:
    return job.batch_label


@extra(None)
def _tally_in_batch(
    farm: Farm, label: int, sojourn: float, tally: Tally, statistics: Statistics
) -> None:
    whole = 0.0 if label == NO_BATCH else leave_batch(statistics.batches, label, sojourn)
    if whole > 0:
        tally.batches += 1
        tally.batch_sojourn += whole
        tally.squared_batch_sojourn += whole * whole


@macro
def _open_record(job: Job | Details, server: int, statistics: Statistics) -> JobRecord:
    record: JobRecord = (
        statistics.records[job.index]
        if job.index >= 0
        else statistics.dedicated_records[~job.index]
    )
    record.arrival, record.size, record.server = job.arrival, job.size, server
    record.job_class, record.holding_cost = job.job_class, job.holding_cost
    record.dedicated = job.index < 0
    _record_estimate(job, record)
    return record


@imperfect(None)
def _record_estimate(job: Any, record: JobRecord) -> None:
    record.estimate = job.estimate


@extra(None)
def _record_further(farm: Farm, job: FullDetails, record: JobRecord) -> None:
    record.service_time, record.batch = job.service, -1 if record.dedicated else job.batch


@inline
def _bin(value: float) -> int:
    return int(np.float64(value).view(np.int64) >> _DROPPED_BITS)


def new_statistics(
    farms: Farms, labels: int, classes: int, typical_time: float, records: int, batches: int
) -> Statistics:
    """Return empty statistics for some farms."""
    shape, deadlines = farms.queues.shape, farms.deadlines.copy()
    may_be_free = (deadlines["is_random"] | (deadlines["cost"] == 0)).any()
    tallies_suffice = classes == 1 and len(deadlines) <= 1 and not may_be_free
    deadlines["is_random"], deadlines["cost"] = False, 1.0
    return Statistics(
        tallies=Tally.zeros(labels),
        classes=ClassTally.zeros(0 if tallies_suffice else classes),
        unit_deadlines=deadlines if may_be_free else deadlines[:0],
        usage=Usage.zeros(*shape),
        inactive=InactiveTime.zeros(*((0, 0) if isinstance(farms, PlainFarms) else shape)),
        histogram=np.zeros(_BINS, np.int64),
        first_bin=_bin(typical_time) - _BINS // 2,
        records=JobRecord.zeros(records),
        dedicated_records=JobRecord.zeros(min(records, 1)),
        batches=OpenBatch.zeros(batches),
    )


def merged(parts: list[Statistics]) -> Statistics:
    """Return the statistics of several runs as one. Each run's classes follow those of the last."""
    return parts[0]._replace(
        tallies=np.concatenate([part.tallies for part in parts]),
        classes=np.concatenate([part.classes for part in parts]),
        usage=np.concatenate([part.usage for part in parts]),
        histogram=functools.reduce(np.add, (part.histogram for part in parts)),
    )


def sojourn_quantile(statistics: Statistics, level: float) -> float:
    """Return the time within which a share `level` of the jobs left."""
    cumulative = np.cumsum(statistics.histogram)
    if not cumulative[-1]:
        return math.nan
    rank = level * cumulative[-1]
    found = int(np.searchsorted(cumulative, math.ceil(round(rank, 6))))
    edges = np.maximum(np.array([found, found + 1]) + statistics.first_bin, 0) << _DROPPED_BITS
    low, high = edges.view(np.float64)
    estimate = high - (high - low) * (cumulative[found] - rank) / statistics.histogram[found]
    return float(min(estimate, statistics.tallies["longest_sojourn"].max()))


def sojourn_under(slo: Slo, statistics: Statistics) -> float:
    """Return the mean or the percentile of the sojourn time that an SLO limits."""
    if slo.percent is not None:
        return sojourn_quantile(statistics, slo.percent / 100)
    served = int(statistics.tallies["served"].sum())
    return float(statistics.tallies["sojourn"].sum()) / served if served else math.nan


def job_records(statistics: Statistics, workload: Workload) -> Array:
    """Return what `simulate` does: a record for each job, with the fields that apply to it."""
    scenario, trace = workload.scenario, workload.trace
    records, dedicated = statistics.records, statistics.dedicated_records
    if scenario.dedicated_rate:
        records = np.concatenate([records, dedicated[dedicated["dedicated"]]])
        records = records[np.argsort(records["arrival"], kind="stable")]
    used = {
        "service_time": any(kind.size_factor != 1 for kind in scenario.servers),
        "batch": trace is None and scenario.arrivals.batch is not None,
        "blocked": any(kind.capacity for kind in scenario.servers),
        "dedicated": scenario.dedicated_rate > 0,
        "estimate": uses_estimates(scenario),
    }
    fields = [name for name in records.dtype.names or () if used.get(name, True)]
    return np.asarray(recfunctions.repack_fields(records[fields]))
