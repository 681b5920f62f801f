"""The generalist's rule: the inputs of each server, and the choice of the least score.

A server's score is its prior, plus the network's output within bounds, plus a share of its wait
that is too small to matter until that is far above the usual. So no weights can let one queue grow
for ever while another server has less to do.
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from dispatch_agents.generalist.constants import (
    SIZE_KNOTS,
    DeadlineConstants,
    FarmConstants,
    ServerConstants,
)
from dispatch_agents.networks import dense
from dispatch_env.engine.api import (
    LARGEST,
    Array,
    Farm,
    Layout,
    Record,
    Rule,
    RuleData,
    backlog,
    choice,
    cores,
    idle_left,
    immediate_cost,
    inline,
    is_available,
    is_longer,
    is_off,
    next_open,
    num_choices,
    rescale,
    rule,
    section,
    service_time,
    setup_time,
    tolerance,
    total,
    unsigned,
)

if TYPE_CHECKING:
    Single = float
else:
    Single = np.float32

_LARGEST_OUTPUT, _DICE_FACTOR = 8.0, 1.5


class Inputs(Record):
    """The network's inputs for one server. It takes log₂(1 + q) of each quantity q."""

    prior: Single  # the wait and half of the service, and more at a server that is surplus
    wait: Single  # the backlog, with any setup that the job would cause
    after: Single  # the backlog with the job
    service: Single
    distance: Single  # from its wait to the next longer one
    lead: Single  # by how much its backlog with the job would exceed that
    rank: Single  # the share of the capacity that is awake, and has a shorter wait
    cost: Single  # the job's immediate cost, above the least of any server
    admission: Single  # likewise, with what it would add for later jobs
    banded: Single  # likewise, if those were split by size, with the smallest to the first rank
    mismatch: Single  # how far the job's `size_level` is from that server's band of sizes
    overflow: Single  # its backlog with the job, over a threshold for its rank, as Dice has
    is_first_fit: Single  # whether it is the first by rank to stay under that threshold
    late: Single  # the part of the immediate cost that is for deadlines
    slack: Single  # the time by which the job would meet its tightest deadline
    pressure: Single  # what it would add in later jobs' deadline costs
    is_asleep: Single
    is_idle: Single
    idle_time: Single  # the share of its timeout that has run
    speed: Single  # these are its `ServerConstants`
    capacity_before: Single
    worth: Single
    surplus: Single
    setup: Single
    timeout: Single
    idle_cost: Single
    wake_cost: Single
    energy: Single
    size: Single  # these are the same for all servers
    size_level: Single  # the share of the work that is in smaller jobs
    holding_cost: Single
    least_wait: Single
    mean_wait: Single  # of the servers that are awake
    awake: Single  # their capacity, over the offered work
    idle: Single  # likewise, of those that are idle
    load_odds: Single  # these are the `FarmConstants`
    servers: Single
    size_scv: Single
    burstiness: Single
    holding_share: Single


class _Seen(Record):
    """A server's state. The array also holds their order: the i-th is at position i + shift[i]."""

    wait: float
    cost: float
    later: float  # what the job would add for later jobs
    banded: float
    place: int
    shift: int


INPUTS = Inputs.dtype.names or ()
_INPUTS, _SEEN, _WIDTH = Inputs.dtype, _Seen.dtype, len(INPUTS)
_FIRST_SHARED, _SEEN_WORDS = INPUTS.index("size"), _Seen.dtype.itemsize // 8
_FARM, _SERVER, _DEADLINE = FarmConstants.dtype, ServerConstants.dtype, DeadlineConstants.dtype
_LAYOUT, _SCALED = Layout.dtype, Layout.array([{"scaled": True}])


