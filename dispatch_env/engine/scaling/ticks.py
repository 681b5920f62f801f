"""The steps of a tick, at which an autoscaler decides. `transition.scale` takes them in order."""

from dispatch_env.engine.compiling.jit import inline, varying
from dispatch_env.engine.compiling.pointers import call, refer
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.dispatching.status import is_managed
from dispatch_env.engine.rules import RuleData
from dispatch_env.engine.scaling.monitoring import foresee, read_metrics
from dispatch_env.engine.scaling.power import hold
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.state.pool import MetricsRecord
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams import randomness
from dispatch_env.engine.streams.clock import slack_now
from dispatch_env.engine.streams.jobs import JobSource
from dispatch_env.errors import InputError


@varying(None)
def begin_scaling(farm: Farm, source: JobSource) -> None:
    """Begin an episode with every managed server held and ready, and with a tick due at time 0."""
    if not is_managed(farm):
        return
    pool, job = farm.extras.pool, farm.job
    control, tick = pool.controls[job.lane], pool.ticks[job.lane]
    control.next_tick = control.metered_until = 0.0
    control.ticks = control.jobs_before = 0
    control.held, control.reach, control.is_asking = len(pool.managed), len(farm.servers), False
    control.start = farm.extras.modulator.phases[job.lane].start
    if len(source.trace_arrivals):
        control.start = source.trace_positions[job.lane].origin
    tick.arrival, tick.origin, tick.key = 0.0, job.origin, ~job.key
    for spec in pool.managed:
        power = pool.power[job.lane, spec.server]
        pool.opens_at[job.lane, spec.server] = power.ready_at = power.unserved = 0.0
        power.on_time = power.setup_time = 0.0
        power.wake_ups = 0
    for word in range(pool.memory.shape[1]):
        pool.memory[job.lane, word] = 0.0


@varying(False)
def is_tick_due(farm: Farm) -> bool:
    """Return whether the autoscaler decides before the arriving job, or at the same instant."""
    job = farm.job
    next_tick = farm.extras.pool.controls[unsigned(job.lane)].next_tick
    return bool(next_tick <= job.arrival + slack_now(job))


@varying(None, large=True)
def ask_autoscaler(farm: Farm, source: JobSource, arrived: int) -> None:
    """Read the metrics of the tick that is `farm.job`, and get a compiled autoscaler's answer."""
    pool, lane = farm.extras.pool, farm.job.lane
    spec, control = pool.spec[0], pool.controls[lane]
    read_metrics(farm, arrived)
    if spec.foresight:
        foresee(farm, source)
    control.is_asking, control.answer = True, NONE
    if spec.address:
        data = RuleData(pool.parameters, pool.table, pool.memory[lane])
        control.answer = ask_scaling_rule(spec.address, pool.metrics[lane], data)


@inline
def ask_scaling_rule(address: int, metrics: MetricsRecord, data: RuleData) -> int:
    """Return how many servers a compiled autoscaler wants held, which must be possible."""
    servers = metrics.servers  # a user's rule could write to it
    count: int = call(address, refer((metrics, data)))
    if not 1 <= count <= servers:
        raise InputError(
            "the autoscaler returned a number that is out of range. "
            "Return a whole number of servers from 1 to metrics.servers."
        )
    return count


@varying(0.0)
def follow_answer(farm: Farm) -> float:
    """End the tick that is `farm.job` by holding the servers, and return their switch costs."""
    pool, tick = farm.extras.pool, farm.job
    control = pool.controls[tick.lane]
    tick.key = randomness.hashed(tick.key)  # for random setups
    switch_costs = hold(farm, control.answer)
    control.is_asking, control.ticks = False, control.ticks + 1
    control.next_tick = control.ticks * pool.spec[0].interval
    return switch_costs
