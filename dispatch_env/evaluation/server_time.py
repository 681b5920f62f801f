"""How long each server has been busy, idle, in setup and off.

A server that is down stays in the state that its running cost is charged for.
"""

import numpy as np

from dispatch_env.engine.compiling.jit import Kernel, extra, inline
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.dispatching.status import actual_backlog, advance, time_empty
from dispatch_env.engine.servers.breakdowns import is_unreliable, time_needed
from dispatch_env.engine.state.farms import Farm, Farms, VaryingFarms, farm_in
from dispatch_env.scenario.model import Scenario

STATES = ("busy", "idle", "setup", "off")
_BUSY, _IDLE, _SETUP, _OFF = range(4)


class InactiveTime(Record):
    """The time for which a server did not serve, up to the end of its latest setup.

    Only farms with extras keep it. On plain ones it follows from the work that was admitted.
    """

    idle: float
    setup: float
    off: float
    ready_at: float


@extra(None)
def tally_waking(farm: Farm, server: int, setup: float, inactive: Array) -> None:
    """Tally the idle and off time that the arriving job ends, and the setup that it causes."""
    own = inactive[unsigned(farm.job.lane), server]  # a busy server adds 0, which spares a branch
    idle, off = _idle_and_off(farm, server)
    if is_unreliable(farm, server) and setup > 0:
        setup = time_needed(farm, server, setup, False, True)
    own.idle += idle
    own.off += off
    own.setup += setup
    own.ready_at = max(own.ready_at, farm.job.arrival + setup)


@inline
def _idle_and_off(farm: Farm, server: int) -> tuple[float, float]:
    """Return for how long a server has been idle, and then off, since its last job left."""
    empty = max(time_empty(farm, server), 0.0)
    idle = min(empty, farm.servers[server].timeout)
    return idle, empty - idle


@extra(False)
def _read_inactive_time(farm: Farm, server: int, inactive: Array, times: Array) -> bool:
    own = inactive[farm.job.lane, server]
    idle, off = _idle_and_off(farm, server)
    times[_IDLE], times[_OFF] = own.idle + idle, own.off + off
    times[_SETUP] = own.setup - max(own.ready_at - farm.job.arrival, 0.0)
    return True


@inline
def _plain_setup_left(farm: Farm, server: int) -> float:
    """Return how long the first job at a server has yet to wait, which only a setup makes it."""
    advance(farm, server, farm.job.arrival)
    queue = farm.queues[server]
    if queue.head == queue.end:
        return 0.0
    return max(float(farm.store.details[unsigned(queue.head)].start - farm.job.arrival), 0.0)


@Kernel
def _read_clocks(farms: Farms, usage: Array, inactive: Array, clocks: Array) -> None:
    for lane in range(len(clocks)):
        farm = farm_in(farms, lane)
        for server in range(len(farm.servers)):
            times, used, now = clocks[lane, server], usage[lane, server], farm.job.arrival
            if not _read_inactive_time(farm, server, inactive, times):
                on = used.service_time + used.setup_time - actual_backlog(farm, server)
                times[_SETUP] = used.setup_time - _plain_setup_left(farm, server)
                times[_OFF] = now - on
            times[_BUSY] = now - times[_IDLE] - times[_SETUP] - times[_OFF]


def state_clocks(farms: Farms, usage: Array, inactive: Array) -> Array:
    """Return a clock for each server and state, which runs while the server is in that state.

    They are summed over the lanes. Only the difference of two readings has a meaning.
    """
    clocks = np.zeros((*usage.shape, len(STATES)))
    _read_clocks(farms, usage, inactive, clocks)
    if isinstance(farms, VaryingFarms):  # the engine takes a managed server for off when empty
        managed = farms.extras.pool.managed["server"]
        power, own = farms.extras.pool.power[:, managed], clocks[:, managed]
        own[..., _SETUP] = power["setup_time"]
        own[..., _IDLE] = power["on_time"] - power["setup_time"] - own[..., _BUSY]
        own[..., _OFF] = farms.jobs["arrival"][:, None] - power["on_time"]
        clocks[:, managed] = own
    return np.asarray(clocks.sum(axis=0))


def count_wake_ups(farms: Farms) -> int:
    """Return how often a managed server has been switched on, in all lanes together."""
    return int(farms.extras.pool.power["wake_ups"].sum()) if isinstance(farms, VaryingFarms) else 0


def time_shares(times: Array, scenario: Scenario) -> tuple[dict[str, float], ...]:
    """Return each server's shares of the times that it spent in the `STATES`."""
    times = np.maximum(times, 0.0)
    # The engine lets a never-off server switch off, and wake at once for free.
    kinds = scenario.servers
    stays_on = np.repeat([kind.power == "never-off" for kind in kinds], [k.count for k in kinds])
    times[stays_on, _IDLE] += times[stays_on, _OFF]
    times[stays_on, _OFF] = 0.0
    with np.errstate(invalid="ignore"):  # no time passes within one batch of arrivals
        shares = np.round(times / times.sum(axis=1, keepdims=True), 12)
    return tuple(dict(zip(STATES, row, strict=True)) for row in shares.tolist())
