"""An old view: the servers report their totals at each refresh, and the dispatcher keeps those.

Only the last refresh before an arrival is ever seen, so the others are passed over. A refresh takes
one pass over the servers. The functions here take the farm itself, and not a stand-in.
"""

import math

import numpy as np

from dispatch_env.engine.compiling.jit import imperfect, inline, macro
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.dispatching.estimates import (
    believed_backlog,
    believed_holding_rate,
    state_of,
)
from dispatch_env.engine.dispatching.status import (
    cores,
    hides_sizes,
    queue_length,
    setup_left,
    size_factor,
    speed,
    time_empty,
)
from dispatch_env.engine.servers.breakdowns import is_down, period_age
from dispatch_env.engine.state.farms import Farm, with_parts
from dispatch_env.engine.streams.clock import slack_now

_BUSY = -1e-300  # stands for the time empty of a server that has jobs, but is believed to be done


@inline
def time_empty_at(backlog: float) -> float:
    """Return the `time_empty` to show for a server that has jobs. The true one tells their work."""
    return min(-backlog, _BUSY)


@imperfect(False)
def has_reports(farm: Farm) -> bool:
    """Return whether the dispatcher's view is old."""
    return state_of(farm).refresh > 0


@imperfect(None)
def begin_view(farm: Farm) -> None:
    """Show the dispatcher the state in which an episode starts."""
    state, job = state_of(farm), farm.job
    for report in farm.information.reports[job.lane]:
        report.has_line = False
    farm.information.refreshes[job.lane] = job
    state.next_refresh = 0.0 if state.refresh else math.inf
    note_arrival(farm)
    if state.is_due:
        take_reports(farm)


@imperfect(None)
def note_arrival(farm: Farm) -> None:
    """Find the last refresh that the clock has passed on its way to the arriving job, if any."""
    state, job = state_of(farm), farm.job
    now = job.arrival + slack_now(job)
    if now >= state.next_refresh:
        count = max(np.floor(now / state.refresh), np.rint(state.next_refresh / state.refresh))
        time = min(count * state.refresh, job.arrival)
        farm.information.refreshes[unsigned(job.lane)].arrival, state.is_due = time, True
        state.next_refresh = min((count + 1) * state.refresh, time + 2 * state.refresh)


@inline
def is_refresh_due(farm: Farm) -> bool:
    """Return whether the servers must report before `farm.job`, which may be any event."""
    time = farm.information.refreshes[unsigned(farm.job.lane)].arrival
    return bool(state_of(farm).is_due and time <= farm.job.arrival + slack_now(farm.job))


@macro
def at_refresh(farm: Farm) -> Farm:
    """Return the farm at the time of its latest refresh."""
    moment = farm.information.refreshes[farm.job.lane]
    return with_parts(farm, farm.servers, farm.queues, moment, farm.information)


@imperfect(None, large=True)
def take_reports(farm: Farm) -> None:
    """Let every server report its totals as of `farm.job`."""
    state_of(farm).is_due = False
    for server, report in enumerate(farm.information.reports[farm.job.lane]):
        report.jobs = queue_length(farm, server)
        report.backlog = 0.0 if hides_sizes(farm) else believed_backlog(farm, server)
        report.time_empty = (
            time_empty_at(report.backlog) if report.jobs else max(time_empty(farm, server), 0.0)
        )
        report.setup_left = setup_left(farm, server)
        report.holding_rate = believed_holding_rate(farm, server)
        report.is_down, report.period_age = is_down(farm, server), period_age(farm, server)


@imperfect(None)
def remember_decision(farm: Farm, server: int) -> None:
    """Add the arriving job to a server's report, if the dispatcher remembers and has sent it."""
    state, job, spec = state_of(farm), farm.job, farm.servers[server]
    report = farm.information.reports[unsigned(job.lane), server]
    if not state.remembers or job.index < 0 or report.jobs >= spec.capacity:
        return
    size, holding_cost = job.size, job.holding_cost
    if state.shows_estimates:
        size, holding_cost = job.estimate, job.estimated_holding_cost
    if report.time_empty >= spec.timeout:
        report.backlog = report.setup_left = spec.setup
    if not hides_sizes(farm):
        service = size * size_factor(farm, server) / speed(farm, server)
        report.backlog += service / cores(farm, server)
    report.jobs, report.holding_rate = report.jobs + 1, report.holding_rate + holding_cost
    report.time_empty = time_empty_at(report.backlog)
