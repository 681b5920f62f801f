"""The scaler: square-root staffing, which a small network corrects. It is an autoscaler's network.

The formula wants a + β√a + share × backlog cores for a smoothed load a, and releases servers only
once `hysteresis` of them are spare. The network's three outputs are added to the wanted cores, to
the hysteresis, and to the share of the hysteresis that is kept when servers are released. So with
outputs of 0 the scaler is exactly the baseline `staffing`. It has its own copy of that formula,
since a saved agent must act alike in every release.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import BaseModel, model_validator

from dispatch_agents.networks import dense, load_filter
from dispatch_agents.networks.load_filter import Belief, FilterModel
from dispatch_agents.networks.network import Network
from dispatch_baselines import make_autoscaler
from dispatch_baselines.autoscalers.definition import capacities
from dispatch_env.engine.api import (
    Array,
    CompiledAutoscaler,
    Kernel,
    MetricsRecord,
    Record,
    Rule,
    RuleData,
    inline,
    scaling_rule,
    section,
)
from dispatch_env.scenario.table import NonNegative, Positive
from dispatch_env.scenario.variation import Bursts

WANTED, HYSTERESIS, KEPT = range(3)  # the outputs
_LARGEST_INPUT = 8.0  # beyond this only the formula responds, so a huge backlog is always served
_PEAK_SPAN = 8.0  # how long a peak is remembered, in reaction times
_RAREST = 1e-9  # the least share of the time for bursts, and for calm


class Constants(BaseModel, frozen=True):
    """The numbers of a scaler that are not learned. The first four are the options of `staffing`.

    Attributes:
        mean_size: That of the jobs in the training.
        service_time: How long a job of that size takes on a core of the mean speed.
        usual_load: How many such cores the jobs in the training kept busy.
        reaction: The longest time from a rise in the load until new servers are ready.
        period: That of the cycle by which it reads the clock, or 0 if it does not.
        bursts: The bursts that its filter looks for.
        calm_window: The time over which that filter smooths the calm rate.
        baseline: The spec of another baseline, which runs instead while the weights are all 0.
    """

    beta: NonNegative
    window: NonNegative
    share: NonNegative
    hysteresis: NonNegative
    mean_size: Positive
    service_time: Positive
    usual_load: Positive
    reaction: Positive
    period: NonNegative
    bursts: Bursts
    calm_window: Positive
    baseline: str | None = None

    @model_validator(mode="after")
    def _check_bursts(self) -> Self:
        if not _RAREST <= self.bursts.share <= 1 - _RAREST:
            raise ValueError("the bursts are always or never on.")
        return self


class _Formula(Record):
    beta: float
    window: float
    share: float
    hysteresis: float
    mean_size: float
    service_time: float
    usual_load: float
    reaction: float
    period: float


class _State(Record):
    rate: float  # smoothed over the formula's window
    jobs: float  # those present, smoothed over a reaction time
    peak: float  # the highest filtered load, fading
    wanted: float  # the cores that the formula wants now
    least: float  # the network cannot take the wanted cores below this
    unit: float  # √a, or 1 if that is more


class _Inputs(Record):
    """Loads are given by how far they are above the smoothed load a. All cores count in √a."""

    size: float  # √a, as a multiple of its usual value
    filtered: float  # the load that the filter expects now
    calm: float  # what it would expect without a burst
    burst: float  # the chance that one is on, times the size
    trend: float  # the rise of the calm load within the filter's window
    latest: float  # the load of the last interval
    slow: float  # the load over about 64 intervals
    peak: float
    jobs: float  # as a load
    backlog: float  # the cores that would serve it within a reaction time
    projected: float  # the same for the backlog that the filtered load would leave by then
    waiting: float  # whether there is a backlog, softly, from 0 to 1
    starting: float  # the cores that are in their setups
    phase_sin: float  # the clock, times the size
    phase_cos: float
    spare: float  # the held cores beyond those that the formula wants


_FORMULA, _MODEL = _Formula.dtype, FilterModel.dtype
_STATE, _BELIEF, _INPUTS = _State.dtype, Belief.dtype, _Inputs.dtype
INPUTS = _INPUTS.names or ()
_WIDTH, _STATE_WORDS = len(INPUTS), _STATE.itemsize // 8
_KEPT_WORDS = _STATE_WORDS + _BELIEF.itemsize // 8  # the rest of the memory is scratch space
_WORDS = _KEPT_WORDS + _WIDTH  # after these come the network's inputs and outputs, in float32


@dataclass(frozen=True, eq=False)
class Scaler(Network):
    """A network that sets how many servers are held. It sees nothing but the `Metrics`."""

    form = "scaler"
    outputs = 3

    constants: Constants

    def has_known_inputs(self) -> bool:
        """Return whether the rule can compute every input."""
        are_known = set(self.inputs) <= set(INPUTS) and 0 < len(self.inputs) <= _WIDTH
        return are_known and self.scenario.num_managed > 0

    @property
    def is_start(self) -> bool:
        """Whether it is just the baseline that its training began with."""
        return not any(array.any() for array in self.layers[-1])

    def rule(self) -> Rule:
        """Return the scaling rule that acts on the network."""
        if self.constants.baseline is not None and self.is_start:
            baseline = make_autoscaler(self.constants.baseline, self.scenario)
            assert isinstance(baseline, CompiledAutoscaler)
            return baseline.rule
        return self.rule_with(self.layers)

    def rule_with(self, layers: tuple[dense.Layer, ...]) -> Rule:
        """Return the rule for other layers. One without any is for `describe` and `decide`."""
        floats = _WIDTH + (dense.scratch_size(layers, 1) if layers else 0)
        weights = dense.packed(layers) if layers else (np.zeros(0), np.zeros(0))
        *parameters, cores = self._fixed
        return Rule(
            _choose, (*parameters, *weights), cores, _WORDS + (floats + 1) // 2, remembers=True
        )

    @cached_property
    def _fixed(self) -> tuple[Array, ...]:
        values = self.constants.model_dump()
        formula, model = (
            kind.array(
                [{name: (values | values["bursts"])[name] for name in kind.dtype.names or ()}]
            )
            for kind in (_Formula, FilterModel)
        )
        sources = np.array([INPUTS.index(name) for name in self.inputs], np.int64)
        return formula, model, sources, capacities(self.scenario)


def formula_in(memories: Array) -> tuple[Array, Array]:
    """Return the cores that the formula wants in each lane, and the unit of the outputs."""
    states = memories[:, :_STATE_WORDS].copy().view(_STATE)[:, 0]
    return states["wanted"], states["unit"]


@Kernel
def describe(data: RuleData, metrics: Array, memories: Array, inputs: Array) -> None:
    """Let each lane's memory take in its metrics, and write the network's inputs for it."""
    for lane in range(len(metrics)):
        own = RuleData(data.parameters, data.table, memories[lane])
        if not metrics[lane].intervals:
            for word in range(len(own.memory)):
                own.memory[word] = 0.0
        _take_in(metrics[lane], own)
        found = own.memory[_WORDS:].view(np.float32)
        for column in range(inputs.shape[1]):
            inputs[lane, column] = found[column]


@Kernel
def decide(data: RuleData, metrics: Array, memories: Array, outputs: Array, counts: Array) -> None:
    """After `describe`, write how many servers each lane holds if the network has these outputs."""
    for lane in range(len(metrics)):
        own = RuleData(data.parameters, data.table, memories[lane])
        counts[lane] = _held(metrics[lane], own, outputs[lane])


@scaling_rule
def _choose(metrics: MetricsRecord, data: RuleData) -> int:
    _take_in(metrics, data)
    inputs = data.memory[_WORDS:].view(np.float32)
    outputs = inputs[_WIDTH:]
    dense.forward(section(data, 3, np.int64), section(data, 4, np.float32), inputs, 1, outputs)
    return _held(metrics, data, outputs)


@inline
def _take_in(metrics: MetricsRecord, data: RuleData) -> None:
    """Update the memory with a tick's metrics, and put the inputs at the start of its floats."""
    floats, sources = data.memory[_WORDS:].view(np.float32), section(data, 2, np.int64)
    quantities = data.memory[_KEPT_WORDS:_WORDS]
    if metrics.intervals:
        _observe(metrics, data, quantities.view(_INPUTS)[0])
    for column in range(len(sources)):
        floats[column] = min(max(quantities[sources[column]], -_LARGEST_INPUT), _LARGEST_INPUT)


