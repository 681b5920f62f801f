"""Servers that break down.

Such a server has a clock of its own, its uptime, which stands still while it is down. Setups and
all disciplines run on that clock as they do elsewhere, and only starts and departures are turned
into the farm's time. A reliable server's own clock is the farm's.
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
    """Return what a server's own clock shows at a time, which is now or infinite."""
    return _uptime(farm, server, time) if is_unreliable(farm, server) else time


@inline
def own_now(farm: Farm, server: int) -> float:
    """Return what a server's own clock shows now."""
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
def time_served(farm: Farm, server: int, own: float, starts: bool) -> float:
    """Return the farm's time for a start or a departure in a line, which come in order."""
    return _time_served(farm, server, own, starts) if is_unreliable(farm, server) else own


@extra(0.0, large=True)
def _time_served(farm: Farm, server: int, own: float, starts: bool) -> float:
    served = _path(farm, server)[SERVED]
    return cycles.time_at(farm.extras, farm.servers[server], served, farm.job, own, starts)


@inline
def time_ahead(farm: Farm, server: int, own: float, starts: bool) -> float:
    """Return the farm's time for a start or a departure that is still to come, as drawn."""
    return _time_ahead(farm, server, own, starts) if is_unreliable(farm, server) else own


@extra(0.0, large=True)
def _time_ahead(farm: Farm, server: int, own: float, starts: bool) -> float:
    path = _path(farm, server)
    is_earlier = own <= path[AHEAD].uptime_before + slack(farm.job, path[AHEAD].begins)
    if is_earlier or path[AHEAD].begins < path[PRESENT].begins:
        path[AHEAD] = path[PRESENT]
    time = cycles.time_at(farm.extras, farm.servers[server], path[AHEAD], farm.job, own, starts)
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
def lasting(farm: Farm, server: int, own: float, starts: bool, as_drawn: bool) -> float:
    """Return how long from now it takes a server's own clock to go on by so much.

    A dispatcher expects the rest of a repair, and then the usual share of time down.
    """
    return _lasting(farm, server, own, starts, as_drawn) if is_unreliable(farm, server) else own


@extra(0.0, large=True)
def _lasting(farm: Farm, server: int, own: float, starts: bool, as_drawn: bool) -> float:
    if as_drawn:
        return _time_ahead(farm, server, own_now(farm, server) + own, starts) - farm.job.arrival
    spec, repair = farm.servers[server], 0.0
    if (starts or own > 0) and is_down(farm, server):
        age = period_age(farm, server)
        repair = expected_down_left(farm.extras, spec.kind, age, slack_now(farm.job))
    return float(repair + own / spec.availability)


@extra(None)
def begin_paths(farm: Farm, server: int) -> None:
    """Give a server new breakdowns, for an episode that begins now."""
    if is_unreliable(farm, server):
        for cycle in _path(farm, server):
            cycles.begin_path(cycle, farm.job.key, server)