def generalist_rule(constants: Sequence[Array], layers: Sequence[dense.Layer], seen: int) -> Rule:
    """Return the rule for a farm's `constants_of`, of whose servers so many are seen."""
    floats = seen * _WIDTH + dense.scratch_size(layers, seen)
    parameters = (*constants, _SCALED, *dense.packed(layers))
    return Rule(_choose, parameters, memory_size=seen * _SEEN_WORDS + (floats + 1) // 2)


def inputs_in(memory: Array, seen: int) -> Array:
    """Return the inputs that the rule has left in a lane's memory, with a row for each server."""
    return memory[seen * _SEEN_WORDS :].view(np.float32)[: seen * _WIDTH].reshape(seen, -1).copy()


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    units, servers = section(data, 0, _FARM)[0], section(data, 1, _SERVER)
    count = num_choices(farm)
    seen = data.memory[: count * _SEEN_WORDS].view(_SEEN)
    floats = data.memory[count * _SEEN_WORDS :].view(np.float32)
    inputs, outputs = floats[: count * _WIDTH], floats[count * _WIDTH :]
    rows = inputs.view(_INPUTS)
    for position in range(count):
        server = choice(farm, position)
        _describe(
            farm,
            server,
            units,
            servers[server],
            section(data, 2, _DEADLINE),
            rows[position],
            seen[position],
        )
    _sort(farm, seen)
    _compare(farm, units, servers, seen, rows)
    _describe_job(farm, units, section(data, 3, np.float64), rows[0])
    _compare_by_size(farm, units, servers, section(data, 3, np.float64), seen, rows)
    for position in range(1, count):
        for column in range(_FIRST_SHARED, _WIDTH):
            inputs[unsigned(position * _WIDTH + column)] = inputs[column]
    for index in range(len(inputs)):
        inputs[index] = min(inputs[index], np.float32(LARGEST))
    rescale(section(data, 4, _LAYOUT)[0], inputs)
    dense.forward(section(data, 5, np.int64), section(data, 6, np.float32), inputs, count, outputs)
    best, least = 0, math.inf
    for rank in range(count):
        position = _ranked(seen, rank)
        output = outputs[position * dense.BLOCK]
        score = rows[position].prior + output / (1 + abs(output) / _LARGEST_OUTPUT)
        score += seen[position].wait * units.per_guard
        if score < least and is_available(farm, choice(farm, position)):
            best, least = position, score
    return next_open(farm, choice(farm, best))


@inline
def _describe(
    farm: Farm,
    server: int,
    units: FarmConstants,
    own: ServerConstants,
    deadlines: Array,
    row: Inputs,
    seen: _Seen,
) -> None:
    """Write the inputs that depend on no other server."""
    work, service = backlog(farm, server), service_time(farm, server)
    wait, added = work + setup_time(farm, server), service / cores(farm, server)
    cost, slack, pressure = immediate_cost(farm, server), math.inf, 0.0
    for deadline in deadlines:
        if deadline.job_class == farm.job.job_class:
            slack = min(slack, deadline.limit - wait - deadline.own_share * service)
        limit = deadline.limit - deadline.own_share * deadline.mean_size / own.capacity
        pressure += deadline.cost * min(max(wait + added - limit, 0.0), added)
    later = own.crowding * (units.holding_cost * (wait + added / 2) * added + pressure)
    seen.wait, seen.place = wait, own.place
    seen.cost, seen.later = total(cost), later
    row.prior = (1 + (wait + service / 2) * units.per_time) * (1 + own.surplus) - 1
    row.wait, row.after = wait * units.per_time, (wait + added) * units.per_time
    row.service, row.late = service * units.per_time, max(cost.deadline, 0.0) * units.per_cost
    row.slack = max(slack, 0.0) * units.per_time if slack < math.inf else 0.0
    row.pressure = own.crowding * pressure * units.per_cost
    is_asleep = is_off(farm, server) and own.setup + own.wake_cost > 0
    row.is_asleep, row.is_idle = is_asleep, work == 0 and not is_asleep
    left = idle_left(farm, server) * units.per_time
    row.idle_time = max(1 - left / own.timeout, 0.0) if left > 0 else 0.0
    row.speed, row.capacity_before = own.speed, min(own.capacity_before, 7.0)
    row.worth, row.surplus, row.energy = own.worth, own.surplus, own.energy
    row.setup, row.timeout = min(own.setup, 1023.0), min(own.timeout, 1023.0)
    row.idle_cost, row.wake_cost = own.idle_cost, min(max(own.wake_cost, 0.0), 1023.0)


@inline
def _ranked(seen: Array, rank: int) -> int:
    return unsigned(rank + seen[unsigned(rank)].shift)


@inline
def _sort(farm: Farm, seen: Array) -> None:
    """Order the servers by wait, and then by place. The last job's order is nearly right."""
    error = tolerance(farm.job, 0.0)
    for first in range(1, len(seen)):
        rank, position = first, _ranked(seen, first)
        own = seen[position]
        while rank > 0:
            other = seen[_ranked(seen, rank - 1)]
            if not is_longer(other.wait, own.wait, error, other.place > own.place):
                break
            seen[rank].shift, rank = seen[rank - 1].shift - 1, unsigned(rank - 1)
        seen[rank].shift = position - rank


@inline
def _compare(farm: Farm, units: FarmConstants, servers: Array, seen: Array, rows: Array) -> None:
    """Write the inputs that compare the servers, and into the first row those that sum them up."""
    least_cost = least_admission = math.inf
    awake = idle = work = 0.0
    for position in range(len(seen)):
        own, row = seen[position], rows[position]
        least_cost, least_admission = (
            min(least_cost, own.cost),
            min(least_admission, own.cost + own.later),
        )
        capacity = servers[choice(farm, position)].capacity * (1 - row.is_asleep)
        awake, idle, work = (
            awake + capacity,
            idle + capacity * row.is_idle,
            work + capacity * own.wait,
        )
    before, last = 0.0, len(seen) - 1
    for rank in range(len(seen)):
        position = _ranked(seen, rank)
        own, row = seen[position], rows[position]
        following = rows[_ranked(seen, min(rank + 1, last))].wait
        row.distance, row.lead = 4 * abs(following - row.wait), max(row.after - following, 0.0)
        row.rank = before / awake if awake else 0.0
        row.cost = 4 * (own.cost - least_cost) * units.per_cost
        row.admission = 4 * (own.cost + own.later - least_admission) * units.per_cost
        before += servers[choice(farm, position)].capacity * (1 - row.is_asleep)
    first = rows[0]
    first.least_wait = rows[_ranked(seen, 0)].wait
    first.mean_wait = work / awake * units.per_time if awake else 0.0
    first.awake, first.idle = (
        min(awake * units.per_offered, 7.0),
        min(idle * units.per_offered, 7.0),
    )


@inline
def _compare_by_size(
    farm: Farm, units: FarmConstants, servers: Array, knots: Array, seen: Array, rows: Array
) -> None:
    """Write the inputs that give each rank a band of sizes, whose share of the work is its own."""
    least, has_fit, first = math.inf, False, rows[0]
    for rank in range(len(seen)):
        position = _ranked(seen, rank)
        own, row, constants = seen[position], rows[position], servers[choice(farm, position)]
        share = constants.capacity * units.per_offered / max(first.awake, 1.0)
        middle = min(row.rank + share / 2, 1.0)
        own.banded = own.cost + own.later / (_size_at(knots, middle) * units.per_size)
        row.mismatch, least = 4 * abs(first.size_level - middle), min(least, own.banded)
        threshold = _size_at(knots, row.rank + share) * units.per_size / constants.speed
        overflow = row.after / (_DICE_FACTOR * threshold * math.sqrt(1 + units.load_odds))
        fits = overflow < 1 or row.rank + 1.001 * share >= 1 or rank + 1 == len(seen)
        row.overflow, row.is_first_fit = min(overflow, 15.0), fits and not has_fit
        has_fit |= fits
    for position in range(len(seen)):
        rows[position].banded = 4 * (seen[position].banded - least) * units.per_cost


@inline
def _size_at(knots: Array, level: float) -> float:
    """Return the size below which lies a share of the work."""
    place = min(max(level * SIZE_KNOTS, 1.0), SIZE_KNOTS - 1.0)
    below = min(int(place), SIZE_KNOTS - 2)
    return float(knots[below] + (place - below) * (knots[below + 1] - knots[below]))


@inline
def _describe_job(farm: Farm, units: FarmConstants, knots: Array, row: Inputs) -> None:
    size, below = farm.job.size, 0
    for knot in range(1, SIZE_KNOTS):
        below += knots[knot] < size
    if below + 1 < SIZE_KNOTS:
        within = (size - knots[below]) / (knots[below + 1] - knots[below])
    else:
        within = 1 - knots[below] / size
    row.size, row.size_level = size * units.per_size, (below + within) / SIZE_KNOTS
    row.holding_cost = farm.job.holding_cost * units.per_holding_cost
    row.load_odds, row.servers, row.size_scv = units.load_odds, units.servers, units.size_scv
    row.burstiness, row.holding_share = units.burstiness, units.holding_share
