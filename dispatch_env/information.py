"""What a scenario shows its dispatcher, and refusing a policy that needs to see more."""

from enum import Flag, auto

from dispatch_env.errors import NotApplicableError
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.querying import Query


class Needs(Flag):
    """What a policy looks at, besides the arrival times and its own decisions."""

    NOTHING = 0
    SIZES = auto()  # of jobs, or of backlogs
    CLASS = auto()  # of the arriving job
    QUERIED = auto()  # the queues of a few servers
    QUEUES = auto()  # those of all servers
    BREAKDOWNS = auto()
    BACKLOGS = SIZES | QUEUES


def has_old_view(scenario: Scenario) -> bool:
    """Return whether the dispatcher sees the servers as they were some time ago."""
    return bool(scenario.dispatcher.refresh)


def has_imperfect_view(scenario: Scenario) -> bool:
    """Return whether what the dispatcher sees can be wrong, as estimates and old views can."""
    return scenario.sees_estimates or has_old_view(scenario)


def ranks_by_estimates(scenario: Scenario) -> bool:
    """Return whether any server ranks its jobs by their estimates."""
    return any(kind.ranks_by == "estimates" for kind in scenario.servers)


def uses_estimates(scenario: Scenario) -> bool:
    """Return whether the dispatcher or any server goes by estimates."""
    return scenario.sees_estimates or ranks_by_estimates(scenario)


def sees_single_jobs(scenario: Scenario) -> bool:
    """Return whether the dispatcher sees each job at a server. An old view has only totals."""
    return scenario.sees_sizes and not has_old_view(scenario)


def shows_work(scenario: Scenario) -> bool:
    """Return whether an autoscaler is told the work in the farm, which takes the true sizes."""
    return scenario.dispatcher.sees == "sizes"


def with_sizes_seen(scenario: Scenario) -> Scenario:
    """Return the scenario with sizes in place of estimates, for the dispatcher and the servers."""
    sees = "sizes" if scenario.sees_estimates else scenario.dispatcher.sees
    dispatcher = scenario.dispatcher.model_copy(update={"sees": sees})
    servers = tuple(kind.model_copy(update={"ranks_by": "sizes"}) for kind in scenario.servers)
    return scenario.model_copy(update={"dispatcher": dispatcher, "servers": servers})


def with_exact_information(scenario: Scenario) -> Scenario:
    """Return the scenario without estimates or an old view. If it has neither, that is itself."""
    if not (uses_estimates(scenario) or has_old_view(scenario)):
        return scenario
    exact = with_sizes_seen(scenario)
    dispatcher = exact.dispatcher.model_copy(update={"refresh": None, "remembers": False})
    return exact.model_copy(update={"dispatcher": dispatcher})


def require(name: str, needs: Needs, scenario: Scenario, query: Query | None = None) -> None:
    """Raise `NotApplicableError` unless a scenario's dispatcher sees what a policy needs.

    `query` is the policy's own query, if it has one. It may not be larger than the scenario's.
    """
    dispatcher, limit = scenario.dispatcher, scenario.dispatcher.query
    if Needs.SIZES in needs and not scenario.sees_sizes:
        seen, other = ("only counts", "jsq or fpi") if scenario.sees_queues else ("nothing", "aa")
        raise NotApplicableError(
            f"{name} needs sizes or backlogs, and this dispatcher sees {seen}. "
            f'Choose a policy such as {"jsq:d=2" if limit else other}, or set sees = "sizes".'
        )
    if needs & (Needs.CLASS | Needs.QUERIED | Needs.QUEUES) and not scenario.sees_queues:
        raise NotApplicableError(
            f"{name} needs {'job classes' if Needs.CLASS in needs else 'queue lengths'}, and this "
            'dispatcher sees nothing. Choose a policy such as sg or aa, or set sees = "counts".'
        )
    if Needs.BREAKDOWNS in needs and not scenario.sees_breakdowns:
        raise NotApplicableError(
            f"{name} needs to see breakdowns, and this dispatcher sees {dispatcher.sees}. "
            "Use breakdowns=sample, or set sees_breakdowns = true."
        )
    if Needs.BREAKDOWNS in needs and has_old_view(scenario):
        raise NotApplicableError(
            f"{name} needs to see breakdowns as they happen, and this dispatcher's view is old. "
            "Use breakdowns=sample, or remove refresh."
        )
    asked = scenario.num_servers if Needs.QUEUES in needs else query.d if query else 0
    if limit is not None and asked > limit.d:
        raise NotApplicableError(
            f"{name} asks {asked:,} servers about each job, and this dispatcher may query only "
            f"{limit.d}. Choose a policy such as sed:d={limit.d}, or change the scenario's query."
        )
