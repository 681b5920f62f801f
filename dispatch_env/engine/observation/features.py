"""Writing the observation that an agent sees, and which server each of its actions means."""

import math

import numpy as np

from dispatch_env.engine.compiling.jit import extra, imperfect, inline
from dispatch_env.engine.compiling.record import Array, Record, unsigned
from dispatch_env.engine.costs.impact import expected_timing, impact
from dispatch_env.engine.costs.job_costs import penalty
from dispatch_env.engine.dispatching.batches import jobs_in_batch
from dispatch_env.engine.dispatching.information import (
    choice,
    hides_queues,
    presumed_backlog,
    query_size,
    sent_load,
    time_since_sent,
)
from dispatch_env.engine.dispatching.status import (
    backlog,
    hides_sizes,
    holding_rate,
    idle_left,
    is_full,
    is_managed,
    is_off,
    is_open,
    queue_length,
    service_time,
)
from dispatch_env.engine.dispatching.views import show_job, view_age, view_of
from dispatch_env.engine.servers.breakdowns import is_down, period_age
from dispatch_env.engine.state.farms import Farm, Farms, farm_in
from dispatch_env.engine.state.specs import NONE
from dispatch_env.engine.streams.clock import is_longer, tolerance

LARGEST = 1e38  # within float32
_F = np.float32
_ROOT_HALF_BITS = _F(math.sqrt(0.5)).view(np.int32)


class Layout(Record):
    """Which features there are, and the factors that make them scale-free."""

    scaled: bool
    sort_servers: bool
    shows_off: bool
    shows_jobs: bool
    shows_full: bool
    shows_idle: bool
    shows_service: bool
    shows_holding: bool
    shows_order: bool
    shows_holding_behind: bool
    shows_decisions: bool
    shows_down: bool
    shows_period_age: bool
    shows_speed: bool
    shows_kind: bool
    shows_closed: bool
    shows_holding_cost: bool
    shows_penalties: bool
    shows_batch: bool
    shows_deadline: bool
    shown_classes: int
    age_column: int  # or 0 if the view is never old
    first_job_column: int
    per_time: float
    per_size: float
    per_holding_cost: float
    per_gap: float
    per_age: float
    per_speed: float
    per_kind: float


@inline
def observe_all(
    farms: Farms, layout: Layout, shown: Array, observations: Array, lanes: range
) -> None:
    """Write the finished observations of some lanes. Most farms need only the second loop."""
    _show_jobs(farms, lanes)
    if layout.sort_servers or query_size(farms):
        for lane in lanes:
            _arrange(view_of(farm_in(farms, lane)), layout, shown[lane])
    for lane in lanes:
        _observe_work(view_of(farm_in(farms, lane)), layout, shown[lane], observations[lane])
    if hides_sizes(farms) or observations.shape[1] > shown.shape[1] + 1:
        for lane in lanes:
            _observe_more(view_of(farm_in(farms, lane)), layout, shown[lane], observations[lane])
    rescale(layout, observations[lanes.start : lanes.stop])


@imperfect(None)
def _show_jobs(farms: Farms, lanes: range) -> None:
    for lane in lanes:
        show_job(farm_in(farms, lane))


@inline
def observe(farm: Farm, layout: Layout, shown: Array, out: Array) -> None:
    """Write one observation to `out`, where `rescale` finishes it.

    `shown` holds the server at each position. It is updated here if servers are queried or sorted.
    """
    _arrange(farm, layout, shown)
    _observe_work(farm, layout, shown, out)
    _observe_more(farm, layout, shown, out)


@inline
def _arrange(farm: Farm, layout: Layout, shown: Array) -> None:
    if query_size(farm):
        _show_query(farm, layout, shown)
    elif layout.sort_servers:
        sort_identical(farm, farm.servers, shown)


@inline
def _observe_work(farm: Farm, layout: Layout, shown: Array, out: Array) -> None:
    """Write the backlogs, which come first, and the job's size."""
    if not hides_sizes(farm):
        for position in range(len(shown)):
            out[position] = min(backlog(farm, unsigned(shown[position])) * layout.per_time, LARGEST)
        out[unsigned(layout.first_job_column)] = min(farm.job.size * layout.per_size, LARGEST)


@inline
def _observe_more(farm: Farm, layout: Layout, shown: Array, out: Array) -> None:
    servers, job = len(shown), farm.job
    column = 0 if hides_sizes(farm) else servers
    if layout.shows_off:
        for position in range(servers):
            out[column + position] = _must_wake(farm, unsigned(shown[position]))
        column += servers
    if layout.shows_jobs:
        for position in range(servers):
            out[column + position] = queue_length(farm, unsigned(shown[position]))
        column += servers
    _observe_queues(farm, layout, shown, out, column)
    column = unsigned(layout.first_job_column + (not hides_sizes(farm)))
    if layout.shows_holding_cost:
        out[column] = min(job.holding_cost * layout.per_holding_cost, LARGEST)
        column += 1
    for job_class in range(layout.shown_classes):
        out[column + job_class] = job_class == job.job_class
    _observe_arrival(farm, layout, out, column + layout.shown_classes)
    _observe_age(farm, layout, out)


@imperfect(None)
def _observe_age(farm: Farm, layout: Layout, out: Array) -> None:
    if layout.age_column:
        out[layout.age_column] = min(view_age(farm) * layout.per_age, LARGEST)


@inline
def _must_wake(farm: Farm, server: int) -> bool:
    spec = farm.servers[server]
    return bool(is_off(farm, server) & (spec.setup + spec.switch_cost > 0))


