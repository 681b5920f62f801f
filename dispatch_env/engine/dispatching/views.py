"""The dispatcher's view of a farm with estimates or an old view, and its answers to each question.

Rules and observations are given `view_of(farm)`, after `show_job(farm)`. On other farms both
compile to nothing. A view's own queues hold nothing true, so a question that has no body here
cannot give anything away. An old view answers from the servers' reports. A fresh one asks the farm
behind it, and for a server that reorders it keeps a copy of the line as it is believed to be.
"""

from collections.abc import Callable
from typing import Any

from dispatch_env.engine.compiling.jit import (
    extra,
    hook,
    imperfect,
    implements,
    inline,
    macro,
    macro_hook,
)
from dispatch_env.engine.compiling.pointers import copy_fields
from dispatch_env.engine.compiling.record import unsigned
from dispatch_env.engine.dispatching import estimates, information, status
from dispatch_env.engine.dispatching.estimates import state_of
from dispatch_env.engine.dispatching.reports import time_empty_at
from dispatch_env.engine.servers import breakdowns, heap, lines
from dispatch_env.engine.state.farms import Farm, Farms, with_parts
from dispatch_env.engine.state.views import Information, Report, View
from dispatch_env.engine.streams.clock import as_decimal, slack_now

_UNSORTED = 2**30  # changes to a line


@macro_hook
def view_of(farm: Farm) -> Farm:
    """Return the farm as its dispatcher is shown it. It stays valid from job to job."""
    return farm


@implements(view_of, Information)
def _stand_in(farm: Farm) -> Farm:
    told, lane = farm.information, farm.job.lane
    view = View(farm.servers, farm.queues, farm.job, told)
    return with_parts(farm, farm.servers, told.queues[lane], told.jobs[lane], view)


def first_view(farms: Farms) -> Farm:
    """Return in Python what `view_of` gives for the first lane, for a rule to be compiled for."""
    in_lane = {"queues": farms.queues[0], "job": farms.jobs[0], "arena": farms.arenas[0]}
    farm = Farm(*((farms._asdict() | in_lane)[field] for field in Farm._fields))
    if farm.information is None:
        return farm
    return farm._replace(information=View(farm.servers, farm.queues, farm.job, farm.information))


@imperfect(None)
def show_job(farm: Farm) -> None:
    """Put the arriving job into the farm's view."""
    told, job, lane = farm.information, farm.job, unsigned(farm.job.lane)
    shown, state = told.jobs[lane], state_of(farm)
    copy_fields(shown, job)
    if state.shows_estimates:
        shown.size, shown.holding_cost = job.estimate, job.estimated_holding_cost
    if state.refresh:
        age = job.arrival - told.refreshes[lane].arrival
        shown.age = as_decimal(job, age) if age > slack_now(job) else 0.0


@macro
def actual(farm: Farm) -> Farm:
    """Return the farm behind a view. Its servers go by their `number`."""
    view = farm.information
    return with_parts(farm, view.servers, view.queues, view.job, view.information)


@macro
def _report(farm: Farm, server: int) -> Report:
    reports = farm.information.information.reports
    report: Report = reports[unsigned(farm.job.lane), number(farm, server)]
    return report


@inline
def number(farm: Farm, server: int) -> int:
    """Return a server's place in the whole farm, of which a rule may be shown only a part."""
    return unsigned(farm.servers[server].number)


@imperfect(False)
def is_old(farm: Farm) -> bool:
    """Return whether the dispatcher sees the servers as they were at the last refresh."""
    return state_of(actual(farm)).refresh > 0


@imperfect(False)
def remembers(farm: Farm) -> bool:
    """Return whether an old view includes the dispatcher's own decisions since the refresh."""
    return state_of(actual(farm)).remembers


@imperfect(0.0)
def view_age(farm: Farm) -> float:
    """Return the time since the last refresh, or 0 if the view is never old."""
    return farm.job.age


@imperfect(0.0)
def refreshed_at(farm: Farm) -> float:
    """Return the time of the last refresh."""
    return float(farm.information.information.refreshes[unsigned(farm.job.lane)].arrival)


@hook
def shows_estimates(farm: Farm) -> bool:
    """Return whether this is a view whose sizes are estimates."""
    return False


@implements(shows_estimates, View)
def _shows_estimates(farm: Farm) -> bool:
    return state_of(actual(farm)).shows_estimates


@implements(status.reorders, View)
def _reorders(farm: Farm, server: int) -> bool:
    """A report has only totals, so in an old view every server looks like one plain queue."""
    return bool(farm.servers[server].reorders) and not is_old(farm)


