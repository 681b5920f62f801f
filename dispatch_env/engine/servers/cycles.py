"""A server's sample path of up and down periods, which maps the farm's time to uptime and back.

A `Cycle` is one up period and the down period after it. Each period is drawn from a key, so the
path is the same whoever walks along it, and whenever.
"""

import numpy as np

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.state.extras import Extras, draw_for
from dispatch_env.engine.state.specs import ServerSpec
from dispatch_env.engine.state.storage import Cycle
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.clock import PreciseClock, can_tie, kahan_add, slack, slack_now


@inline
def begin_path(cycle: Cycle, key: np.uint64, server: int) -> None:
    """Put a cycle before the start of a path, on which the server is up at time 0."""
    cycle.key = randomness.hashed(randomness.hashed(key) + np.uint64(server))
    cycle.begins = cycle.fails = cycle.ends = cycle.uptime_before = cycle.uptime_after = 0.0
    cycle.carry = cycle.uptime_carry = 0.0


@subroutine
def _move_on(extras: Extras, spec: ServerSpec, cycle: Cycle, carries: bool) -> None:
    sampler = extras.features[0].first_period + 2 * spec.kind
    cycle.key += np.uint64(1)
    up, down = draw_for(extras, cycle.key, sampler, 0), draw_for(extras, cycle.key, sampler + 1, 0)
    cycle.begins, cycle.uptime_before = cycle.ends, cycle.uptime_after
    cycle.uptime_after, cycle.uptime_carry = kahan_add(
        carries, cycle.uptime_before, cycle.uptime_carry, up
    )
    cycle.fails, carry = kahan_add(carries, cycle.begins, cycle.carry, up)
    cycle.ends, cycle.carry = kahan_add(carries, cycle.fails, carry, down)


@inline
def uptime_at(extras: Extras, spec: ServerSpec, cycle: Cycle, clock: PreciseClock) -> float:
    """Move a cycle on to now, and return for how long the server has been up."""
    while cycle.ends <= clock.arrival + slack_now(clock):
        _move_on(extras, spec, cycle, can_tie(clock))
    return min(cycle.uptime_before + max(clock.arrival - cycle.begins, 0.0), cycle.uptime_after)


@inline
def time_at(
    extras: Extras, spec: ServerSpec, cycle: Cycle, clock: PreciseClock, uptime: float, starts: bool
) -> float:
    """Move a cycle on to an uptime, and return when work ends there, or when it starts there.

    The two differ where the server fails at that very point.
    """
    while cycle.uptime_after + slack(clock, cycle.fails) < uptime:
        _move_on(extras, spec, cycle, can_tie(clock))
    if starts and cycle.uptime_after <= uptime + slack(clock, cycle.fails):
        return cycle.ends
    return cycle.begins + (uptime - cycle.uptime_before)
