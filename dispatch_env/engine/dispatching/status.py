"""The state of a server as a policy may ask about it, and advancing a server in time.

Servers are advanced lazily: only when they need room or are asked about their jobs. With one core
the backlog needs no advancing, since it falls at rate 1 whatever the order of service.

Where setup times are random, the functions whose names begin with `actual` know the time that was
drawn. They are for the engine and for rewards. The others give what a dispatcher can expect. No
backlog or setup includes the time for which a server is down.

With estimates or an old view, `views` answers the dispatcher's questions instead.
"""

from dispatch_env.engine.compiling.jit import extra, hook, inline, varying
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.servers import fcfs, lines, scheduler
from dispatch_env.engine.servers.breakdowns import is_unreliable, own_now, own_time
from dispatch_env.engine.state.extras import draw_for, expected_setup_left
from dispatch_env.engine.state.farms import Farm, Farms
from dispatch_env.engine.state.storage import keeps_details
from dispatch_env.engine.streams.clock import as_decimal, can_tie, slack, slack_now


@extra(False)
def hides_sizes(farm: Farm | Farms) -> bool:
    """Return whether the dispatcher cannot see job sizes and backlogs."""
    return bool(farm.extras.features[0].hides_sizes)


@extra(False)
def hides_holding_costs(farm: Farm) -> bool:
    """Return whether the dispatcher cannot see holding costs, as when they would reveal sizes."""
    return bool(farm.extras.features[0].hides_holding_costs)


@extra(False)
def reorders(farm: Farm, server: int) -> bool:
    """Return whether a server's jobs can leave in another order than they came in."""
    return bool(farm.servers[server].reorders)


@extra(1)
def cores(farm: Farm, server: int) -> int:
    """Return the number of a server's cores."""
    return int(farm.servers[server].cores)


@inline
def speed(farm: Farm, server: int) -> float:
    """Return the speed of each of a server's cores."""
    return float(farm.servers[server].speed)


@inline
def service_time(farm: Farm, server: int) -> float:
    """Return the time that a core of a server would take to serve the arriving job."""
    return farm.job.size * size_factor(farm, server) / speed(farm, server)


@extra(1.0)
def size_factor(farm: Farm, server: int) -> float:
    """Return how many times its size the arriving job is at a server."""
    spec, extras = farm.servers[server], farm.extras
    if not spec.has_size_factors:
        return 1.0
    first = extras.features[0].first_factor + spec.kind * (len(extras.classes) - 1)
    return draw_for(extras, farm.job.key, first + farm.job.job_class, spec.number)


@hook
def queue_length(farm: Farm, server: int) -> int:
    """Return the number of jobs at a server, those in service included."""
    advance(farm, server, farm.job.arrival)
    queue = farm.queues[server]
    return int(queue.end - queue.head)


@hook
def holding_rate(farm: Farm, server: int) -> float:
    """Return the sum of the holding costs of a server's jobs. First ask for its `queue_length`."""
    return float(farm.queues[server].holding_rate)


@inline
def has_idle_core(farm: Farm, server: int) -> bool:
    """Return whether a server has fewer jobs than cores."""
    if cores(farm, server) > 1:
        return queue_length(farm, server) < cores(farm, server)
    return time_empty(farm, server) >= 0


@extra(False)
def is_full(farm: Farm, server: int) -> bool:
    """Return whether a server is at its capacity, so that a job sent there would be lost."""
    queue, capacity = farm.queues[server], farm.servers[server].capacity
    return bool(queue.end - queue.head >= capacity and queue_length(farm, server) >= capacity)


@varying(False)
def is_managed(farm: Farm | Farms) -> bool:
    """Return whether an autoscaler switches any of the farm's servers on and off."""
    return len(farm.extras.pool.managed) > 0


@varying(True)
def is_open(farm: Farm, server: int) -> bool:
    """Return whether a server may be sent jobs: it is held and ready, or it is not managed.

    Server 0 always is, since the first managed server is never released.
    """
    job = farm.job
    opens_at = farm.extras.pool.opens_at[unsigned(job.lane), unsigned(server)]
    return bool(opens_at <= job.arrival + slack_now(job))


@inline
def in_reach(farm: Farm) -> range:
    """Return the servers to scan. It leaves out the released ones at the end, which saves time."""
    return range(_reach(farm) if is_managed(farm) else len(farm.servers))


@varying(0)
def _reach(farm: Farm) -> int:
    return int(farm.extras.pool.controls[unsigned(farm.job.lane)].reach)


@inline
def is_available(farm: Farm, server: int) -> bool:
    """Return whether a server may be sent the arriving job, and has room for it."""
    return is_open(farm, server) and not is_full(farm, server)


@inline
def next_open(farm: Farm, server: int) -> int:
    """Return a server if it is open, and else the next one that is, going round to server 0."""
    while not is_open(farm, server):
        server = server + 1 if server + 1 < len(farm.servers) else 0
    return server


@hook
def backlog(farm: Farm, server: int) -> float:
    """Return a server's remaining setup time, plus its remaining work over its total speed."""
    if _is_waking_at_random(farm, server):
        work = actual_backlog(farm, server) - actual_setup_left(farm, server)
        return work + setup_left(farm, server)
    return actual_backlog(farm, server)