@inline
def _observe(metrics: MetricsRecord, data: RuleData, out: _Inputs) -> None:
    formula, model = section(data, 0, _FORMULA)[0], section(data, 1, _MODEL)[0]
    state = data.memory[:_STATE_WORDS].view(_STATE)[0]
    belief = data.memory[_STATE_WORDS:_KEPT_WORDS].view(_BELIEF)[0]
    interval, ready, held = metrics.interval, data.table[metrics.ready], data.table[metrics.held]
    window = max(min(formula.window / interval, metrics.intervals), 1.0)
    state.rate += (metrics.arrivals / interval - state.rate) / window
    load = state.rate * formula.service_time
    present = metrics.jobs if math.isnan(metrics.work) else metrics.work / formula.mean_size
    backlog = max(present - ready, 0.0)
    state.wanted = load + formula.beta * math.sqrt(load) + formula.share * backlog
    unit = state.unit = math.sqrt(max(load, 1.0))

    load_filter.update(model, belief, metrics)
    as_load, step = formula.service_time / interval, min(interval / formula.reaction, 1.0)
    filtered = load_filter.expected(model, belief) * as_load
    state.peak = max(state.peak + (filtered - state.peak) * step / _PEAK_SPAN, filtered)
    state.jobs += (metrics.jobs - state.jobs) * step
    clearing = backlog * formula.service_time / formula.reaction
    state.least = min(min(load, filtered) - unit + clearing / 2, state.wanted)
    size = out.size = unit / math.sqrt(max(formula.usual_load, 1.0))
    out.filtered, out.calm = (filtered - load) / unit, (belief.calm * as_load - load) / unit
    out.burst = belief.burst * size
    out.trend = belief.trend * as_load * model.calm_window / interval / unit
    out.latest = (metrics.arrivals * as_load - load) / unit
    out.slow = (metrics.rate_64 * formula.service_time - load) / unit
    out.peak, out.jobs = (state.peak - load) / unit, math.asinh((state.jobs - load) / unit)
    out.backlog = clearing / unit
    out.projected = max(clearing + filtered - (ready + held) / 2, 0.0) / unit
    out.waiting, out.starting = backlog / (backlog + 2 * unit), (held - ready) / unit
    out.spare = (held - state.wanted) / unit
    if formula.period:
        angle = 2 * math.pi * metrics.time / formula.period
        out.phase_sin, out.phase_cos = size * math.sin(angle), size * math.cos(angle)


@inline
def _held(metrics: MetricsRecord, data: RuleData, outputs: Array) -> int:
    if not metrics.intervals:  # nothing has been measured yet
        return metrics.held
    formula, cores = section(data, 0, _FORMULA)[0], data.table
    state = data.memory[:_STATE_WORDS].view(_STATE)[0]
    wanted = max(state.wanted + state.unit * outputs[WANTED], state.least)
    wish = min(max(int(np.searchsorted(cores, wanted)), 1), metrics.servers)
    if wish >= metrics.held:
        return wish
    exact = wish - (cores[wish] - wanted) / (cores[wish] - cores[wish - 1])  # before rounding up
    hysteresis = formula.hysteresis + state.unit * outputs[HYSTERESIS]
    if metrics.held - exact < hysteresis:
        return metrics.held
    kept = exact + hysteresis * min(outputs[KEPT], 1.0)
    return math.ceil(min(kept, metrics.held - 1)) if outputs[KEPT] > 0 and kept > wish else wish
