"""The compiled loops of an evaluation: they take the transition, and keep the statistics."""

from typing import NamedTuple

from dispatch_env.engine.compiling.jit import Kernel, extra, implements, varying
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array, unsigned
from dispatch_env.engine.costs.impact import Timing
from dispatch_env.engine.dispatching.batches import bound_server, jobs_together
from dispatch_env.engine.dispatching.dedicated import Dedicated, Progress, has_dedicated_streams
from dispatch_env.engine.dispatching.status import is_full, is_managed, next_open, reorders
from dispatch_env.engine.dispatching.views import show_job, view_of
from dispatch_env.engine.rules import RuleData, ask, require_open
from dispatch_env.engine.scaling.ticks import is_tick_due
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams.jobs import JobSource
from dispatch_env.engine.transition import (
    admit_dedicated,
    count_time,
    dispatch,
    next_arrival,
    on_decision,
    on_forgetting,
    on_power_costs,
    on_time_passing,
    refresh_view,
    scale,
)
from dispatch_env.evaluation.statistics import (
    UNCOUNTED,
    Statistics,
    tally_admission,
    tally_arrival,
    tally_departures,
    tally_loss,
)

UNFINISHED, ASKING, STOPPED = -2, -3, -4

Sources = tuple[JobSource, Dedicated]


class Counting(NamedTuple):
    """The transition's account for one lane: it tallies each job under a label."""

    statistics: Statistics
    lane: int
    label: int


@implements(on_decision, Counting)
def _tally_decision(counting: Counting, farm: Farm, server: int, timing: Timing) -> int:
    statistics, lane, label = counting.statistics, unsigned(counting.lane), counting.label
    tally_arrival(farm, label, statistics)
    if is_full(farm, server):
        tally_loss(farm, server, label, statistics)
    else:
        tally_admission(farm, server, timing, label, statistics, statistics.usage[lane, server])
    return label


@implements(on_forgetting, Counting)
def _tally_departed(counting: Counting, farm: Farm, server: int) -> None:
    tally_departures(farm, server, farm.job.arrival, counting.statistics)


@implements(on_time_passing, Counting)
def _can_record(counting: Counting, farm: Farm, progress: Progress) -> bool:
    return not 0 < len(counting.statistics.dedicated_records) < -farm.job.index


@implements(on_power_costs, Counting)
def _tally_power(counting: Counting, farm: Farm, running: float, switching: float) -> None:
    if counting.label != UNCOUNTED:
        tally = counting.statistics.tallies[counting.label]
        tally.running += running
        tally.switching += switching


@varying(False)
def _has_stopped(farm: Farm) -> bool:
    return bool(farm.job.arrival >= farm.extras.pool.controls[unsigned(farm.job.lane)].stop_at)


@Kernel
def follow_rule(
    farms: Farms,
    sources: Sources,
    counting: Counting,
    rule_address: int,
    data: RuleData,
    jobs: int,
    server: int,
) -> tuple[int, int]:
    """Dispatch jobs in one lane, and return how many there was memory for.

    If it ran short, the server that was picked last is returned too. Pass it back as `server`, so
    that the rule is not asked twice about one job. In its place, UNFINISHED means that `catch_up`
    has yet to succeed, ASKING that a tick waits for its answer, and STOPPED that the lane's time is
    up. Otherwise both are NONE.
    """
    lane, (source, dedicated) = unsigned(counting.lane), sources
    farm = farm_in(farms, lane)
    question = refer((view_of(farm), data))
    for done in range(jobs):
        if _has_stopped(farm):
            return done, STOPPED
        if is_tick_due(farm) and not scale(farms, source, dedicated, lane, counting):
            return done, ASKING
        if server == NONE:
            server = bound_server(farm)
        if server == NONE:
            show_job(farm)
            server = ask(rule_address, question, len(farm.servers))
            require_open(farm, server)
        if not dispatch(farm, source, unsigned(server), 1, counting):
            return done, server
        next_arrival(farm, source, lane)
        is_bypassed = has_dedicated_streams(farm)
        if is_bypassed and not admit_dedicated(farms, source, dedicated, lane, counting):
            return done + 1, UNFINISHED
        if not is_tick_due(farm):
            refresh_view(farm, dedicated, counting)
        server = NONE
    return jobs, NONE


@Kernel
def follow_choices(
    farms: Farms,
    source: JobSource,
    statistics: Statistics,
    servers: Array,
    labels: Array,
    left: Array,
) -> bool:
    """Follow one decision in each lane that has any jobs `left`, as far as memory allows.

    A lane that is done has its server replaced by NONE, so that the same call can carry on.
    """
    for lane in range(len(servers)):
        farm = farm_in(farms, lane)
        if left[lane] and servers[lane] != NONE:
            if bound_server(farm) != NONE:  # the lane's count had run out within a batch
                servers[lane] = bound_server(farm)
            jobs = min(jobs_together(farm), left[lane])
            counting = Counting(statistics, lane, labels[lane])
            if not dispatch(farm, source, next_open(farm, servers[lane]), jobs, counting):
                return False
            next_arrival(farm, source, lane)
            left[lane] -= jobs
            servers[lane] = NONE
    return True


@Kernel
def catch_up(farms: Farms, sources: Sources, statistics: Statistics, labels: Array) -> bool:
    """Take phase 3 of the transition in every lane, as far as there are memory and answers."""
    is_done, (source, dedicated) = True, sources
    for lane in range(len(labels)):
        counting = Counting(statistics, lane, labels[lane])
        if not (is_managed(farms) or has_dedicated_streams(farms)):
            refresh_view(farm_in(farms, lane), dedicated, counting)
        elif not is_managed(farms):
            if not admit_dedicated(farms, source, dedicated, lane, counting):
                return False
        elif scale(farms, source, dedicated, lane, counting):
            count_time(farm_in(farms, lane), dedicated, counting)
        else:
            is_done = False
    return is_done


@Kernel
def tally_all_departures(farms: Farms, statistics: Statistics, times: Array) -> int:
    """Tally the jobs that have left each lane by its time.

    Returns how many counted jobs are still at servers where later ones could overtake them.
    """
    exposed = 0
    for lane in range(len(farms.jobs)):
        farm = farm_in(farms, lane)
        for server in range(len(farms.servers)):
            tally_departures(farm, server, times[lane], statistics)
            exposed += _exposed(farm, server)
    return exposed


@extra(0)
def _exposed(farm: Farm, server: int) -> int:
    queue, exposed = farm.queues[server], 0
    if reorders(farm, server):
        for slot in range(queue.first, queue.first + queue.end - queue.head):
            exposed += farm.extras.present[slot].label != UNCOUNTED
    return exposed