@extra(None, large=True)
def _observe_queues(farm: Farm, layout: Layout, shown: Array, out: Array, first: int) -> None:
    """Write the servers' other features from column `first` on."""
    servers = len(shown)
    for position in range(servers):
        server, features, written = shown[position], out[first + position :: servers], 0
        if layout.shows_full:
            written = _put(features, written, 1.0 * is_full(farm, server))
        if layout.shows_idle:
            written = _put(features, written, idle_left(farm, server) * layout.per_time)
        if layout.shows_service:
            written = _put(features, written, service_time(farm, server) * layout.per_time)
        if layout.shows_holding:
            rate = holding_rate(farm, server)
            written = _put(features, written, rate * layout.per_holding_cost)
        if layout.shows_order:
            timing = expected_timing(farm, server)
            added = impact(farm, server, timing)
            sojourn, service = added.own_sojourn, timing.service
            written = _put(features, written, (sojourn - service) * layout.per_time)
            written = _put(features, written, (added.time_in_system - sojourn) / service)
            if layout.shows_holding_behind:
                others = (added.holding_cost - farm.job.holding_cost * sojourn) / service
                written = _put(features, written, others * layout.per_holding_cost)
        if layout.shows_decisions:
            written = _put(features, written, presumed_backlog(farm, server) * layout.per_time)
            written = _put(features, written, sent_load(farm, server))
            written = _put(features, written, time_since_sent(farm, server) * layout.per_time)
        if layout.shows_down:
            written = _put(features, written, 1.0 * is_down(farm, server))
        if layout.shows_period_age:
            written = _put(features, written, period_age(farm, server) * layout.per_time)
        spec = farm.servers[server]
        if layout.shows_speed:
            written = _put(features, written, spec.speed * spec.cores * layout.per_speed)
        if layout.shows_kind:
            written = _put(features, written, spec.kind * layout.per_kind)
        if is_managed(farm):
            written = _put(features, written, 1.0 - is_open(farm, server))


@extra(None)
def _observe_arrival(farm: Farm, layout: Layout, out: Array, column: int) -> None:
    for index in range(len(farm.deadlines)):
        deadline = farm.deadlines[index]
        if deadline.is_random and layout.shows_penalties:
            applies = deadline.job_class == farm.job.job_class
            unit = deadline.cost if layout.scaled and deadline.cost else 1.0
            column = _put(out, column, penalty(farm, index, farm.job.key) * applies / unit)
    if layout.shows_decisions:
        column = _put(out, column, farm.job.gap * layout.per_gap)
    if layout.shows_batch:
        column = _put(out, column, float(jobs_in_batch(farm)))
    if layout.shows_deadline:
        own = farm.job.deadline
        _put(out, column, own * layout.per_time if own < math.inf else 0.0)


@inline
def _put(features: Array, index: int, quantity: float) -> int:
    features[index] = min(max(quantity, 0.0), LARGEST)
    return index + 1


@inline
def rescale(layout: Layout, observations: Array) -> None:
    """Turn each quantity q of scaled observations into log₂(1 + q), which leaves flags as they are.

    It is a pass of its own over the whole batch, so that it compiles to vector instructions.
    """
    if layout.scaled:
        features = observations.flat
        for index in range(observations.size):
            features[index] = _log2(_F(1) + features[index])


@inline
def _log2(x: np.float32) -> np.float32:
    """Return log₂ x to float32's precision. The C library's cannot be vectorised."""
    bits = _F(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)  # from √½ to √2
    s = (mantissa - _F(1)) / (mantissa + _F(1))
    atanh = s * (_F(1) + s * s * (_F(1 / 3) + s * s * (_F(1 / 5) + s * s * _F(1 / 7))))
    return _F(_F(exponent) + _F(2 / math.log(2)) * atanh)


@inline
def sort_identical(farm: Farm, servers: Array, shown: Array) -> None:
    """Order identical servers by occupancy, then by number, within the positions that they hold.

    `servers` says which are identical. It is an insertion sort, since the order of the step before
    is nearly right.
    """
    for first in range(len(shown)):
        position, server = first, shown[first]
        occupancy, before = _occupancy(farm, server), servers[position].previous_identical
        while before != NONE and _is_busier(farm, shown[before], occupancy, shown[before] > server):
            shown[position] = shown[before]
            position, before = before, servers[before].previous_identical
        shown[position] = server


@extra(None, large=True)
def _show_query(farm: Farm, layout: Layout, shown: Array) -> None:
    """Show the queried servers as drawn, or sorted by kind and then by occupancy."""
    for first in range(len(shown)):
        position, server = first, choice(farm, first)
        while layout.sort_servers and position and _precedes(farm, server, shown[position - 1]):
            shown[position] = shown[position - 1]
            position -= 1
        shown[position] = server


@inline
def _precedes(farm: Farm, server: int, other: int) -> bool:
    kind, other_kind = farm.servers[server].kind, farm.servers[other].kind
    if kind != other_kind:
        return bool(kind < other_kind)
    return _is_busier(farm, other, _occupancy(farm, server), False)


@inline
def _is_busier(farm: Farm, server: int, occupancy: float, if_equal: bool) -> bool:
    own = _occupancy(farm, server)
    if hides_sizes(farm) and not hides_queues(farm):  # counts are exact
        return if_equal if own == occupancy else own > occupancy
    return is_longer(own, occupancy, tolerance(farm.job, 0.0), if_equal)


@inline
def _occupancy(farm: Farm, server: int) -> float:
    """Return what servers are sorted by: the backlog, or as much of it as the dispatcher sees."""
    if hides_queues(farm):
        return presumed_backlog(farm, server)
    return float(queue_length(farm, server)) if hides_sizes(farm) else backlog(farm, server)
