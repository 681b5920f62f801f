"""Dedicated streams: Poisson arrivals that go straight to their own servers.

They are one merged stream in each lane, with random numbers of its own. After each dispatched job,
the transition admits those that arrive before the next one.
"""

from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import extra
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.state.farms import Farm, Farms
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.jobs import JobSource, draw_job
from dispatch_env.engine.streams.randomness import Stream
from dispatch_env.scenario.model import Scenario


class Progress(Record):
    """Where a lane's dedicated stream has got to."""

    rate: float  # over all the servers
    server: int  # the server that its next job is for
    accrued_until: float  # for a driver that counts costs as they accrue


class Dedicated(NamedTuple):
    """The next dedicated job in each lane. Its `index` counts −1, −2, and so on."""

    jobs: Array
    progress: Array
    streams: Array
    cumulative_rates: Array  # over the servers


@extra(False)
def has_dedicated_streams(farm: Farm | Farms) -> bool:
    """Return whether any jobs bypass the dispatcher."""
    return bool(farm.extras.features[0].has_dedicated_streams)


@extra(None)
def first_dedicated_job(farms: Farms, source: JobSource, dedicated: Dedicated, lane: int) -> None:
    """Begin an episode at time 0."""
    dedicated.progress[lane].accrued_until = 0.0
    if has_dedicated_streams(farms):
        job = dedicated.jobs[lane]
        job.arrival, job.index = 0.0, 0
        next_dedicated_job(farms, source, dedicated, lane)


@extra(None, large=True)
def next_dedicated_job(farms: Farms, source: JobSource, dedicated: Dedicated, lane: int) -> None:
    """Replace a lane's dedicated job by the one after it."""
    job, stream, rates = dedicated.jobs[lane], dedicated.streams[lane], dedicated.cumulative_rates
    job.arrival += randomness.exponential(stream) / dedicated.progress[lane].rate
    job.index -= 1
    dedicated.progress[lane].server = np.searchsorted(rates, randomness.uniform(stream) * rates[-1])
    draw_job(source, stream, lane, job)


def build_dedicated(scenario: Scenario, farms: Farms) -> Dedicated:
    """Return a scenario's dedicated streams, which have yet to be seeded."""
    rates = np.cumsum([server.dedicated_rate for server in scenario.each_server])
    lanes = len(farms.jobs)
    progress = Progress.zeros(lanes)
    progress["rate"] = rates[-1]
    return Dedicated(farms.jobs.copy(), progress, Stream.zeros(lanes), rates)
