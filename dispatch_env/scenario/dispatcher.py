"""The `[dispatcher]` table of a scenario: what the dispatcher can observe."""

from typing import Literal, Self

from pydantic import StrictBool, model_validator

from dispatch_env.scenario.querying import Query
from dispatch_env.scenario.table import NonNegative, Table


class Dispatcher(Table):
    """What the dispatcher can observe when it picks a server for a job.

    Attributes:
        sees: "sizes" shows it the work at each server and the arriving job's size. "estimates"
            shows it the same, with each job's estimate in place of its size. "counts" shows it only
            how many jobs each server has. With "nothing" it knows only when jobs arrive, and where
            it has sent them.
        query: Limits what it sees to a few servers, which are drawn anew for each job.
        sees_breakdowns: Shows a dispatcher that sees nothing else which servers are down. The
            others always see that.
        refresh: Shows it the servers as they were at the last multiple of this time. The default,
            like 0, shows them as they are now.
        remembers: Whether the jobs that it has sent since that time are added to what it sees.

    Example:
        >>> from dispatch_env import Dispatcher, Query, load_scenario
        >>> tables = dict(load_scenario("ten-servers"))
        >>> tables["dispatcher"] = Dispatcher(sees="counts", query=Query(d=2))
        >>> scenario = load_scenario(tables)
        >>> scenario.sees_sizes, scenario.num_choices
        (False, 2)
    """

    sees: Literal["sizes", "estimates", "counts", "nothing"] = "sizes"
    query: Query | None = None
    sees_breakdowns: StrictBool = False
    refresh: NonNegative | None = None
    remembers: StrictBool = False

    @model_validator(mode="after")
    def _check_query(self) -> Self:
        if self.query is not None and self.sees == "nothing":
            raise ValueError(
                'a dispatcher that sees "nothing" learns nothing from a query. Remove the query, '
                'or set sees = "counts".'
            )
        return self

    @model_validator(mode="after")
    def _check_refresh(self) -> Self:
        if self.remembers and self.refresh is None:
            raise ValueError(
                "remembers adds the dispatcher's own decisions to an old view, and this view is "
                "never old. Give a time such as refresh = 2.0, or remove remembers."
            )
        if self.refresh is not None and self.sees == "nothing":
            raise ValueError(
                'a dispatcher that sees "nothing" has no view to refresh. Remove refresh, or set '
                'sees = "counts".'
            )
        return self
