"""The stream of arriving jobs. No decision touches it, so every policy faces the same jobs."""

import functools
from typing import Any, NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import imperfect, inline, precise
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.clock import Clock, PreciseClock, can_tie, kahan_add
from dispatch_env.engine.streams.randomness import Stream
from dispatch_env.engine.streams.sampling import (
    Kind,
    draw,
    draw_factor,
    is_discrete,
    pack_samplers,
    sampler_fields,
)
from dispatch_env.scenario.amounts import distribution_of
from dispatch_env.scenario.distributions import Discrete, Distribution
from dispatch_env.scenario.jobs import Arrivals
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.empirical import class_indices
from dispatch_env.workload import Workload

# The samplers are these two, then each class's size, holding cost and estimate factor, and last the
# batches'.
_GAPS, _CLASS, _FIRST_SIZE, _FIRST_HOLDING_COST = range(4)
_SMALLEST_SIZE = 1e-100  # a draw that underflows to 0 would have an infinite slowdown
_FOR_ESTIMATES = 2**40  # a purpose that no other draw from a job's key has


class Job(Clock):
    """The job that is waiting for the dispatcher's decision."""

    size: float
    holding_cost: float
    job_class: int
    index: int  # the number of earlier jobs in this episode
    key: np.uint64  # seeds all else that is drawn for this job, by the farm or by a policy


class PreciseJob(PreciseClock, Job):
    """A `Job` in a plain farm whose events can coincide."""


class FullJob(Job):
    """A `Job` in a farm with extras. A job that comes alone is a batch of one."""

    lane: int
    gap: float  # since the job before
    batch: int  # the number of earlier batches in this episode
    place_in_batch: int
    followers: int  # the jobs of its batch that come after it
    batch_label: int  # for the driver's use: `evaluate` keeps the place of an open batch here
    latest_server: int  # where the job before was sent
    deadline: float  # its own limit, if above 0
    is_queried: bool  # whether the dispatcher's query has been drawn


class PreciseFullJob(FullJob, PreciseJob):
    """A `FullJob` in a farm whose events can coincide."""


class EstimatedJob(Record):
    """The further fields of a job in a farm that uses estimates or old views."""

    estimate: float
    estimated_holding_cost: float  # which differs only if it is the slowdown
    age: float  # of the view that comes with it; only the dispatcher's copy of the job has it


class _InLane(Record):
    lane: int


class ClassSamplers(Record):
    """Where a job class's samplers are."""

    size: int
    holding_cost: int
    estimate_factor: int
    slowdown: bool


class TraceRow(Record):
    """What a trace says about a job besides its arrival and size. Below 0, it says nothing."""

    job_class: int
    holding_cost: float
    deadline: float
    estimate: float


class TracePosition(Record):
    """A lane's place in the trace, and the factor that gives a lane a load of its own."""

    row: int
    origin: float  # the trace's time at the farm's time 0
    stretch: float  # of the trace's times, or of the gaps if the source `stretches_gaps`


class JobSource(NamedTuple):
    """The distributions or the trace that jobs come from, and each lane's progress through them.

    Without a trace, the arrays of its jobs are empty.
    """

    classes: Array
    samplers: Array
    atoms: Array
    trace_arrivals: Array
    trace_sizes: Array
    trace_rows: Array
    streams: Array
    trace_positions: Array
    trace_origin: float
    only_sizes_vary: bool  # the usual case: one class with one holding cost, and no trace
    stretches_gaps: bool = False


def blank_jobs(lanes: int, is_plain: bool, can_coincide: bool, is_imperfect: bool) -> Array:
    """Return a job for each lane, with the fields that such a farm needs."""
    plain, full = (PreciseJob, PreciseFullJob) if can_coincide else (Job, FullJob)
    record: type[Record] = plain if is_plain else full
    if is_imperfect:
        record = (record.plus(_InLane) if is_plain else record).plus(EstimatedJob)
    jobs = record.zeros(lanes)
    if is_imperfect or not is_plain:
        jobs["lane"] = np.arange(lanes)
    return jobs


