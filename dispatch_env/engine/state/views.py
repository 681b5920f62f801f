"""The arrays of a farm whose dispatcher may be misinformed, by estimates or by an old view.

Such a dispatcher's rule is never handed the farm itself. It gets a stand-in, whose job is a copy
with the estimate for its size, and whose `information` is a `View`. For that class, each question
about a server has another body, which `dispatching/views.py` gives.
"""

from typing import Any, NamedTuple

import numpy as np

from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.information import has_old_view, uses_estimates
from dispatch_env.scenario.model import Scenario


class ViewState(Record):
    """How a lane's dispatcher is informed, and where its refreshes have got to."""

    shows_estimates: bool
    estimates_holding_costs: bool
    remembers: bool
    is_due: bool  # whether the servers have yet to report at the latest refresh
    refresh: float  # the time between refreshes, or 0
    next_refresh: float


class Report(Record):
    """A server's totals at the latest refresh, with any jobs that the dispatcher remembers."""

    backlog: float
    jobs: int
    time_empty: float
    setup_left: float
    holding_rate: float
    period_age: float
    is_down: bool
    has_line: bool  # in a fresh view, whether its line has been copied for the job with this key
    key: np.uint64


class Information(NamedTuple):
    """What the dispatchers of all lanes have been told.

    Attributes:
        states: A `ViewState` for each lane.
        reports: For each lane and server, its `Report`.
        refreshes: For each lane, a job that stands for its latest refresh, to see the farm then.
        jobs: For each lane, the arriving job as it is shown.
        queues: For each lane and server, the queue of the dispatcher's copy of its line.
        calibration: Empty, unless a rule has put its table here to correct the estimates.
    """

    states: Array
    reports: Array
    refreshes: Array
    jobs: Array
    queues: Array
    calibration: Array


class View(NamedTuple):
    """What lies behind a dispatcher's stand-in for a farm: the parts of it that were replaced."""

    servers: Array
    queues: Array
    job: Any
    information: Information


def is_imperfect(scenario: Scenario) -> bool:
    """Return whether a scenario needs `Information`."""
    return uses_estimates(scenario) or has_old_view(scenario)


def build_information(scenario: Scenario, jobs: Array, queues: Array) -> Information:
    """Return the information of farms with these blank jobs and queues."""
    has_slowdown = any(job.holding_cost == "slowdown" for job in scenario.jobs)
    state = {
        "shows_estimates": scenario.sees_estimates,
        "estimates_holding_costs": scenario.sees_estimates and has_slowdown,
        "remembers": scenario.dispatcher.remembers and has_old_view(scenario),
        "refresh": scenario.dispatcher.refresh or 0.0,
    }
    return Information(
        states=np.repeat(ViewState.array([state]), len(jobs)),
        reports=Report.zeros(*queues.shape),
        refreshes=jobs.copy(),
        jobs=jobs.copy(),
        queues=queues.copy(),
        calibration=np.zeros(0),
    )