@implements(status.backlog, View)
def _backlog(farm: Farm, server: int) -> float:
    if not is_old(farm):
        return estimates.believed_backlog(actual(farm), number(farm, server))
    report, behind = _report(farm, server), actual(farm)
    if len(behind.information.calibration) and report.jobs:
        work, place = report.backlog - report.setup_left, number(farm, server)
        return report.setup_left + estimates.calibrated_total(behind, place, work, report.jobs)
    return report.backlog


@implements(status.queue_length, View)
def _queue_length(farm: Farm, server: int) -> int:
    if is_old(farm):
        return _report(farm, server).jobs
    return status.queue_length(actual(farm), number(farm, server))


@implements(status.is_full, View)
def _is_full(farm: Farm, server: int) -> bool:
    if is_old(farm):
        return bool(_report(farm, server).jobs >= farm.servers[server].capacity)
    return status.is_full(actual(farm), number(farm, server))


@implements(status.time_empty, View)
def _time_empty(farm: Farm, server: int) -> float:
    if is_old(farm):
        return _report(farm, server).time_empty
    time = status.time_empty(actual(farm), number(farm, server))
    return time if time >= 0 else time_empty_at(0.0)


def _answer(question: Callable[..., Any], field: str, fresh: Callable[..., Any]) -> None:
    """Answer a question by a field of the server's report, or else from the farm itself."""

    def answer(farm: Farm, server: int) -> Any:
        if is_old(farm):
            return _report(farm, server)[field]  # type: ignore[index]
        return fresh(actual(farm), number(farm, server))

    implements(question, View)(answer)


def _pass_on(question: Callable[..., Any]) -> None:
    """Let the farm itself answer a question about the dispatcher's own decisions."""

    def answer(farm: Farm, server: int) -> Any:
        return question(actual(farm), number(farm, server))

    implements(question, View)(answer)


_answer(status.setup_left, "setup_left", status.setup_left)
_answer(status.holding_rate, "holding_rate", estimates.believed_holding_rate)
_answer(breakdowns.is_down, "is_down", breakdowns.is_down)
_answer(breakdowns.period_age, "period_age", breakdowns.period_age)
_pass_on(information.presumed_backlog)
_pass_on(information.sent_load)
_pass_on(information.time_since_sent)


@imperfect(None)
def show_line(farm: Farm, server: int) -> None:
    """Let a view's line be read. On the farm itself, asking for the server's backlog does that."""
    status.advance(farm, server, farm.job.arrival)


@implements(status.advance, View)
def _advance(farm: Farm, server: int, time: float) -> None:
    """Bring the copy of a server's line up to now."""
    if status.reorders(farm, server) and not status.hides_sizes(farm):
        report, is_calibrated = _report(farm, server), len(actual(farm).information.calibration) > 0
        if is_calibrated or not report.has_line or report.key != farm.job.key:
            _copy_line(farm, server)
            report.has_line, report.key = not is_calibrated, farm.job.key


@extra(None, large=True)
def _copy_line(farm: Farm, server: int) -> None:
    behind, place = actual(farm), number(farm, server)
    status.advance(behind, place, farm.job.arrival)
    true, now = lines.line_at(behind, place), breakdowns.own_now(behind, place)
    queue, count = farm.queues[server], lines.line_length(true)
    queue.first = queue.head = true.queue.first + len(farm.extras.present) // 2
    queue.end, queue.serial, queue.ready_at = (
        queue.head + count,
        true.queue.serial,
        true.queue.ready_at,
    )
    queue.clock, queue.last_done, queue.changes = now, 0.0, _UNSORTED
    line = lines.line_at(farm, server)
    for position in range(count):
        line.jobs[position] = true.jobs[position]
        job, left = line.jobs[position], lines.remaining_in_line(true, position, now)
        if shows_estimates(farm):
            received = estimates.received_in(true, position, now)
            left = estimates.believed_left(behind, job, received)
            job.service, job.holding_cost = received + left, job.estimated_holding_cost
        job.remaining, job.rank, job.rank_error, job.carry = left, left, 0.0, 0.0
        queue.last_done = max(queue.last_done, left)
        if not lines.shares(line):
            lines.set_rank(line, job, left)
    lines.rank_front(line, farm.extras.spare, now)
    if lines.can_preempt(line, now):  # the true order would tell of the true sizes
        heap.sort(line.jobs[:count], farm.extras.spare, False)
    lines.put_in_order(line, farm.extras.spare, now)
