"""The sampler: a scorer for an old view, which draws a server and does not just take the best.

Between two reports every job sees the same queues. A dispatcher that does not remember its own
decisions would send them all to the one server with the least score. So the sampler draws a server
by the job's own random number, with odds that fall with the score.

It keeps nothing from job to job but what it has worked out from the latest report. Servers that
are alike and have reported the same form a group, and the network runs once for each group.
"""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dispatch_agents.networks import dense, features, levels
from dispatch_agents.networks.features import Units
from dispatch_agents.networks.levels import Group, Survey
from dispatch_agents.networks.scorer import FULL_FACTOR, SHARPNESS, Scorer, useful_inputs
from dispatch_env import NotApplicableError, Scenario, Workload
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
    coin,
    hides_sizes,
    inline,
    is_full,
    is_managed,
    num_choices,
    observe,
    refreshed_at,
    remembers,
    rescale,
    rule,
    section,
    subroutine,
    total,
    unsigned,
    view_age,
)
from dispatch_env.information import has_old_view


class _Inputs(Record):
    """The inputs that are computed for each group, besides the observation."""

    prior: np.float32  # rises steeply with its height above the water, and falls with its speed
    depth: np.float32  # how far it is under water
    final_depth: np.float32  # how far it will be at the next report
    after: np.float32  # its reported work with the job
    drained: np.float32  # what would be left of that work by now, without the job
    rank: np.float32  # the share of the farm's speed that is at lower levels
    speed: np.float32
    kind: np.float32
    cost: np.float32  # the job's immediate cost there, by the report
    late: np.float32  # the part of that for deadlines
    water: np.float32  # the water's level
    flooded: np.float32  # the share of the farm's speed that is under water
    mean_work: np.float32  # weighted by speed
    corrected_size: np.float32


class _Plan(Record):
    """What the rule needs besides the network."""

    needs_cost: bool  # whether an input needs the immediate cost
    is_queried: bool
    features: int  # how many the observation has for each server
    observed: int  # how many it has in all
    load: float
    refresh: float  # in units of time
    stamp: int  # tells this sampler's survey from another's, in memory that they share


_STEEPNESS = 16.0  # of the prior, for each unit of time above the water
_DEPTH_FACTOR = 4.0  # small depths matter, so log₂(1 + q) should bend early
_SPEED_POWER = math.log(2) / SHARPNESS  # makes the prior's odds proportional to the speeds
_HOPELESS = 16.0  # a score so far above the least is never drawn
_COMPUTED, _OF_SERVER, _OF_JOB = range(3)  # where an input comes from
_LAYOUT, _PLAN, _INPUTS = Layout.dtype, _Plan.dtype, _Inputs.dtype
_NAMES = _INPUTS.names or ()
_WIDTH = len(_NAMES)


def needs_sampler(scenario: Scenario) -> bool:
    """Return whether a policy that always takes the best server would herd on a scenario."""
    return has_old_view(scenario) and not scenario.dispatcher.remembers


def refuse_herding(scenario: Scenario) -> None:
    """Raise a `NotApplicableError` if a scenario needs a random policy."""
    if needs_sampler(scenario):
        raise NotApplicableError(
            "it always takes the server that looks best, so on an old view without remembers all "
            "the jobs between two refreshes would herd. Use search or ppo, which learn to draw a "
            "server at random."
        )


def sampler_inputs(workload: Workload, observer: Observer) -> tuple[str, ...]:
    """Return the names of the inputs, without those that say nothing new on a workload."""
    unused = {"speed", "kind", "cost", "late", "corrected_size"}
    unused -= set(useful_inputs(workload, observer))
    return tuple(name for name in _sources(workload.scenario, observer) if name not in unused)


