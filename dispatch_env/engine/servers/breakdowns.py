"""Servers that break down.

Such a server has a second clock, its uptime, which stands still while the server is down. Setups
and all disciplines run in uptime just as they do on a reliable server, and only starts and
departures are turned into the farm's time. A reliable server's uptime is the farm's time. In names,
`own` stands for uptime.

A function that takes `starts` is told whether the event is the start of a job's service. That
matters where the server fails at that very uptime: a job then leaves before the repair, but starts
after it.
"""

import math

from dispatch_env.engine.compiling.jit import extra, inline, macro
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.servers import cycles
from dispatch_env.engine.state.extras import expected_down_left
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.storage import AHEAD, PRESENT, SERVED, Cycle
from dispatch_env.engine.streams.clock import as_decimal, slack, slack_now

_CYCLE = Cycle.dtype
SAMPLED_PATH_WORDS = _CYCLE.itemsize // 8


@extra(False)
def is_unreliable(farm: Farm, server: int) -> bool:
    """Return whether a server ever breaks down."""
    return bool(farm.servers[server].is_unreliable)


@macro
def _path(farm: Farm, server: int) -> Array:
    path: Array = farm.extras.cycles[farm.job.lane, farm.servers[server].number]
    return path


@inline
def own_time(farm: Farm, server: int, time: float) -> float:
    """Return a server's uptime at a time of the farm, which must be now or infinite."""
    return _uptime(farm, server, time) if is_unreliable(farm, server) else time


@inline
def own_now(farm: Farm, server: int) -> float:
    """Return for how long a server has been up so far. For a reliable one, that is the time."""
    return own_time(farm, server, farm.job.arrival)


@extra(0.0, large=True)
def _uptime(farm: Farm, server: int, time: float) -> float:
    if time == math.inf:
        return time
    present = _path(farm, server)[PRESENT]
    return cycles.uptime_at(farm.extras, farm.servers[server], present, farm.job)


@extra(0.0, large=True)
def sampled_uptime(farm: Farm, server: int, memory: Array) -> float:
    """Return a server's uptime on a path of breakdowns that is drawn apart from the true one.

    The paths are kept in a rule's memory, which needs `SAMPLED_PATH_WORDS` for each server.
    """
    cycle = memory.view(_CYCLE)[server]
    if not cycle.key:
        cycles.begin_path(cycle, ~farm.job.key, server)
    return cycles.uptime_at(farm.extras, farm.servers[server], cycle, farm.job)


@inline
def time_served(farm: Farm, server: int, uptime: float, starts: bool) -> float:
    """Return the farm's time at an uptime, for the starts and departures of a line, in order."""
    return _time_served(farm, server, uptime, starts) if is_unreliable(farm, server) else uptime


@extra(0.0, large=True)
def _time_served(farm: Farm, server: int, uptime: float, starts: bool) -> float:
    served = _path(farm, server)[SERVED]
    return cycles.time_at(farm.extras, farm.servers[server], served, farm.job, uptime, starts)


@inline
def time_ahead(farm: Farm, server: int, uptime: float, starts: bool) -> float:
    """Return the farm's time at an uptime that is still to come, with the breakdowns as drawn."""
    return _time_ahead(farm, server, uptime, starts) if is_unreliable(farm, server) else uptime


@extra(0.0, large=True)
def _time_ahead(farm: Farm, server: int, uptime: float, starts: bool) -> float:
    path = _path(farm, server)
    is_earlier = uptime <= path[AHEAD].uptime_before + slack(farm.job, path[AHEAD].begins)
    if is_earlier or path[AHEAD].begins < path[PRESENT].begins:
        path[AHEAD] = path[PRESENT]
    time = cycles.time_at(farm.extras, farm.servers[server], path[AHEAD], farm.job, uptime, starts)
    return max(time, farm.job.arrival)


@extra(False)
def is_down(farm: Farm, server: int) -> bool:
    """Return whether a server is broken down now."""
    if not is_unreliable(farm, server):
        return False
    own_now(farm, server)
    return bool(farm.job.arrival + slack_now(farm.job) >= _path(farm, server)[PRESENT].fails)


@extra(0.0)
def period_age(farm: Farm, server: int) -> float:
    """Return the time since a server last failed or was repaired, or 0 if it is reliable."""
    if not is_unreliable(farm, server):
        return 0.0
    present = _path(farm, server)[PRESENT]
    since = present.fails if is_down(farm, server) else present.begins
    return as_decimal(farm.job, max(float(farm.job.arrival - since), 0.0))


@inline
def time_needed(farm: Farm, server: int, uptime: float, starts: bool, as_drawn: bool) -> float:
    """Return how long from now a server needs to be up for so much longer.

    Unless the breakdowns are taken `as_drawn`, this is what a dispatcher expects: the rest of any
    repair, and then the server's usual share of time down.
    """
    return (
        _time_needed(farm, server, uptime, starts, as_drawn)
        if is_unreliable(farm, server)
        else uptime
    )


@extra(0.0, large=True)
def _time_needed(farm: Farm, server: int, uptime: float, starts: bool, as_drawn: bool) -> float:
    if as_drawn:
        return _time_ahead(farm, server, own_now(farm, server) + uptime, starts) - farm.job.arrival
    spec, repair = farm.servers[server], 0.0
    if (starts or uptime > 0) and is_down(farm, server):
        age = period_age(farm, server)
        repair = expected_down_left(farm.extras, spec.kind, age, slack_now(farm.job))
    return float(repair + uptime / spec.availability)


@extra(None)
def begin_paths(farm: Farm, server: int) -> None:
    """Give a server new breakdowns, for an episode that begins now."""
    if is_unreliable(farm, server):
        for cycle in _path(farm, server):
            cycles.begin_path(cycle, farm.job.key, server)
