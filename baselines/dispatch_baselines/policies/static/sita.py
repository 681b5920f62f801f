"""Size-interval task assignment (SITA), after Harchol-Balter, Crovella and Murta.

Each server gets the jobs of one interval of sizes. The three forms differ in how they find the cuts
between the intervals.
"""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition, unused_note
from dispatch_baselines.common.orders import best_value_first
from dispatch_baselines.common.specs import Numbers, as_list
from dispatch_baselines.theory.optimal_cuts import optimal_cuts
from dispatch_baselines.theory.queues import rate_notes
from dispatch_baselines.theory.splits import Cut, equal_load_cuts, size_split, sizes_vary
from dispatch_baselines.tuning.trials import is_rough
from dispatch_env import InputError, Scenario
from dispatch_env.engine.api import Array, Farm, Record, Rule, RuleData, coin, inline, rule, section
from dispatch_env.information import Needs, require

ONE_SIZE = "all jobs have one size, so it is the same as rnd."
_ROUGH_EFFORT = 0.12


class _Cut(Record):
    size: float
    share_below: float


_CUT = _Cut.dtype


def sita(scenario: Scenario, *, cuts: Numbers = ()) -> PolicyDefinition:
    """Size intervals that end at cuts=1/5, with the shortest jobs first in the order=."""
    if len(cuts) != scenario.num_servers - 1 or list(cuts) != sorted(cuts):
        raise InputError(
            f"cuts needs {scenario.num_servers - 1} rising sizes with a / between them: the "
            "largest for each server but the last. sita-e and sita-opt choose their own."
        )
    return _define([Cut(size) for size in cuts])


def sita_e(scenario: Scenario) -> PolicyDefinition:
    """Size intervals that give every server equal load, with the shortest jobs first in order=."""
    notes = () if sizes_vary(scenario) else (ONE_SIZE,)
    return replace(_define(equal_load_cuts(scenario)), fitted_on=FittedOn.SIZES, notes=notes)


def sita_opt(scenario: Scenario) -> PolicyDefinition:
    """The size intervals with the least cost, which may leave servers unused."""
    require("it", Needs.SIZES, scenario)
    return _optimal(scenario, _ROUGH_EFFORT if is_rough() else 1.0)


@functools.lru_cache(maxsize=64)  # FPI and lookahead on it ask again
def _optimal(scenario: Scenario, effort: float) -> PolicyDefinition:
    cuts = optimal_cuts(scenario, best_value_first(scenario), effort)
    is_sharp = all(cut.share_below == 1 for cut in cuts)
    same_as = f"sita:cuts={as_list((cut.size for cut in cuts), 9)}" if cuts and is_sharp else None
    split = size_split(cuts)
    unused = sum(stream.low == stream.high for (stream,) in split)
    notes = (*unused_note(unused, scenario), *rate_notes(scenario, split))
    return replace(_define(cuts), fitted_on=FittedOn.POISSON_MODEL, notes=notes, same_as=same_as)


def packed(cuts: Sequence[Cut]) -> Array:
    """Return cuts as the first of a rule's parameters, where `interval` reads them."""
    return np.array([(cut.size, cut.share_below) for cut in cuts], _CUT)


def _define(cuts: Sequence[Cut]) -> PolicyDefinition:
    return PolicyDefinition(
        Rule(_choose, (packed(cuts),)), needs=Needs.SIZES, split=size_split(cuts)
    )


@inline
def interval(farm: Farm, data: RuleData) -> int:
    """Return the number of cuts below the arriving job."""
    cuts = section(data, 0, _CUT)
    place = (farm.job.size, coin(farm.job))
    low, high = 0, len(cuts)
    while low < high:
        middle = (low + high) // 2
        if place > (cuts[middle].size, cuts[middle].share_below):
            low = middle + 1
        else:
            high = middle
    return low


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    return interval(farm, data)
