"""The scorer: one small network that scores each server in turn, whatever the size of the farm."""

import math
from functools import cached_property
from typing import ClassVar

import numpy as np

from dispatch_agents.networks import dense, features
from dispatch_agents.networks.features import Units, ranked
from dispatch_agents.networks.network import Form, Network
from dispatch_env import Exponential, Scenario, Workload
from dispatch_env.engine.api import (
    CALIBRATION_WORDS,
    LARGEST,
    Array,
    Farm,
    Layout,
    Observer,
    Record,
    Rule,
    RuleData,
    calibrated,
    choice,
    distinct_servers,
    hides_queues,
    hides_sizes,
    inline,
    is_full,
    is_open,
    is_plain,
    num_choices,
    observe,
    rescale,
    rule,
    section,
    server_specs,
    total,
    unsigned,
)

SHARPNESS = 1.5  # where a server is drawn at random, its log-odds are minus this times its score
FULL_FACTOR = 64.0  # makes a full server look this much busier, until the network learns better


class _ServerInputs(Record):
    """The inputs that are computed for each server, besides the observation.

    A server's neighbour is the server with the next more work, or the next less if it has the most.
    """

    prior: np.float32  # its work, and half of what the job would add
    after: np.float32  # its work with the job
    least_other: np.float32  # the least work elsewhere
    neighbour: np.float32  # its neighbour's work
    distance: np.float32  # how far that is from its own
    lead: np.float32  # by how much its work with the job would exceed that
    rank: np.float32  # the share of the farm's speed that is at servers with less work
    speed: np.float32
    kind: np.float32
    cost: np.float32  # the job's immediate cost there
    late: np.float32  # the part of that for deadlines


class _FarmInputs(Record):
    """The inputs that are the same for all the servers."""

    mean_work: np.float32  # weighted by speed
    recent_arrivals: np.float32
    recent_work: np.float32


_DISTANCE_FACTOR = 4.0  # small distances matter, so log₂(1 + q) should bend early
_ARRIVALS_SPAN, _WORK_SPAN = 1.0, 10.0  # how long the past is remembered, in units of time


class _Plan(Record):
    """What the rule has to compute for a scorer's inputs."""

    needs_cost: bool  # whether an input needs the immediate cost
    needs_history: bool  # whether one needs the recent past
    quantities: int  # how many numbers are computed, among which the inputs are picked


class _History(Record):
    """Sums over the jobs so far, in which each job is discounted exponentially by its age."""

    jobs_seen: int
    time: float
    arrivals: float
    work: float


_LAYOUT, _PLAN, _HISTORY = Layout.dtype, _Plan.dtype, _History.dtype
_SERVER, _FARM = _ServerInputs.dtype, _FarmInputs.dtype
_SERVER_NAMES, _FARM_NAMES = _SERVER.names or (), _FARM.names or ()
_SERVER_WIDTH, _FARM_WIDTH = len(_SERVER_NAMES), len(_FARM_NAMES)
_HISTORY_WORDS = _History.dtype.itemsize // 8


def useful_inputs(workload: Workload, observer: Observer) -> tuple[str, ...]:
    """Return the names of the inputs, without those that say nothing new on a workload."""
    scenario, trace = workload.scenario, workload.trace
    servers, sizes = server_specs(scenario), scenario.sees_sizes
    speeds = len(set((servers["speed"] * servers["cores"]).tolist()))
    deadlines = any(job.deadlines for job in scenario.jobs)
    only_time = len(scenario.jobs) == 1 and scenario.jobs[0].holding_cost == 1
    only_time &= is_plain(scenario) and not (deadlines or servers["busy_cost"].any())
    bursty = trace is not None or not isinstance(scenario.arrivals.gaps, Exponential)
    wanted = {
        "neighbour": scenario.num_choices > 2,
        "speed": speeds > 1,
        "kind": len(distinct_servers(scenario)) > speeds,
        "cost": sizes and not only_time,
        "late": sizes and deadlines,
        "recent_arrivals": bursty,
        "recent_work": bursty,
    }
    return tuple(name for name in _places(scenario, observer) if wanted.get(name, True))


