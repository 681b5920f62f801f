"""What a policy needs to see, and refusing one that needs more than a scenario shows."""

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
    asked = scenario.num_servers if Needs.QUEUES in needs else query.d if query else 0
    if limit is not None and asked > limit.d:
        raise NotApplicableError(
            f"{name} asks {asked:,} servers about each job, and this dispatcher may query only "
            f"{limit.d}. Choose a policy such as sed:d={limit.d}, or change the scenario's query."
        )
