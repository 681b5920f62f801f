"""The compiled loops that dispatch jobs and keep the books."""

import math

from dispatch_env.engine.costs import running_commitment
from dispatch_env.engine.farm import added_work, admit, has_room, service_time
from dispatch_env.engine.jit import Kernel, inline
from dispatch_env.engine.record import Array, unsigned
from dispatch_env.engine.rules import Own, ask
from dispatch_env.engine.state import NONE, Farm, Farms, farm_in
from dispatch_env.engine.storage import is_full
from dispatch_env.engine.workload import Workload, next_job
from dispatch_env.evaluation.books import UNCOUNTED, Books, settle


@Kernel
def follow_rule(
    farms: Farms,
    workload: Workload,
    books: Books,
    rule_address: int,
    own: Own,
    jobs: int,
    label: int,
    server: int,
) -> tuple[int, int]:
    """Dispatch jobs in the only lane, and return how many there was memory for.

    If it ran short, the server that was picked last is returned too. Pass it back as `server`, so
    that the rule is not asked twice about one job. Otherwise both are NONE.
    """
    farm = farm_in(farms, 0)
    for done in range(jobs):
        if server == NONE:
            server = ask(rule_address, farm, own)
        if not _prepare(farm, unsigned(server), books):
            return done, server
        _dispatch(farm, workload, 0, unsigned(server), label, books)
        server = NONE
    return jobs, NONE


@Kernel
def follow_choices(
    farms: Farms, workload: Workload, books: Books, servers: Array, labels: Array, left: Array
) -> bool:
    """Dispatch one job in each lane that has any `left`, or none at all if memory is short."""
    for lane in range(len(servers)):
        if left[lane] and not _prepare(farm_in(farms, lane), servers[lane], books):
            return False
    for lane in range(len(servers)):
        if left[lane]:
            _dispatch(farm_in(farms, lane), workload, lane, servers[lane], labels[lane], books)
            left[lane] -= 1
    return True


@Kernel
def drain(farms: Farms, books: Books) -> None:
    """Follow every job to its departure.

    Under FCFS no later job can delay one that is present, so the arrivals may stop at once.
    """
    for lane in range(len(farms.jobs)):
        for server in range(len(farms.servers)):
            settle(farm_in(farms, lane), server, math.inf, books)


@inline
def _prepare(farm: Farm, server: int, books: Books) -> bool:
    """Make room at a server, having entered the jobs that it is about to forget."""
    if is_full(farm.queues[server]):
        settle(farm, server, farm.job.arrival, books)
    return has_room(farm, server)


@inline
def _dispatch(
    farm: Farm, workload: Workload, lane: int, server: int, label: int, books: Books
) -> None:
    usage = books.usage[lane, server]
    usage.service_time += service_time(farm, server)
    usage.squared_work += added_work(farm, server) ** 2
    if label != UNCOUNTED:
        books.tallies[unsigned(label)].running += running_commitment(farm, server)
    admit(farm, server, label)
    next_job(workload, lane, farm.job)
