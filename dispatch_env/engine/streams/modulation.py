"""An arrival rate that varies with time, by a profile and in bursts.

Arrivals are drawn as at the mean rate, and each gap is then stretched until the rate's multiple,
integrated over it, equals the gap as drawn. That is exact, draws no further number for a job, and
works for gaps of any distribution. The profile's integral from time 0 is called a `position`.

Each spell, a burst or the calm between two, is drawn from a key. So the spells are the same whoever
walks along them, and whenever.
"""

import math
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.compiling.jit import inline, subroutine
from dispatch_env.engine.compiling.record import Array, Record
from dispatch_env.engine.streams import randomness
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, rate_varies

_TURN = 2 * math.pi
_SALT = np.uint64(0x5EED_B0B5_7A11)  # keeps the spells apart from all else that a job's key seeds
_REACH = 1e-3  # of a series, in radians where the rate is at its mean: its fifth power is lost
_CLOSE_ENOUGH, _MOST_STEPS = 1e-5, 100  # Halley's method cubes the error that is left
_LEAST_SLOPE = 1e-12  # under a swing of 1, the rate touches 0
_NUM_WALKS = 2
_OF_ARRIVALS, _OF_FORESIGHT = range(_NUM_WALKS)


class RateSpec(Record):
    """A workload's profile and bursts. Factors are multiples of the mean rate."""

    varies: bool
    mean_batch: float
    period: float  # or 0 without a profile
    swing: float
    pace: float  # of the swing, in radians per unit time
    burst_share: float  # of the time, or 0 without bursts
    burst_length: float
    burst_factor: float
    calm_length: float
    calm_factor: float


class Phase(Record):
    """Where a lane's arrivals are in the profile."""

    mean_rate: float  # of jobs
    start: float  # the profile's time at the farm's time 0
    position: float  # of the latest arrival
    knot: float  # a time near that arrival, about which a swing is expanded in a series
    knot_position: float
    radius: float  # how far from the knot's position the series is exact to the last digit
    first: float  # the series' coefficients
    second: float
    third: float
    fourth: float


class Spell(Record):
    """A burst, or the calm between two."""

    key: np.uint64
    is_burst: bool
    ends: float
    end_position: float


class Modulator(NamedTuple):
    """The variation of the arrival rate, and each lane's progress through it.

    Attributes:
        spec: One `RateSpec`.
        integrals: For a profile of levels, the position at each slice's start and at the last's
            end, in periods.
        phases: A `Phase` for each lane.
        spells: For each lane, the `Spell` of its latest arrival and that of its latest foresight.
    """

    spec: Array
    integrals: Array
    phases: Array
    spells: Array


@subroutine
def begin_modulation(modulator: Modulator, lane: int, key: np.uint64) -> float:
    """Begin a lane's episode in a spell of the steady state, and return its first arrival time."""
    spec, phase, key = modulator.spec[0], modulator.phases[lane], randomness.hashed(key ^ _SALT)
    phase.position = _position_at(modulator, phase.start)
    phase.radius = -1.0
    for spell in modulator.spells[lane]:
        spell.key, spell.ends, spell.end_position = key, math.inf, math.inf
        spell.is_burst = False
        if spec.burst_share:
            spell.ends, spell.is_burst = 0.0, randomness.nth_uniform(key, 0) >= spec.burst_share
            _next_spell(modulator, phase, spell)
    mean_gap = spec.mean_batch / phase.mean_rate
    return arrival_after(modulator, lane, -math.log(randomness.nth_uniform(key, 1)) * mean_gap)


@inline
def arrival_after(modulator: Modulator, lane: int, gap: float) -> float:
    """Return the time of a lane's next arrival, given its gap as drawn at the mean rate."""
    spec, phase = modulator.spec[0], modulator.phases[lane]
    spell = modulator.spells[lane, _OF_ARRIVALS]
    advance = gap / _factor(spec, spell.is_burst)
    while phase.position + advance > spell.end_position:
        left = (phase.position + advance - spell.end_position) * _factor(spec, spell.is_burst)
        phase.position = spell.end_position
        _next_spell(modulator, phase, spell)
        advance = left / _factor(spec, spell.is_burst)
    phase.position += advance
    if len(modulator.integrals):
        return float(_time_in_levels(modulator, phase.position) - phase.start)
    if spec.swing:
        return float(_time_in_swing(spec, phase) - phase.start)
    return float(phase.position - phase.start)


@subroutine
def highest_rate(modulator: Modulator, lane: int, now: float, step: float, steps: int) -> float:
    """Return the highest true rate of jobs among so many times, from now on and a step apart."""
    spec, phase = modulator.spec[0], modulator.phases[lane]
    spell, highest = modulator.spells[lane, _OF_FORESIGHT], 0.0
    while spell.ends <= now:
        _next_spell(modulator, phase, spell)
    present = (spell.key, spell.is_burst, spell.ends)
    for ahead in range(steps):
        time = now + ahead * step
        while spell.ends <= time:
            _next_spell(modulator, phase, spell)
        factor = _factor(spec, spell.is_burst) * _level_at(modulator, phase.start + time)
        highest = max(highest, factor)
    spell.key, spell.is_burst, spell.ends = present
    return float(highest * phase.mean_rate)


@inline
def _factor(spec: RateSpec, is_burst: bool) -> float:
    return spec.burst_factor if is_burst else spec.calm_factor


@subroutine
def _next_spell(modulator: Modulator, phase: Phase, spell: Spell) -> None:
    spec = modulator.spec[0]
    spell.key, spell.is_burst = spell.key + np.uint64(1), not spell.is_burst
    mean = spec.burst_length if spell.is_burst else spec.calm_length
    spell.ends -= mean * math.log(randomness.hashed_uniform(spell.key))
    spell.end_position = _position_at(modulator, phase.start + spell.ends)


