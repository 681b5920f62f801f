"""Reading the `Metrics` that an autoscaler is shown at a tick."""

import math

import numpy as np

from dispatch_env.engine.compiling.jit import inline, varying
from dispatch_env.engine.dispatching.status import (
    actual_backlog,
    actual_setup_left,
    cores,
    is_open,
    queue_length,
    speed,
)
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.pool import MetricsRecord
from dispatch_env.engine.streams.jobs import JobSource
from dispatch_env.engine.streams.modulation import highest_rate

_MOST_LOOKS_AHEAD = 16


@varying(None, large=True)
def read_metrics(farm: Farm, arrived: int) -> None:
    """Fill in a lane's metrics. `farm.job` is its tick, before which so many jobs have arrived."""
    pool, lane = farm.extras.pool, farm.job.lane
    spec, control, metrics = pool.spec[0], pool.controls[lane], pool.metrics[lane]
    metrics.time, metrics.interval = control.start + farm.job.arrival, spec.interval
    metrics.intervals, metrics.held = control.ticks, control.held
    metrics.servers, metrics.foreseen_rate = len(pool.managed), math.nan
    metrics.arrivals, control.jobs_before = arrived - control.jobs_before, arrived
    metrics.rate_4 = _smoothed_rate(metrics, metrics.rate_4, 4)
    metrics.rate_16 = _smoothed_rate(metrics, metrics.rate_16, 16)
    metrics.rate_64 = _smoothed_rate(metrics, metrics.rate_64, 64)
    _read_queues(farm, metrics)
    _read_utilisation(farm, metrics)
    if not spec.shows_work:
        metrics.work = math.nan


@inline
def _smoothed_rate(metrics: MetricsRecord, before: float, intervals: int) -> float:
    """Return a moving average, which is the plain mean until so many intervals have passed."""
    if not metrics.intervals:
        return 0.0
    latest = metrics.arrivals / metrics.interval
    return before + (latest - before) / min(intervals, metrics.intervals)


@inline
def _read_queues(farm: Farm, metrics: MetricsRecord) -> None:
    jobs, work = 0, 0.0
    for server in range(len(farm.servers)):
        if farm.queues[server].head < farm.queues[server].end:
            jobs += queue_length(farm, server)
            time = max(actual_backlog(farm, server) - actual_setup_left(farm, server), 0.0)
            work += time * speed(farm, server) * cores(farm, server)
    metrics.jobs, metrics.work = jobs, work


@inline
def _read_utilisation(farm: Farm, metrics: MetricsRecord) -> None:
    pool, lane, now = farm.extras.pool, farm.job.lane, farm.job.arrival
    ready, busy_time, ready_time = 0, 0.0, 0.0
    for spec in pool.managed:
        power = pool.power[lane, spec.server]
        left = actual_backlog(farm, spec.server) if power.unserved else 0.0
        if is_open(farm, spec.server):
            ready += 1
            busy_time += power.unserved - left
            ready_time += min(max(now - pool.opens_at[lane, spec.server], 0.0), metrics.interval)
        power.unserved = left
    metrics.ready = ready
    metrics.utilisation = min(max(busy_time / ready_time, 0.0), 1.0) if ready_time else 0.0


@varying(None, large=True)
def foresee(farm: Farm, source: JobSource) -> None:
    """Tell a reference autoscaler the highest true rate ahead, or a trace's mean rate there."""
    pool, lane, now = farm.extras.pool, farm.job.lane, farm.job.arrival
    spec, metrics = pool.spec[0], pool.metrics[lane]
    if len(source.trace_arrivals):
        stretch = source.trace_positions[lane].stretch
        first = np.searchsorted(source.trace_arrivals, metrics.time / stretch)
        end = np.searchsorted(source.trace_arrivals, (metrics.time + spec.foresight) / stretch)
        metrics.foreseen_rate = (end - first) / spec.foresight
    else:
        steps = min(math.ceil(spec.foresight / spec.interval), _MOST_LOOKS_AHEAD)
        step, modulator = spec.foresight / steps, farm.extras.modulator
        metrics.foreseen_rate = highest_rate(modulator, lane, now + step / 2, step, steps)
