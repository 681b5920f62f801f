"""Moving on to the next arrival. The jobs of a batch arrive one after another, at one instant."""

import math

from dispatch_env.engine.compiling.jit import extra, inline, varying
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams.clock import as_decimal
from dispatch_env.engine.streams.jobs import JobSource, first_job, next_job_at_once
from dispatch_env.engine.streams.modulation import arrival_after, begin_modulation
from dispatch_env.engine.streams.sampling import draw


@extra(False)
def has_batches(farm: Farm) -> bool:
    """Return whether jobs arrive in batches."""
    return bool(farm.extras.features[0].has_batches)


@extra(1)
def jobs_in_batch(farm: Farm) -> int:
    """Return how many jobs of the arriving one's batch are still to be placed, with itself."""
    return farm.job.followers + 1


@extra(1)
def jobs_together(farm: Farm) -> int:
    """Return how many jobs go where the arriving one goes, with itself."""
    return jobs_in_batch(farm) if farm.extras.features[0].keeps_batches_whole else 1


@extra(NONE)
def bound_server(farm: Farm) -> int:
    """Return the server that the arriving job must follow its batch to, or NONE if it is free."""
    follows = farm.extras.features[0].keeps_batches_whole and farm.job.place_in_batch > 0
    return farm.job.latest_server if follows else NONE


@inline
def decisions(farm: Farm) -> int:
    """Return the number of earlier decisions in this episode."""
    return farm.job.index - _jobs_that_followed(farm)


@extra(0)
def _jobs_that_followed(farm: Farm) -> int:
    return farm.job.index - farm.job.batch if farm.extras.features[0].keeps_batches_whole else 0


@inline
def first_arrival(farm: Farm, source: JobSource, lane: int, trace_start: int) -> None:
    """Begin an episode's jobs. The first comes at time 0, unless the rate varies."""
    first_job(source, lane, farm.job, trace_start)
    _await_first_job(farm)
    begin_batch(farm, source, 0.0, True)


@varying(None)
def _await_first_job(farm: Farm) -> None:
    job, modulator = farm.job, farm.extras.modulator
    if modulator.spec[0].varies:
        job.arrival = begin_modulation(modulator, job.lane, job.key)


@varying(None)
def stretch_gap(farm: Farm, since: float) -> None:
    """Move the arriving job, which was drawn at the mean rate, to its time at the true rate."""
    job, modulator = farm.job, farm.extras.modulator
    if modulator.spec[0].varies and job.arrival > since:
        job.arrival = max(arrival_after(modulator, job.lane, job.arrival - since), since)
        job.carry = 0.0


@extra(None)
def begin_batch(farm: Farm, source: JobSource, gap: float, is_first: bool) -> None:
    """Make the job that has just arrived the first of a batch, and draw that batch's size."""
    job = farm.job
    job.gap, job.is_queried = as_decimal(job, gap), False
    job.batch, job.place_in_batch, job.followers = 0 if is_first else job.batch + 1, 0, 0
    if len(source.trace_rows):
        job.deadline = source.trace_rows[source.trace_positions[job.lane].row].deadline
    if has_batches(farm):
        size = draw(source.samplers[-1], source.atoms, source.streams[job.lane])
        job.followers = max(math.ceil(size), 1) - 1


@extra(None, large=True)
def continue_batch(farm: Farm, source: JobSource) -> None:
    """Replace the arriving job by the next one of its batch."""
    job = farm.job
    job.gap, job.is_queried = 0.0, False
    job.place_in_batch, job.followers = job.place_in_batch + 1, job.followers - 1
    next_job_at_once(source, job.lane, job)
