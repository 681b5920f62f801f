"""Holding and releasing managed servers, and metering what it costs to have them on.

A server is on while it is held, in its setup or has jobs. Nothing happens at the moment when a
released one goes off, since that moment follows from its queue when it is next metered.
"""

import math

from dispatch_env.engine.compiling.jit import inline, varying
from dispatch_env.engine.dispatching.status import time_empty
from dispatch_env.engine.state.extras import draw_for
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.pool import ManagedSpec
from dispatch_env.engine.streams.clock import slack_now


@varying(0.0, large=True)
def hold(farm: Farm, count: int) -> float:
    """Hold the first `count` managed servers from now on, and return the switch costs of that."""
    pool, lane, now = farm.extras.pool, farm.job.lane, farm.job.arrival
    control, switch_costs = pool.controls[lane], 0.0
    for spec in pool.managed[count : control.held]:
        pool.opens_at[lane, spec.server] = math.inf
    for spec in pool.managed[control.held : count]:
        power = pool.power[lane, spec.server]
        is_in_setup = power.ready_at > now + slack_now(farm.job)
        if not is_in_setup and time_empty(farm, spec.server) >= 0:
            power.ready_at, power.wake_ups = now + _setup(farm, spec), power.wake_ups + 1
            switch_costs += spec.switch_cost
        pool.opens_at[lane, spec.server] = power.ready_at
    control.held = count
    control.reach = max(pool.managed[count - 1].server + 1, pool.spec[0].least_reach)
    return switch_costs


@inline
def _setup(farm: Farm, spec: ManagedSpec) -> float:
    if spec.has_random_setup:
        return draw_for(farm.extras, farm.job.key, farm.servers[spec.server].kind, spec.server)
    return spec.setup


@varying(0.0, large=True)
def meter(farm: Farm) -> float:
    """Bring the managed servers' times up to now, and return what being on has cost meanwhile.

    That leaves out what jobs add by keeping a server busy, and its standing cost.
    """
    pool, lane, now = farm.extras.pool, farm.job.lane, farm.job.arrival
    since, cost = pool.controls[lane].metered_until, 0.0
    for spec in pool.managed:
        power, on_until = pool.power[lane, spec.server], now
        if pool.opens_at[lane, spec.server] == math.inf:
            on_until = min(max(power.ready_at, now - time_empty(farm, spec.server)), now)
        if on_until > since:
            in_setup = max(min(power.ready_at, now) - since, 0.0)
            power.on_time += on_until - since
            power.setup_time += in_setup
            cost += spec.on_cost * (on_until - since)
            cost += farm.servers[spec.server].busy_cost * in_setup
    pool.controls[lane].metered_until = max(now, since)
    return cost