@inline
def actual_backlog(farm: Farm, server: int) -> float:
    """Return the backlog, with the setup time that was drawn."""
    if cores(farm, server) > 1:
        return _backlog_of_cores(farm, server)
    return _time_until(farm, server, done_at(farm, server))


@inline
def _time_until(farm: Farm, server: int, uptime: float) -> float:
    """Return how much longer a server must be up to reach an uptime, or 0 if it has."""
    left = max(uptime - own_now(farm, server), 0.0)
    return left * (left > slack_now(farm.job)) if can_tie(farm.job) else left  # without a branch


@inline
def done_at(farm: Farm, server: int) -> float:
    """Return the uptime at which a server of one core runs out of work."""
    empty_at: float = farm.queues[server].empty_at
    return _own_done_at(farm, server) if is_unreliable(farm, server) else empty_at


@extra(0.0)
def _own_done_at(farm: Farm, server: int) -> float:
    return float(farm.queues[server].done_at)


@extra(0.0, large=True)
def _backlog_of_cores(farm: Farm, server: int) -> float:
    advance(farm, server, farm.job.arrival)
    work = lines.work_left(lines.line_at(farm, server), own_now(farm, server))
    return actual_setup_left(farm, server) + work / cores(farm, server)


@extra(False)
def _is_waking_at_random(farm: Farm, server: int) -> bool:
    return bool(farm.servers[server].has_random_setup) and actual_setup_left(farm, server) > 0


@extra(0.0)
def actual_setup_left(farm: Farm, server: int) -> float:
    """Return the rest of the setup that a server is in. Plain farms have no use for it."""
    return _time_until(farm, server, farm.queues[server].ready_at)


@hook
def setup_left(farm: Farm, server: int) -> float:
    """Return how long a server's setup can be expected to go on. Plain farms have no use for it."""
    if _is_waking_at_random(farm, server):
        return _random_setup_left(farm, server)
    return actual_setup_left(farm, server)


@extra(0.0, large=True)
def _random_setup_left(farm: Farm, server: int) -> float:
    age = own_now(farm, server) - farm.queues[server].woke_at
    return expected_setup_left(farm.extras, farm.servers[server].kind, age, slack_now(farm.job))


@extra(0.0)
def _timeout(farm: Farm, server: int) -> float:
    return float(farm.servers[server].timeout)


@hook
def time_empty(farm: Farm, server: int) -> float:
    """Return for how long a server has been empty, or a negative number if it has jobs."""
    if cores(farm, server) > 1:
        advance(farm, server, farm.job.arrival)
    now, empty_at = farm.job.arrival, float(farm.queues[server].empty_at)
    if can_tie(farm.job):
        error, timeout = slack_now(farm.job), _timeout(farm, server)
        if abs(now - empty_at) <= error:
            return 0.0
        if timeout and abs(now - empty_at - timeout) <= error:
            return timeout
    return now - empty_at


@inline
def is_off(farm: Farm, server: int) -> bool:
    """Return whether a server is empty and past its timeout.

    A never-off server counts as off too when it is empty, but wakes at once and for free.
    """
    return time_empty(farm, server) >= _timeout(farm, server)


@inline
def idle_left(farm: Farm, server: int) -> float:
    """Return the time until an idle server switches off, or 0 if it is busy or off."""
    empty_for = time_empty(farm, server)
    left = max(_timeout(farm, server) - empty_for, 0.0) if empty_for >= 0 else 0.0
    return as_decimal(farm.job, left)


@inline
def setup_time(farm: Farm, server: int) -> float:
    """Return the mean setup that the arriving job would cause: none unless the server is off."""
    return float(farm.servers[server].setup * is_off(farm, server))


@inline
def actual_setup_time(farm: Farm, server: int) -> float:
    """Return the setup that the arriving job would cause, as drawn."""
    if _wakes_at_random(farm, server):
        return _drawn_setup(farm, server)
    return setup_time(farm, server)


@extra(False)
def _wakes_at_random(farm: Farm, server: int) -> bool:
    return bool(farm.servers[server].has_random_setup) and is_off(farm, server)


@extra(0.0)
def _drawn_setup(farm: Farm, server: int) -> float:
    return draw_for(farm.extras, farm.job.key, farm.servers[server].kind, server)


@inline
def added_work(farm: Farm, server: int) -> float:
    """Return how much the arriving job would add to a server's backlog."""
    return setup_time(farm, server) + service_time(farm, server) / cores(farm, server)


@hook
def advance(farm: Farm, server: int, time: float) -> None:
    """Let the jobs leave that a server has finished by `time`."""
    queue = farm.queues[server]
    head, error = queue.head, slack(farm.job, time)
    if reorders(farm, server):
        scheduler.serve_until(farm, server, own_time(farm, server, time), error)
    else:
        fcfs.serve_until(queue, farm.store, time + error)
    if keeps_details(farm.store):
        rate = queue.holding_rate
        for slot in range(unsigned(head), queue.head):
            rate -= farm.store.details[unsigned(slot)].holding_cost
        queue.holding_rate = rate if queue.head < queue.end else 0.0  # drops the rounding errors