def _sources(scenario: Scenario, observer: Observer) -> dict[str, tuple[int, int]]:
    """Return where each possible input comes from, and its number there."""
    sources = {name: (_COMPUTED, row) for row, name in enumerate(_NAMES)}
    first_of_job = observer.layout(scenario)[0]["first_job_column"]
    for column, name in enumerate(observer.names(scenario)):
        if column >= first_of_job:
            sources[name] = (_OF_JOB, column)
        elif column % scenario.num_choices == 0:
            sources[name.removesuffix("_0")] = (_OF_SERVER, column // scenario.num_choices)
    return sources


@dataclass(frozen=True, eq=False)
class Sampler(Scorer):
    """A server's odds are exp(−`SHARPNESS` × its score), which is its prior plus the output.

    With an output of 0 it is close to Dahlin's aggressive load interpretation: see `levels`.

    Attributes:
        load: The load that it was trained at, which says how much work has come since a report.
    """

    form = "sampler"

    load: float

    def has_known_inputs(self) -> bool:
        """Return whether the rule can compute every input."""
        are_known = set(self.inputs) <= set(_sources(self.scenario, self.observer))
        are_known &= self.inputs[:1] == ("prior",) and has_old_view(self.scenario)
        return are_known and self._is_scaled_in_place

    def rule(self, layers: tuple[dense.Layer, ...] = ()) -> Rule:
        """Return the rule for its own layers, or for others. With none, it only computes inputs."""
        layers, servers = layers or self.layers, self.scenario.num_choices
        floats = servers * (len(self.inputs) + _WIDTH) + int(self._fixed[2][0]["observed"])
        floats += dense.scratch_size(layers, servers) if layers else 0
        weights = dense.packed(layers) if layers else (np.zeros(0), np.zeros(0))
        words = self._words_before_inputs + (floats + 1) // 2
        return Rule(_choose, (*self._fixed, *weights), self.calibration, words)

    def inputs_in(self, memory: Array) -> Array:
        """Return the inputs that the rule has left in its memory, by lane, server and input."""
        groups = levels.groups_in(memory[:, CALIBRATION_WORDS:], self.scenario.num_choices)
        return np.asarray(super().inputs_in(memory)[np.arange(len(memory))[:, None], groups])

    @property
    def _words_before_inputs(self) -> int:
        return CALIBRATION_WORDS + levels.words(self.scenario.num_choices)

    @cached_property
    def _fixed(self) -> tuple[Array, ...]:
        """The rule's parameters that do not depend on the layers."""
        scenario, observer, units = self.scenario, self.observer, self.units
        layout, sources = observer.layout(scenario), _sources(scenario, observer)
        plan = {
            "needs_cost": "cost" in self.inputs or "late" in self.inputs,
            "is_queried": scenario.dispatcher.query is not None,
            "features": layout[0]["first_job_column"] // scenario.num_choices,
            "observed": len(observer.names(scenario)),
            "load": self.load,
            "refresh": (scenario.dispatcher.refresh or 0.0) * units[0]["per_time"],
        }
        surveyed_with = repr((plan, units.tolist())).encode() + self.calibration.tobytes()
        plan["stamp"] = 1 + zlib.crc32(surveyed_with)
        picked = np.array([sources[name] for name in self.inputs], np.int64)
        return layout, units, _Plan.array([plan]), picked


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    layout, units = section(data, 0, _LAYOUT)[0], section(data, 1, features.UNITS)[0]
    plan, sources = section(data, 2, _PLAN)[0], section(data, 3, np.int64)
    widths, numbers = section(data, 4, np.int64), section(data, 5, np.float32)
    servers, width = num_choices(farm), len(sources) // 2
    believed, rest = calibrated(farm, data.table, data.memory), data.memory[CALIBRATION_WORDS:]
    survey, members, groups, shown = levels.parts_of(rest, servers)
    floats = rest[levels.words(servers) :].view(np.float32)
    inputs, floats = floats[: servers * width], floats[servers * width :]
    computed, floats = floats[: servers * _WIDTH], floats[servers * _WIDTH :]
    observed, outputs = floats[: plan.observed], floats[plan.observed :]

    is_steady = not (plan.is_queried or is_managed(farm) or remembers(farm))
    is_new = not (is_steady and survey.stamp == plan.stamp and survey.time == refreshed_at(farm))
    if is_new:
        for position in range(servers):
            shown[position] = position
        _observe(farm, layout, shown, observed)
        of_servers = observed[: plan.features * servers]
        levels.take_survey(believed, units, of_servers, not plan.is_queried, rest)
        survey.stamp, survey.time = plan.stamp, refreshed_at(farm)
    groups = groups[: survey.groups]
    if not plan.is_queried:  # a query's observation has its servers in the order they were drawn
        _observe(farm, layout, shown[: len(groups)], observed)
    _describe(believed, units, plan, survey, groups, computed.view(_INPUTS))
    for row in range(len(groups)):
        place = groups[row].position if plan.is_queried else row
        for column in range(width):
            source, number = sources[2 * column], sources[2 * column + 1]
            if source == _COMPUTED:
                quantity = computed[unsigned(row * _WIDTH + number)]
            else:
                quantity = observed[
                    number * len(groups) + place if source == _OF_SERVER else number
                ]
            inputs[unsigned(row * width + column)] = min(quantity, np.float32(LARGEST))
    rescale(layout, inputs[: len(groups) * width])
    if not len(widths):
        return choice(farm, 0)
    dense.forward(widths, numbers, inputs, len(groups), outputs)
    for row in range(len(groups)):
        groups[row].odds = inputs[unsigned(row * width)] + outputs[row * dense.BLOCK]
    return choice(farm, members[_draw(groups, coin(farm.job))].position)


@subroutine
def _observe(farm: Farm, layout: Layout, shown: Array, out: Array) -> None:
    observe(farm, layout, shown, out)


@inline
def _describe(
    farm: Farm, units: Units, plan: _Plan, survey: Survey, groups: Array, out: Array
) -> None:
    """Write each group's `_Inputs`."""
    age = view_age(farm) * units.per_time
    water, flooded = levels.water_level(groups, plan.load * age)
    final_water = levels.water_level(groups, plan.load * max(plan.refresh, age))[0]
    size = 1.0 if hides_sizes(farm) else farm.job.size / units.usual_size
    for index in range(len(groups)):
        group, row = groups[index], out[index]
        server = choice(farm, group.position)
        prior = (1 + _STEEPNESS * max(group.level - water, 0.0)) * _slowness(survey, group)
        row.prior = (_STEEPNESS + prior) * FULL_FACTOR if is_full(farm, server) else prior - 1
        row.depth = _DEPTH_FACTOR * max(water - group.level, 0.0)
        row.final_depth = _DEPTH_FACTOR * max(final_water - group.level, 0.0)
        row.after = group.work + features.work_added(farm, units, server) * units.per_time
        row.drained, row.rank = max(group.work - age, 0.0), group.share_below
        row.speed, row.kind = group.speed, farm.servers[server].kind * units.per_kind
        row.water, row.flooded, row.mean_work = water, flooded, survey.mean_work
        row.corrected_size = size
        if plan.needs_cost:
            cost = features.known_cost(farm, server)
            row.cost = max(total(cost), 0.0) * units.per_cost
            row.late = max(cost.deadline, 0.0) * units.per_cost


@inline
def _slowness(survey: Survey, group: Group) -> float:
    ratio = survey.top_speed / group.speed
    return float(ratio**_SPEED_POWER) if ratio > 1 else 1.0


@inline
def _draw(groups: Array, uniform: float) -> int:
    """Return the place of a random server among the members. The groups' `odds` hold the scores."""
    least, whole = math.inf, 0.0
    for group in groups:
        least = min(least, group.odds) if group.is_open else least
    for group in groups:
        is_likely = group.is_open and group.odds - least < _HOPELESS
        group.odds = group.size * math.exp(SHARPNESS * (least - group.odds)) if is_likely else 0.0
        whole += group.odds
    left, place = uniform * whole, 0
    for group in groups:
        if group.odds > 0:
            place = group.first + int(min(left / group.odds * group.size, group.size - 1))
            left -= group.odds
            if left < 0:
                break
    return place