def _places(scenario: Scenario, observer: Observer) -> dict[str, Array]:
    """Return where each possible input lies among the rule's quantities, for each server."""
    servers, observed = np.arange(scenario.num_choices), observer.names(scenario)
    places = {name: _SERVER_WIDTH * servers + row for row, name in enumerate(_SERVER_NAMES)}
    first = _SERVER_WIDTH * len(servers)
    for column, name in enumerate((*_FARM_NAMES, *observed), start=first):
        stem, _, number = name.rpartition("_")
        if not number.isdigit() or stem in ("class", "penalty"):
            places[name] = np.full(len(servers), column)
        elif number == "0":
            places[stem] = column + servers
    if scenario.sees_estimates:
        last = first + _FARM_WIDTH + len(observed) + len(servers)
        places["corrected_backlog"] = last - len(servers) + servers
        places["corrected_size"] = np.full(len(servers), last)
    return places


class Scorer(Network):
    """The job goes to the server with the least score, which is its first input plus the output.

    That input, the prior, is log₂(1 + backlog + half of the work that the job adds). So a network
    whose output is 0 is already a sound policy. A closed server is never chosen.

    With a correction, the inputs that it computes go by the corrected estimates. Those from the
    observation stay as they are.
    """

    form: ClassVar[Form] = "scorer"
    outputs = 1

    def has_known_inputs(self) -> bool:
        """Return whether the rule can compute every input."""
        are_known = set(self.inputs) <= set(_places(self.scenario, self.observer))
        are_known &= (self.correction is not None) == self.scenario.sees_estimates
        return are_known and self.inputs[:1] == ("prior",) and self._is_scaled_in_place

    def rule(self, layers: tuple[dense.Layer, ...] = ()) -> Rule:
        """Return the rule for its own layers, or for others. With none, it only computes inputs."""
        layers = layers or self.layers
        servers, plan = self.scenario.num_choices, self._fixed[2][0]
        floats = servers * len(self.inputs) + int(plan["quantities"])
        floats += dense.scratch_size(layers, servers) if layers else 0
        weights = dense.packed(layers) if layers else (np.zeros(0), np.zeros(0))
        words = self._words_before_inputs + (floats + 1) // 2
        parameters = (*self._fixed, *weights)
        choose, remembers = _choose, bool(plan["needs_history"])
        if self.correction is not None:
            choose, words = _choose_corrected, words + CALIBRATION_WORDS
        return Rule(choose, parameters, self.calibration, words, remembers)

    def inputs_in(self, memory: Array) -> Array:
        """Return the inputs that the rule has left in its memory, by lane, server and input."""
        servers, floats = self.scenario.num_choices, memory[:, self._words_before_inputs :]
        inputs = floats.view(np.float32)[:, : servers * len(self.inputs)]
        return inputs.reshape(len(memory), servers, -1).copy()

    @property
    def _words_before_inputs(self) -> int:
        return _HISTORY_WORDS + (features.WORDS + 1) * self.scenario.num_choices

    @cached_property
    def _fixed(self) -> tuple[Array, ...]:
        """The rule's parameters that do not depend on the layers."""
        scenario, observer = self.scenario, self.observer
        places = _places(scenario, observer)
        plan = {
            "needs_cost": "cost" in self.inputs or "late" in self.inputs,
            "needs_history": any(name.startswith("recent") for name in self.inputs),
            "quantities": 1 + max(each[-1] for each in places.values()),
        }
        sources = np.stack([places[name] for name in self.inputs], axis=1).astype(np.int64)
        return observer.layout(scenario), self.units, _Plan.array([plan]), sources


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return _best(farm, farm, False, data)


@rule
def _choose_corrected(farm: Farm, data: RuleData) -> int:
    return _best(farm, calibrated(farm, data.table, data.memory[-CALIBRATION_WORDS:]), True, data)


