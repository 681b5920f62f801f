"""What a compiled policy may ask about the farm. See `compile_policy`.

Every function takes the `farm` that the policy was handed, and most take a server's number. They
run only in compiled code, so call them from the function that you pass to `compile_policy`. Times
are in the scenario's units. A question about something that the scenario does not show its
dispatcher raises `NotApplicableError`. Where it sees estimates or an old view, so do these
functions.
"""

from dispatch_env.engine import rules
from dispatch_env.engine.compiling.jit import extra, inline
from dispatch_env.engine.costs import accounting
from dispatch_env.engine.dispatching import batches, information, status, views
from dispatch_env.engine.observation import inspection
from dispatch_env.engine.servers import breakdowns
from dispatch_env.engine.state.farms import Farm
from dispatch_env.engine.streams import clock
from dispatch_env.errors import NotApplicableError

__all__ = [
    "age",
    "backlog",
    "batch",
    "choice",
    "holding_cost",
    "immediate_cost",
    "is_down",
    "is_full",
    "is_open",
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
        raise IndexError("the policy asked about a server that does not exist. Check its number.")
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
    """Return the number of servers that the dispatcher sees: the d of its query, or else all.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def in_turn(farm, parameters, memory):
        ...     return view.choice(farm, view.job_index(farm) % view.num_choices(farm))
        >>> simulate("two-servers", compile_policy(in_turn), jobs=4)["server"].tolist()
        [0, 1, 0, 1]
    """
    return information.num_choices(farm)


@inline
def choice(farm: Farm, position: int) -> int:
    """Return the number of one of the servers that the dispatcher sees for this job.

    A query's servers are drawn anew for each job, and come in random order. Without a query, the
    server at position i is server i.

    Args:
        farm: The farm that the policy was handed.
        position: A number from 0 to `num_choices(farm) - 1`.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def better_of_two(farm, parameters, memory):
        ...     one, other = view.choice(farm, 0), view.choice(farm, 1)
        ...     return one if view.backlog(farm, one) <= view.backlog(farm, other) else other
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"backlogs": [3.0, 0.5]})
        >>> compile_policy(better_of_two).act(env)
        1
    """
    if not 0 <= position < num_choices(farm):
        raise IndexError("the policy asked for a position that is not below num_choices")
    return information.choice(farm, position)


@inline
def batch(farm: Farm) -> int:
    """Return how many jobs of the arriving job's batch are still to be placed, with itself.

    It is 1 for a job that arrives alone.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def batches_apart(farm, parameters, memory):
        ...     return 1 if view.batch(farm) > 1 else 0
        >>> simulate("two-servers", compile_policy(batches_apart), jobs=4)["server"].tolist()
        [0, 0, 0, 0]
    """
    return batches.jobs_in_batch(farm)


@inline
def num_servers(farm: Farm) -> int:
    """Return the number of servers in the farm.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def last_server(farm, parameters, memory):
        ...     return view.num_servers(farm) - 1
        >>> simulate("two-servers", compile_policy(last_server), jobs=4)["server"].tolist()
        [1, 1, 1, 1]
    """
    return len(farm.servers)


@inline
def now(farm: Farm) -> float:
    """Return the time since the episode began, at which the job has just arrived.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def in_shifts(farm, parameters, memory):
        ...     return int(view.now(farm) // 100) % 2  # the servers take turns of 100 time units
        >>> simulate("two-servers", compile_policy(in_shifts), jobs=4)["server"].tolist()
        [0, 0, 0, 0]
    """
    return clock.as_decimal(farm.job, farm.job.arrival)


@inline
def age(farm: Farm) -> float:
    """Return the time since the view was last refreshed, or 0 if the scenario has no `refresh`.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def while_fresh(farm, parameters, memory):
        ...     return 0 if view.age(farm) < 1.0 else 1
        >>> simulate("two-servers", compile_policy(while_fresh), jobs=4)["server"].tolist()
        [0, 0, 0, 0]
    """
    return views.view_age(farm)


@inline
def job_index(farm: Farm) -> int:
    """Return the number of jobs that were dispatched before this one in the episode.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def round_robin(farm, parameters, memory):
        ...     return view.job_index(farm) % 2
        >>> simulate("two-servers", compile_policy(round_robin), jobs=4)["server"].tolist()
        [0, 1, 0, 1]
    """
    return farm.job.index


@inline
def job_class(farm: Farm) -> int:
    """Return the number of the arriving job's class, from 0.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def by_class(farm, parameters, memory):
        ...     return view.job_class(farm) % 2
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"job_class": 0})
        >>> compile_policy(by_class).act(env)
        0
    """
    _require_counts(farm)
    return farm.job.job_class


@inline
def size(farm: Farm) -> float:
    """Return the arriving job's size, which is the work that it brings.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def by_size(farm, parameters, memory):
        ...     return 0 if view.size(farm) < 1.5 else 1
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"size": 4.0})
        >>> compile_policy(by_size).act(env)
        1
    """
    _require_sizes(farm)
    return farm.job.size


@inline
def holding_cost(farm: Farm) -> float:
    """Return what the arriving job costs per unit time, until it leaves.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def express_server(farm, parameters, memory):
        ...     return 1 if view.holding_cost(farm) > 5 else 0
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"holding_cost": 10.0})
        >>> compile_policy(express_server).act(env)
        1
    """
    if status.hides_holding_costs(farm):
        _require_sizes(farm)
    return farm.job.holding_cost


@inline
def random(farm: Farm) -> float:
    """Return a random number that is uniform on (0, 1).

    There is one such number for each job, however often it is asked for. The run's seed fixes it.

    Args:
        farm: The farm that the policy was handed.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def random_split(farm, parameters, memory):
        ...     return 0 if view.random(farm) < 0.5 else 1
        >>> servers = simulate("two-servers", compile_policy(random_split))["server"]
        >>> round(float(servers.mean()), 1)
        0.5
    """
    return rules.coin(farm.job)


@inline
def speed(farm: Farm, server: int) -> float:
    """Return the speed of each of a server's cores.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def fastest(farm, parameters, memory):
        ...     return 0 if view.speed(farm, 0) >= view.speed(farm, 1) else 1
        >>> simulate("slow-server", compile_policy(fastest), jobs=4)["server"].tolist()
        [0, 0, 0, 0]
    """
    return status.speed(farm, _known(farm, server))


@inline
def queue_length(farm: Farm, server: int) -> int:
    """Return the number of jobs at a server, those in service included.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def shortest_queue(farm, parameters, memory):
        ...     return 0 if view.queue_length(farm, 0) <= view.queue_length(farm, 1) else 1
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"queues": [[0.1, 0.1], [5.0]]})
        >>> compile_policy(shortest_queue).act(env)
        1
    """
    return status.queue_length(farm, _counted(farm, server))


@inline
def is_full(farm: Farm, server: int) -> bool:
    """Return whether a server is at its capacity, so that a job sent there would be lost.

    A server without a capacity is never full.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def overflow(farm, parameters, memory):
        ...     return 1 if view.is_full(farm, 0) else 0
        >>> simulate("two-servers", compile_policy(overflow), jobs=4)["server"].tolist()
        [0, 0, 0, 0]
    """
    return status.is_full(farm, _counted(farm, server))


@inline
def is_open(farm: Farm, server: int) -> bool:
    """Return whether a server may be sent jobs. A managed one may while it is held and ready.

    A server that is not managed always may, and so does server 0. Every dispatcher sees this.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def last_open(farm, parameters, memory):
        ...     server = view.num_servers(farm) - 1
        ...     while not view.is_open(farm, server):
        ...         server -= 1
        ...     return server
        >>> policy = compile_policy(last_open)
        >>> simulate("daily-cycle", policy, autoscaler="fixed:n=18", jobs=3)["server"].tolist()
        [17, 17, 17]
    """
    return status.is_open(farm, _known(farm, server))


@inline
def is_down(farm: Farm, server: int) -> bool:
    """Return whether a server is broken down. A server without breakdowns never is.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def fail_over(farm, parameters, memory):
        ...     return 1 if view.is_down(farm, 0) else 0
        >>> simulate("two-servers", compile_policy(fail_over), jobs=4)["server"].tolist()
        [0, 0, 0, 0]
    """
    if information.hides_breakdowns(farm):
        raise NotApplicableError(
            "the policy asked about breakdowns, and this dispatcher sees nothing. "
            "Set sees_breakdowns = true."
        )
    return breakdowns.is_down(farm, _shown(farm, server))


@inline
def setup_time(farm: Farm, server: int) -> float:
    """Return the mean setup time that the arriving job would cause: 0 unless the server is off.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def let_it_sleep(farm, parameters, memory):
        ...     return 0 if view.setup_time(farm, 0) <= view.setup_time(farm, 1) else 1
        >>> env = DispatchEnv("setup-delay")
        >>> _ = env.reset(seed=0, options={"backlogs": [0.0, 3.0]})
        >>> compile_policy(let_it_sleep).act(env)
        1
    """
    return status.setup_time(farm, _counted(farm, server))


@inline
def backlog(farm: Farm, server: int) -> float:
    """Return a server's remaining setup time, plus its remaining work over its total speed.

    For a server of one core, that is the time until it is empty if no job comes and it does not
    break down.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def least_work(farm, parameters, memory):
        ...     return 0 if view.backlog(farm, 0) <= view.backlog(farm, 1) else 1
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"backlogs": [3.0, 0.5]})
        >>> compile_policy(least_work).act(env)
        1
    """
    return clock.as_decimal(farm.job, status.backlog(farm, _seen(farm, server)))


@inline
def service_time(farm: Farm, server: int) -> float:
    """Return the time that a server would take to serve the arriving job alone.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def soonest_done(farm, parameters, memory):
        ...     fast = view.backlog(farm, 0) + view.service_time(farm, 0)
        ...     slow = view.backlog(farm, 1) + view.service_time(farm, 1)
        ...     return 0 if fast <= slow else 1
        >>> env = DispatchEnv("slow-server")
        >>> _ = env.reset(seed=0, options={"backlogs": [1.0, 0.0], "size": 2.0})
        >>> compile_policy(soonest_done).act(env)
        0
    """
    return status.service_time(farm, _seen(farm, server))


@inline
def immediate_cost(farm: Farm, server: int) -> float:
    """Return what the arriving job would add to all costs at a server, if no job came again.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def myopic(farm, parameters, memory):
        ...     return 0 if view.immediate_cost(farm, 0) <= view.immediate_cost(farm, 1) else 1
        >>> env = DispatchEnv("setup-delay")
        >>> _ = env.reset(seed=0, options={"backlogs": [0.0, 3.0]})
        >>> compile_policy(myopic).act(env)
        1
    """
    return accounting.total(accounting.immediate_cost(farm, _seen(farm, server)))


@inline
def remaining(farm: Farm, server: int, position: int) -> float:
    """Return the service time that one of a server's jobs has left.

    Any setup time that is left counts towards the job at position 0.

    Args:
        farm: The farm that the policy was handed.
        server: The number of a server, from 0.
        position: The job's place in the order of service, from 0 to `queue_length - 1`.

    Example:
        >>> from dispatch_env import DispatchEnv, compile_policy, view
        >>> def next_to_finish(farm, parameters, memory):
        ...     return 0 if view.remaining(farm, 0, 0) <= view.remaining(farm, 1, 0) else 1
        >>> env = DispatchEnv("two-servers")
        >>> _ = env.reset(seed=0, options={"queues": [[2.0], [0.5, 9.0]]})
        >>> compile_policy(next_to_finish).act(env)
        1
    """
    if views.is_old(farm):
        raise NotApplicableError(
            "the policy asked about a single job, and an old view has only each server's totals. "
            "Use backlog and queue_length, or remove refresh."
        )
    if not 0 <= position < queue_length(farm, _seen(farm, server)):
        raise IndexError("the policy asked about a job that does not exist. Check queue_length.")
    return inspection.remaining(farm, server, position)