@inline
def first_job(source: JobSource, lane: int, job: PreciseJob, position: int) -> None:
    """Begin an episode at time 0: at `position` in the trace, or anywhere if that is negative."""
    length, at = len(source.trace_sizes), source.trace_positions[lane]
    if length:
        anywhere = int(randomness.uniform(source.streams[lane]) * length)
        at.row = anywhere if position < 0 else position
        at.origin = source.trace_arrivals[at.row] * at.stretch
    job.arrival = 0.0
    job.index = 0
    _reset_clock(job, source.trace_origin * at.stretch + at.origin)
    draw_job(source, source.streams[lane], lane, job)


@precise(None)
def _reset_clock(job: PreciseJob, origin: float) -> None:
    job.carry, job.origin = 0.0, origin


@precise(None)
def _move_clock(job: PreciseJob, gap: float) -> None:
    job.arrival, job.carry = kahan_add(True, job.arrival, job.carry, gap)


@inline
def next_job(source: JobSource, lane: int, job: PreciseJob) -> bool:
    """Replace `job` by the one after it, and return whether that passed the end of the trace.

    A trace's first job follows its last after one mean gap, so that there is always a next job
    for the final observation to show.
    """
    length = len(source.trace_sizes)
    wrapped = False
    if length:
        at = source.trace_positions[lane]
        at.row += 1
        if at.row == length:
            wrapped = True
            at.row = 0
            at.origin -= source.trace_arrivals[-1] * at.stretch * length / max(length - 1, 1)
        job.arrival = source.trace_arrivals[unsigned(at.row)] * at.stretch - at.origin
    else:
        gap = draw(source.samplers[_GAPS], source.atoms, source.streams[lane])
        if source.stretches_gaps:
            gap *= source.trace_positions[lane].stretch
        if can_tie(job) and is_discrete(source.samplers[_GAPS]):
            _move_clock(job, gap)
        else:
            job.arrival += gap
    next_job_at_once(source, lane, job)
    return wrapped


@inline
def next_job_at_once(source: JobSource, lane: int, job: Job) -> None:
    """Replace `job` by another that arrives at the same time."""
    job.index += 1
    draw_job(source, source.streams[lane], lane, job)


@inline
def draw_job(source: JobSource, stream: Stream, lane: int, job: Job) -> None:
    """Draw everything about a job but its arrival time."""
    samplers, atoms = source.samplers, source.atoms
    job.key += np.uint64(1)
    if source.only_sizes_vary:
        job.size = max(draw(samplers[_FIRST_SIZE], atoms, stream), _SMALLEST_SIZE)
        job.job_class, job.holding_cost = 0, samplers[_FIRST_HOLDING_COST].scale
        _draw_estimate(job, source, stream, lane)
        return
    job.job_class = int(draw(samplers[_CLASS], atoms, stream)) if len(source.classes) > 1 else 0
    if len(source.trace_rows):
        own_class = source.trace_rows[source.trace_positions[lane].row].job_class
        job.job_class = own_class if own_class >= 0 else job.job_class
    plan = source.classes[unsigned(job.job_class)]
    if len(source.trace_sizes):
        job.size = source.trace_sizes[unsigned(source.trace_positions[lane].row)]
    else:
        job.size = max(draw(samplers[unsigned(plan.size)], atoms, stream), _SMALLEST_SIZE)
    job.holding_cost = (
        1 / job.size
        if plan.slowdown
        else draw(samplers[unsigned(plan.holding_cost)], atoms, stream)
    )
    if len(source.trace_rows):
        own_cost = source.trace_rows[source.trace_positions[lane].row].holding_cost
        job.holding_cost = own_cost if own_cost >= 0 else job.holding_cost
    _draw_estimate(job, source, stream, lane)