@inline
def _slice_at(modulator: Modulator, time: float) -> tuple[float, int, float]:
    """Return the whole periods before a time, its slice, and the share of that which has passed."""
    periods, slices = time / modulator.spec[0].period, len(modulator.integrals) - 1
    whole = np.floor(periods)
    number = min(int((periods - whole) * slices), slices - 1)
    return whole, number, (periods - whole) * slices - number


@inline
def _level_at(modulator: Modulator, time: float) -> float:
    spec, integrals = modulator.spec[0], modulator.integrals
    if len(integrals):
        number = _slice_at(modulator, time)[1]
        return float((integrals[number + 1] - integrals[number]) * (len(integrals) - 1))
    return float(1 - spec.swing * math.cos(_TURN * time / spec.period)) if spec.swing else 1.0


@subroutine
def _position_at(modulator: Modulator, time: float) -> float:
    spec, integrals = modulator.spec[0], modulator.integrals
    if len(integrals):
        whole, number, share = _slice_at(modulator, time)
        within = integrals[number] + share * (integrals[number + 1] - integrals[number])
        return float((whole + within) * spec.period)
    if spec.swing:
        return float(time - spec.swing * spec.period / _TURN * math.sin(_TURN * time / spec.period))
    return time


@subroutine
def _time_in_levels(modulator: Modulator, position: float) -> float:
    """Invert `_position_at`. A slice whose level is 0 is never found."""
    period, integrals = modulator.spec[0].period, modulator.integrals
    whole = np.floor(position / period)
    within = position / period - whole
    number = np.searchsorted(integrals, within, side="right") - 1
    share = (within - integrals[number]) / (integrals[number + 1] - integrals[number])
    return float((whole + (number + share) / (len(integrals) - 1)) * period)


@inline
def _time_in_swing(spec: RateSpec, phase: Phase) -> float:
    """Invert `_position_at`. Successive arrivals are close, so one Taylor series serves many."""
    if abs(phase.position - phase.knot_position) > phase.radius:
        _expand(spec, phase)
    x = phase.position - phase.knot_position
    return phase.knot + x * (
        phase.first + x * (phase.second + x * (phase.third + x * phase.fourth))
    )


@subroutine
def _expand(spec: RateSpec, phase: Phase) -> None:
    """Put the knot at the present position, and revert the series of the position there."""
    turns = np.floor(phase.position / spec.period)
    angle = _solve_kepler(spec.swing, (phase.position - turns * spec.period) * spec.pace)
    phase.knot, phase.knot_position = turns * spec.period + angle / spec.pace, phase.position
    sine, cosine = spec.swing * math.sin(angle), spec.swing * math.cos(angle)
    slope = max(1 - cosine, _LEAST_SLOPE)
    a, b, c = sine / (2 * slope), cosine / (6 * slope), -sine / (24 * slope)
    unit = spec.pace / slope
    phase.first, phase.second = 1 / slope, -a * unit / slope
    phase.third = (2 * a * a - b) * unit**2 / slope
    phase.fourth = (5 * a * b - 5 * a**3 - c) * unit**3 / slope
    phase.radius = _REACH * min(slope, 1.0) ** 1.5 / spec.pace


@inline
def _solve_kepler(swing: float, goal: float) -> float:
    """Solve angle − swing·sin(angle) = goal by Halley's method, or by bisection where it strays."""
    low, high, angle = goal - swing, goal + swing, goal + swing * math.sin(goal)
    for _ in range(_MOST_STEPS):
        angle = angle if low <= angle <= high else (low + high) / 2
        bend, slope = swing * math.sin(angle), max(1 - swing * math.cos(angle), _LEAST_SLOPE)
        excess = angle - bend - goal
        if abs(excess) <= _CLOSE_ENOUGH * slope**2:
            return angle - excess * slope / (slope**2 - excess * bend / 2)
        low, high = (low, angle) if excess > 0 else (angle, high)
        angle -= excess / slope
    return (low + high) / 2


def build_modulator(workload: Workload, lanes: int) -> Modulator:
    """Return a workload's modulator. Where the rate does not vary, it only knows the mean."""
    scenario = workload.scenario
    fields = {"burst_factor": 1.0, "calm_factor": 1.0}
    integrals = np.zeros(0)
    if rate_varies(workload):
        fields |= _variation(scenario)
        if (profile := scenario.arrivals.profile) is not None and profile.levels:
            integrals = np.cumsum([0.0, *profile.factors])
            integrals /= integrals[-1]
    spells = Spell.zeros(lanes, _NUM_WALKS)
    spells["ends"] = math.inf
    phases = Phase.zeros(lanes)
    phases["mean_rate"] = scenario.arrival_rate
    return Modulator(RateSpec.array([fields]), integrals, phases, spells)


def _variation(scenario: Scenario) -> dict[str, float]:
    arrivals = scenario.arrivals
    fields = {"varies": True, "mean_batch": arrivals.mean_batch}
    if (profile := arrivals.profile) is not None:
        fields |= {"period": profile.period, "swing": profile.swing or 0.0}
        fields["pace"] = _TURN / profile.period
    if (bursts := arrivals.bursts) is not None:
        fields |= {"burst_share": bursts.share, "burst_length": bursts.length}
        fields |= {"burst_factor": bursts.calm * bursts.factor, "calm_factor": bursts.calm}
        fields["calm_length"] = bursts.gap
    return fields
