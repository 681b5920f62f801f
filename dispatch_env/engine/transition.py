"""The one transition: from a decision to the next job that needs one.

The envs and `evaluate` both take it, in these three phases:

1. `dispatch` sends the arriving job to its server, and the rest of a whole batch after it.
2. `next_arrival` replaces that job by the next one, which moves the clock on.
3. `admit_dedicated` lets in the jobs that bypassed the dispatcher in the meantime. On a farm with
   managed servers, `scale` lets the autoscaler take the decisions that fell due instead. Where
   the view is old, `refresh_view` takes its turn among those events, or stands alone.

They are separate so that a vector env can take all its lanes through one phase before the next,
which is faster than one long pass. Compiled code cannot allocate, so a phase that runs out of
memory returns False. The caller then grows the farm's storage and calls the same phase again. In
the same way, `scale` returns False when it needs the answer of an autoscaler that is not compiled.

The drivers differ only in what they count. Each passes an `account`, a named tuple of its own,
and registers for that type what the hooks below do.
"""

from typing import Any

from dispatch_env.engine.compiling.jit import extra, hook, imperfect, inline, varying
from dispatch_env.engine.costs.impact import Timing, actual_timing
from dispatch_env.engine.dispatching.admission import enqueue, has_room
from dispatch_env.engine.dispatching.batches import (
    begin_batch,
    continue_batch,
    jobs_in_batch,
    jobs_together,
    stretch_gap,
)
from dispatch_env.engine.dispatching.dedicated import Dedicated, Progress, next_dedicated_job
from dispatch_env.engine.dispatching.information import note_decision
from dispatch_env.engine.dispatching.reports import (
    at_refresh,
    is_refresh_due,
    note_arrival,
    remember_decision,
    take_reports,
)
from dispatch_env.engine.dispatching.status import is_full
from dispatch_env.engine.scaling.power import meter
from dispatch_env.engine.scaling.ticks import ask_autoscaler, follow_answer, is_tick_due
from dispatch_env.engine.state.farms import Farm, Farms, farm_in, seen_by
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.state.storage import needs_room
from dispatch_env.engine.streams.jobs import JobSource, next_job


@hook
def on_decision(account: Any, farm: Farm, server: int, timing: Timing) -> int:
    """Count a job that is about to join a server, or to be lost there. Return a label for it."""
    return 0


@hook
def on_forgetting(account: Any, farm: Farm, server: int) -> None:
    """Count the jobs that have left a server, before the engine reuses their memory."""


@hook
def on_time_passing(account: Any, farm: Farm, progress: Progress) -> bool:
    """Count the time until `farm.job`, in phase 3. Return whether there is memory to go on."""
    return True


@hook
def on_power_costs(account: Any, farm: Farm, running: float, switching: float) -> None:
    """Count what it has cost to keep managed servers on, and to switch them on."""


@inline
def dispatch(farm: Farm, source: JobSource, server: int, jobs: int, account: Any) -> bool:
    """Send the arriving job to a server, or so many jobs of its batch. A full server loses them."""
    if needs_room(farm.queues[server], jobs_together(farm)):
        on_forgetting(account, farm, server)
        if not has_room(farm, server):
            return False
    while True:
        timing = actual_timing(farm, server)
        label = on_decision(account, farm, server, timing)
        note_decision(farm, server)
        remember_decision(farm, server)
        if not is_full(farm, server):
            enqueue(farm, server, timing.setup, (timing.service, timing.service), label)
        if jobs <= 1:
            return True
        continue_batch(farm, source)
        jobs -= 1


@inline
def next_arrival(farm: Farm, source: JobSource, lane: int) -> bool:
    """Replace the arriving job by the next, and return whether that passed the end of the trace."""
    if jobs_in_batch(farm) > 1:
        continue_batch(farm, source)
        return False
    since = farm.job.arrival
    wrapped = next_job(source, lane, farm.job)
    stretch_gap(farm, since)
    note_arrival(farm)
    begin_batch(farm, source, farm.job.arrival - since, False)
    return wrapped


@imperfect(None)
def refresh_view(farm: Farm, dedicated: Dedicated, account: Any) -> None:
    """Let the servers report, if a refresh comes before `farm.job` or at the same instant."""
    if is_refresh_due(farm):
        then = at_refresh(farm)
        on_time_passing(account, then, dedicated.progress[farm.job.lane])
        take_reports(then)


@extra(True, large=True)
def admit_dedicated(
    farms: Farms, source: JobSource, dedicated: Dedicated, lane: int, account: Any
) -> bool:
    """Admit the dedicated jobs that arrive before a lane's next job, as far as memory allows."""
    progress, job = dedicated.progress[lane], dedicated.jobs[lane]
    while True:
        is_due = job.arrival <= farms.jobs[lane].arrival
        farm = seen_by(farms, lane, job if is_due else farms.jobs[lane])
        refresh_view(farm, dedicated, account)
        if not on_time_passing(account, farm, progress):
            return False
        if not is_due:
            return True
        if not dispatch(farm, source, progress.server, 1, account):
            return False
        next_dedicated_job(farms, source, dedicated, lane)


@varying(True, large=True)
def scale(farms: Farms, source: JobSource, dedicated: Dedicated, lane: int, account: Any) -> bool:
    """Take the ticks that are due before a lane's next job, as far as there are answers."""
    pool, job = farms.extras.pool, farms.jobs[lane]
    control, tick = pool.controls[lane], pool.ticks[lane]
    while is_tick_due(farm_in(farms, lane)):
        tick.arrival = min(control.next_tick, job.arrival)
        farm = seen_by(farms, lane, tick)
        if not control.is_asking:
            count_time(farm, dedicated, account)
            ask_autoscaler(farm, source, job.index)
        if control.answer == NONE:
            return False
        on_power_costs(account, farm, 0.0, follow_answer(farm))
    refresh_view(farm_in(farms, lane), dedicated, account)
    return True


@varying(None)
def count_time(farm: Farm, dedicated: Dedicated, account: Any) -> None:
    """Count the time until `farm.job` on a farm with managed servers. No tick may be due before."""
    refresh_view(farm, dedicated, account)
    on_time_passing(account, farm, dedicated.progress[farm.job.lane])
    on_power_costs(account, farm, meter(farm), 0.0)
