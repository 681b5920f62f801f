"""What a compiled policy may ask about the farm. See `compile_policy`.

Every function takes the `farm` that the policy was handed, and most take a server's number. They
run only in compiled code. Times are in the scenario's units. A question about what the scenario
does not show its dispatcher raises `NotApplicableError`.
"""

from dispatch_env.engine import rules
from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.costs import accounting
from dispatch_env.engine.dispatching import batches, information, status
from dispatch_env.engine.observation import inspection
from dispatch_env.engine.servers import breakdowns
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.streams import clock
from dispatch_env.errors import NotApplicableError

__all__ = [
    "backlog",
    "batch",
    "choice",
    "holding_cost",
    "immediate_cost",
    "is_down",
    "is_full",
    "job_class",
    "job_index",
    "now",
    "num_choices",
    "num_servers",
    "queue_length",
    "random",
    "remaining",
    "service_time",
    "setup_time",
    "size",
    "speed",
]


@inline
def _known(farm: Farm, server: int) -> int:
    if not 0 <= server < len(farm.servers):
        raise IndexError("the policy asked about a server that does not exist")
    return server


@inline
def _shown(farm: Farm, server: int) -> int:
    if information.query_size(farm) and not _is_queried(farm, _known(farm, server)):
        raise NotApplicableError(
            "the policy asked about a server outside this job's query. "
            "Keep to those that view.choice gives, or remove the scenario's query."
        )
    return _known(farm, server)


@extra(True, large=True)
def _is_queried(farm: Farm, server: int) -> bool:
    found = False
    for position in range(information.query_size(farm)):
        found |= information.choice(farm, position) == server
    return found


@inline
def _require_counts(farm: Farm) -> None:
    if information.hides_queues(farm):
        raise NotApplicableError(
            "the policy asked about a queue or the job, and this dispatcher sees nothing. "
            'Keep to now, batch and its own memory, or set sees = "counts".'
        )


@inline
def _require_sizes(farm: Farm) -> None:
    _require_counts(farm)
    if status.hides_sizes(farm):
        raise NotApplicableError(
            "the policy asked about sizes, and this dispatcher sees only counts. "
            'Use queue_length, or set sees = "sizes".'
        )


@inline
def _counted(farm: Farm, server: int) -> int:
    _require_counts(farm)
    return _shown(farm, server)


@inline
def _seen(farm: Farm, server: int) -> int:
    _require_sizes(farm)
    return _shown(farm, server)


@inline
def num_choices(farm: Farm) -> int:
    """Return the number of servers that the dispatcher sees: those of its query, or all."""
    return information.num_choices(farm)


@inline
def choice(farm: Farm, position: int) -> int:
    """Return one of those servers. A query's are drawn for each job, in random order."""
    if not 0 <= position < num_choices(farm):
        raise IndexError("the policy asked for a position that is not below num_choices")
    return information.choice(farm, position)


@inline
def batch(farm: Farm) -> int:
    """Return how many jobs of the arriving one's batch are still to be placed, with itself."""
    return batches.jobs_in_batch(farm)


@inline
def num_servers(farm: Farm) -> int:
    """Return the number of servers."""
    return len(farm.servers)


@inline
def now(farm: Farm) -> float:
    """Return the time since the episode began."""
    return clock.as_decimal(farm.job, farm.job.arrival)


@inline
def job_index(farm: Farm) -> int:
    """Return the number of jobs that were dispatched before this one."""
    return farm.job.index


@inline
def job_class(farm: Farm) -> int:
    """Return the arriving job's class."""
    _require_counts(farm)
    return farm.job.job_class


@inline
def size(farm: Farm) -> float:
    """Return the arriving job's size."""
    _require_sizes(farm)
    return farm.job.size


@inline
def holding_cost(farm: Farm) -> float:
    """Return the arriving job's holding cost per unit time."""
    if status.hides_holding_costs(farm):
        _require_sizes(farm)
    return farm.job.holding_cost


@inline
def random(farm: Farm) -> float:
    """Return a number that is uniform on (0, 1): one for each job, however often it is asked."""
    return rules.coin(farm.job)


@inline
def speed(farm: Farm, server: int) -> float:
    """Return the speed of each of a server's cores."""
    return status.speed(farm, _known(farm, server))


@inline
def queue_length(farm: Farm, server: int) -> int:
    """Return the number of jobs at a server, those in service included."""
    return status.queue_length(farm, _counted(farm, server))


@inline
def is_full(farm: Farm, server: int) -> bool:
    """Return whether a server is at its capacity."""
    return status.is_full(farm, _counted(farm, server))


@inline
def is_down(farm: Farm, server: int) -> bool:
    """Return whether a server is broken down."""
    if information.hides_breakdowns(farm):
        raise NotApplicableError(
            "the policy asked about breakdowns, and this dispatcher sees nothing. "
            "Set sees_breakdowns = true."
        )
    return breakdowns.is_down(farm, _shown(farm, server))


@inline
def setup_time(farm: Farm, server: int) -> float:
    """Return the mean setup that the arriving job would cause: 0 unless the server is off."""
    return status.setup_time(farm, _counted(farm, server))


@inline
def backlog(farm: Farm, server: int) -> float:
    """Return a server's remaining setup time, plus its remaining work over its total speed."""
    return clock.as_decimal(farm.job, status.backlog(farm, _seen(farm, server)))


@inline
def service_time(farm: Farm, server: int) -> float:
    """Return the time that a server would take to serve the arriving job alone."""
    return status.service_time(farm, _seen(farm, server))


@inline
def immediate_cost(farm: Farm, server: int) -> float:
    """Return what the arriving job would add to all costs at a server, if no job came again."""
    return accounting.total(accounting.immediate_cost(farm, _seen(farm, server)))


@inline
def remaining(farm: Farm, server: int, position: int) -> float:
    """Return the service time left of a server's job, counted from 0 in the order of service.

    Any setup that is left counts towards job 0.
    """
    if not 0 <= position < queue_length(farm, _seen(farm, server)):
        raise IndexError("the policy asked about a job that does not exist")
    return inspection.remaining(farm, server, position)
