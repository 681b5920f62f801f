"""A network for the relative value of the farm just after a job has been dispatched.

The value is a sum with one term for each server, in the order of decreasing work. A server's term
is work × 2^a + b, where a and b are the network's outputs for it. The network sees only that server
and those before it in the order.

So a server's term never depends on a smaller backlog than its own. Under heavy tails the terms of
the rare huge backlogs are huge too, and their slightest response to a small backlog would drown the
differences that decide where a short job goes. The factor 2^a is positive, so it cannot make more
work look cheaper.
"""

import math
from typing import NamedTuple

import numpy as np

from dispatch_agents.networks import dense, features
from dispatch_agents.networks.features import Units, ranked
from dispatch_agents.networks.network import Network
from dispatch_env.engine.api import (
    CALIBRATION_WORDS,
    LARGEST,
    Array,
    Farm,
    Layout,
    Record,
    Rule,
    RuleData,
    holding_rate,
    idle_left,
    inline,
    is_full,
    on_calibrated,
    queue_length,
    rescale,
    rule,
    section,
    total,
    unsigned,
)

INPUTS = ("work", "next_more", "mean_more", "rank", "speed", "kind", "jobs", "holding", "idle")
WORK, _NEXT_MORE, _MEAN_MORE, _RANK, _SPEED, _KIND, _JOBS, _HOLDING, _IDLE = range(len(INPUTS))
LARGEST_EXPONENT = 60.0
_WIDTH = len(INPUTS)


class ActionValue(Record):
    """The two parts of the cost of sending the job to a server, in the network's unit of cost."""

    cost: float  # the immediate cost, as far as the dispatcher sees it
    value: float  # the relative value of the farm afterwards


_LAYOUT, _ACTION_VALUE = Layout.dtype, ActionValue.dtype
_WORDS = features.WORDS + ActionValue.dtype.itemsize // 8


class _Busier(NamedTuple):
    """Totals over the servers that come earlier in the order, and so have at least as much work."""

    servers: int
    speed: float
    work: float  # weighted by speed
    least_work: float


class ValueNetwork(Network):
    """The job goes to the server where its immediate cost plus the value afterwards is least."""

    form = "valuer"
    outputs = 2

    def has_known_inputs(self) -> bool:
        """Return whether the inputs are the rule's."""
        return self.inputs == INPUTS and self._is_scaled_in_place and self._sees_all_queues

    def rule(self) -> Rule:
        """Return the rule that acts on the network."""
        scenario, servers = self.scenario, self.scenario.num_servers
        floats = servers**2 * _WIDTH + dense.scratch_size(self.layers, servers**2)
        parameters = (self.observer.layout(scenario), self.units, *dense.packed(self.layers))
        own = Rule(_choose, parameters, memory_size=_WORDS * servers + (floats + 1) // 2)
        return own if self.correction is None else on_calibrated(own, self.calibration)

    def action_values_in(self, memory: Array) -> Array:
        """Return a view of the `ActionValue`s that the rule has left in its memory, by lane."""
        servers, memory = self.scenario.num_servers, self._own(memory)
        return memory[:, features.WORDS * servers : _WORDS * servers].view(_ACTION_VALUE)

    def inputs_in(self, memory: Array) -> Array:
        """Return a view of its inputs there, by lane, action, term and input."""
        servers, memory = self.scenario.num_servers, self._own(memory)
        floats = memory[:, _WORDS * servers :].view(np.float32)[:, : servers**2 * _WIDTH]
        return floats.reshape(len(memory), servers, servers, _WIDTH)

    def _own(self, memory: Array) -> Array:
        return memory if self.correction is None else memory[:, CALIBRATION_WORDS:]


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    layout, units = section(data, 0, _LAYOUT)[0], section(data, 1, features.UNITS)[0]
    widths, numbers = section(data, 2, np.int64), section(data, 3, np.float32)
    servers = len(farm.servers)
    seen = data.memory[: features.WORDS * servers].view(features.SERVER)
    action_values = data.memory[features.WORDS * servers : _WORDS * servers].view(_ACTION_VALUE)
    floats = data.memory[_WORDS * servers :].view(np.float32)
    inputs, outputs = floats[: servers**2 * _WIDTH], floats[servers**2 * _WIDTH :]

    features.compute(farm, units, seen)
    for server in range(servers):
        _describe(farm, layout, units, seen, server, inputs[server * servers * _WIDTH :])
    rescale(layout, inputs)
    dense.forward(widths, numbers, inputs, servers**2, outputs)
    best, least = 0, math.inf
    for server in range(servers):
        value = 0.0
        for term in range(server * servers, (server + 1) * servers):
            row = unsigned(term * dense.BLOCK)
            work = np.exp2(inputs[unsigned(term * _WIDTH + WORK)]) - np.float32(1)
            value += work * np.exp2(min(outputs[row], np.float32(LARGEST_EXPONENT)))
            value += outputs[row + 1]
        cost = total(features.known_cost(farm, server)) * units.per_cost
        action_values[server].cost, action_values[server].value = cost, value
        best, least = server if cost + value < least else best, min(cost + value, least)
    return best


@inline
def _describe(
    farm: Farm, layout: Layout, units: Units, seen: Array, chosen: int, out: Array
) -> None:
    """Write each term's quantities, for the farm in which the job has gone to `chosen`."""
    joins = not is_full(farm, chosen)
    after = seen[chosen].work + seen[chosen].added * joins
    at_most = after + features.work_error(farm, units, after)
    busier, rank, waiting = _Busier(0, 0.0, 0.0, 0.0), len(seen) - 1, True
    while busier.servers < len(seen):
        if rank >= 0 and ranked(seen, rank) == chosen:
            rank -= 1
        if waiting and (rank < 0 or at_most >= seen[ranked(seen, rank)].work):
            server, work, gains, waiting = chosen, after, joins, False
        else:
            server = ranked(seen, rank)
            work, gains, rank = seen[server].work, False, rank - 1
        row, speed = unsigned(busier.servers * _WIDTH), seen[server].speed
        out[row + WORK] = min(work, LARGEST)
        out[row + _NEXT_MORE] = min(busier.least_work, LARGEST)
        out[row + _MEAN_MORE] = min(busier.work / busier.speed, LARGEST) if busier.servers else 0.0
        out[row + _RANK] = 4 * busier.speed / len(seen)
        out[row + _SPEED] = speed
        out[row + _KIND] = farm.servers[server].kind * units.per_kind
        _describe_queue(farm, layout, server, gains, out[row:])
        busier = _Busier(busier.servers + 1, busier.speed + speed, busier.work + speed * work, work)


@inline
def _describe_queue(farm: Farm, layout: Layout, server: int, gains: bool, out: Array) -> None:
    """Write what the backlog does not tell about a server, where the observation shows it too."""
    out[_JOBS] = queue_length(farm, server) + gains if layout.shows_jobs else 0
    out[_HOLDING] = out[_IDLE] = 0
    if layout.shows_holding or layout.shows_holding_behind:
        rate = holding_rate(farm, server) + gains * farm.job.holding_cost
        out[_HOLDING] = min(max(rate, 0.0) * layout.per_holding_cost, LARGEST)
    if layout.shows_idle and not gains:
        out[_IDLE] = min(idle_left(farm, server) * layout.per_time, LARGEST)