@imperfect(None)
def _draw_estimate(job: Any, source: JobSource, stream: Stream, lane: int) -> None:
    """Draw from the job's key, and leave the stream as it was, so that no other draw changes."""
    plan, rows = source.classes[unsigned(job.job_class)], source.trace_rows
    factor = source.samplers[unsigned(plan.estimate_factor)]
    if len(rows) and rows[source.trace_positions[lane].row].estimate > 0:
        job.estimate = rows[source.trace_positions[lane].row].estimate
    elif factor.kind == Kind.FIXED:
        job.estimate = job.size * factor.scale
    else:
        before = stream.a, stream.b, stream.c, stream.counter
        randomness.seed_from(stream, job.key, _FOR_ESTIMATES)
        job.estimate = max(job.size * draw_factor(factor, source.atoms, stream), _SMALLEST_SIZE)
        stream.a, stream.b, stream.c, stream.counter = before
    job.estimated_holding_cost = 1 / job.estimate if plan.slowdown else job.holding_cost


def _trace_rows(workload: Workload) -> Array:
    """Return a `TraceRow` for each job, or none at all if there is nothing to say."""
    if (trace := workload.trace) is None:
        return TraceRow.zeros(0)
    classes = class_indices(workload.scenario, trace)
    columns = (classes, trace.holding_costs, trace._timeline.deadlines, trace.estimates)
    if all(column is None for column in columns):
        return TraceRow.zeros(0)
    rows = TraceRow.zeros(len(trace))
    for name, column in zip(TraceRow.dtype.names or (), columns, strict=True):
        rows[name] = -1 if column is None else column
    return rows


def build_job_source(workload: Workload, lanes: int) -> JobSource:
    """Return the source of a workload's jobs, with random streams that have yet to be seeded."""
    scenario, trace = workload.scenario, workload.trace
    classes, samplers, atoms = _samplers(scenario)
    has_fixed_cost = isinstance(scenario.jobs[0].holding_cost, int | float)
    positions = TracePosition.zeros(lanes)
    positions["stretch"] = 1.0
    return JobSource(
        classes=classes,
        samplers=samplers,
        atoms=atoms,
        trace_arrivals=_NO_TRACE if trace is None else _read_only(trace._timeline.arrivals),
        trace_sizes=_NO_TRACE if trace is None else _read_only(trace._timeline.sizes),
        trace_rows=_trace_rows(workload),
        streams=Stream.zeros(lanes),
        trace_positions=positions,
        trace_origin=0.0 if trace is None else trace._timeline.origin,
        only_sizes_vary=trace is None and len(classes) == 1 and has_fixed_cost,
    )


def with_stretched_gaps(source: JobSource) -> JobSource:
    """Return a source in which each lane's `stretch` is the scale of its gaps."""
    samplers = source.samplers.copy()
    samplers["scale"][_GAPS] = 1.0
    return source._replace(samplers=samplers, stretches_gaps=True)


def gap_scale(arrivals: Arrivals, rate: Any) -> Any:
    """Return the scale of the gaps' sampler at a rate of jobs, or at each of an array of them."""
    speed_up = arrivals.gaps.moment(1) * rate / arrivals.mean_batch
    return sampler_fields(arrivals.gaps)["scale"] / speed_up


@functools.lru_cache(maxsize=4)  # every replication asks again, and nothing writes to them
def _samplers(scenario: Scenario) -> tuple[Array, Array, Array]:
    classes = Discrete(values=tuple(range(len(scenario.jobs))), weights=scenario.class_shares)
    distributions: list[Distribution] = [scenario.arrivals.gaps, classes]
    plans = []
    for job in scenario.jobs:
        slowdown = job.holding_cost == "slowdown"
        first = len(distributions)
        places = {"size": first, "holding_cost": first + 1, "estimate_factor": first + 2}
        plans.append(places | {"slowdown": slowdown})
        holding_cost = 0.0 if isinstance(job.holding_cost, str) else job.holding_cost
        distributions += map(distribution_of, (job.size, holding_cost, job.estimate_factor or 1.0))
    arrivals = scenario.arrivals
    samplers, atoms = pack_samplers([*distributions, distribution_of(arrivals.batch or 1.0)])
    samplers["scale"][_GAPS] = gap_scale(arrivals, scenario.arrival_rate)
    return ClassSamplers.array(plans), samplers, atoms


def _read_only(array: Array) -> Array:
    """Return a view that cannot be written to, so that kernels see one type for all traces."""
    view = array.view()
    view.flags.writeable = False
    return view


_NO_TRACE = _read_only(np.zeros(0))