@inline
def _best(farm: Farm, believed: Farm, corrects: bool, data: RuleData) -> int:
    """Return the server with the least score. `believed` is the farm after any correction."""
    layout, units = section(data, 0, _LAYOUT)[0], section(data, 1, features.UNITS)[0]
    plan, sources = section(data, 2, _PLAN)[0], section(data, 3, np.int64)
    widths, numbers = section(data, 4, np.int64), section(data, 5, np.float32)
    servers = num_choices(farm)
    history, rest = data.memory[:_HISTORY_WORDS].view(_HISTORY)[0], data.memory[_HISTORY_WORDS:]
    seen = rest[: features.WORDS * servers].view(features.SERVER)
    shown = rest[features.WORDS * servers :][:servers].view(np.int64)
    floats = rest[(features.WORDS + 1) * servers :].view(np.float32)
    inputs, floats = floats[: len(sources)], floats[len(sources) :]
    quantities, outputs = floats[: plan.quantities], floats[plan.quantities :]

    features.compute(believed, units, seen)
    for server in range(servers):
        shown[server] = server
    each, further = quantities[: _SERVER_WIDTH * servers], quantities[_SERVER_WIDTH * servers :]
    of_farm = further[:_FARM_WIDTH].view(_FARM)[0]
    of_farm.mean_work = _describe_servers(believed, units, plan, seen, each.view(_SERVER))
    if plan.needs_history:
        _update_history(believed, units, history)
        of_farm.recent_arrivals = history.arrivals / (_ARRIVALS_SPAN * len(farm.servers))
        of_farm.recent_work = history.work / (_WORK_SPAN * len(farm.servers))
    if corrects:
        for server in range(servers):
            quantities[server - servers - 1] = seen[server].work
        quantities[-1] = believed.job.size / units.usual_size
    observe(farm, layout, shown, further[_FARM_WIDTH:])
    for index in range(len(sources)):
        inputs[index] = min(quantities[unsigned(sources[index])], np.float32(LARGEST))
    rescale(layout, inputs)
    if not len(widths):
        return choice(farm, 0)
    dense.forward(widths, numbers, inputs, servers, outputs)
    best, least = 0, np.float32(math.inf)
    for server in range(servers):
        score = inputs[unsigned(server * widths[0])] + outputs[server * dense.BLOCK]
        score = score if is_open(farm, choice(farm, server)) else np.float32(math.inf)
        best, least = server if score < least else best, min(score, least)
    return choice(farm, best)


@inline
def _describe_servers(farm: Farm, units: Units, plan: _Plan, seen: Array, out: Array) -> float:
    """Write each server's `_ServerInputs`, and return the mean work, weighted by speed."""
    last = len(seen) - 1
    least, second = seen[ranked(seen, 0)], seen[ranked(seen, min(1, last))]
    speed_before = work = 0.0
    for rank in range(len(seen)):
        position = ranked(seen, rank)
        own, row, server = seen[position], out[position], choice(farm, position)
        neighbour = seen[ranked(seen, rank + 1 if rank < last else max(last - 1, 0))].work
        prior, after = own.work + own.added / 2, own.work + own.added
        is_seen_full = not hides_queues(farm) and is_full(farm, server)
        row.prior = (1 + prior) * FULL_FACTOR if is_seen_full else prior
        row.after, row.least_other = after, least.work if rank else second.work
        row.neighbour, row.lead = neighbour, max(after - neighbour, 0.0)
        row.distance = _DISTANCE_FACTOR * abs(own.work - neighbour)
        row.rank, row.speed = speed_before / len(seen), own.speed
        row.kind = farm.servers[server].kind * units.per_kind
        if plan.needs_cost:
            cost = features.known_cost(farm, server)
            row.cost = max(total(cost), 0.0) * units.per_cost
            row.late = max(cost.deadline, 0.0) * units.per_cost
        speed_before += own.speed
        work += own.speed * own.work
    return work / speed_before


@inline
def _update_history(farm: Farm, units: Units, history: _History) -> None:
    """Add the arriving job to the history, unless the rule has been asked about it before."""
    job = farm.job
    if history.jobs_seen <= job.index:
        age = (job.arrival - history.time) * units.per_time
        size = 1.0 if hides_sizes(farm) else job.size / units.usual_size
        history.arrivals = history.arrivals * math.exp(-age / _ARRIVALS_SPAN) + 1
        history.work = history.work * math.exp(-age / _WORK_SPAN) + size
        history.jobs_seen, history.time = job.index + 1, job.arrival
