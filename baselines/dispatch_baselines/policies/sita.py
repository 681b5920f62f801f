"""Size-interval task assignment, after Harchol-Balter, Crovella and Murta."""

import math
from dataclasses import asdict

from dispatch_baselines.baseline import Design, Knows
from dispatch_baselines.theory.splits import equal_load_cuts
from dispatch_env import Scenario
from dispatch_env.engine.record import Record
from dispatch_env.engine.rules import Own, Rule, coin, rule, section
from dispatch_env.engine.state import Farm

ONE_SIZE = "all jobs have one size, so it is the same as rnd."


class _Cut(Record):
    size: float
    share_below: float


_CUT = _Cut.dtype


def sita_e(scenario: Scenario) -> Design:
    """Size intervals that give every server equal load, with the shortest jobs to server 0."""
    cuts = _Cut.array([asdict(cut) for cut in equal_load_cuts(scenario)])
    return Design(Rule(_choose, (cuts,)), Knows.SIZES, () if sizes_vary(scenario) else (ONE_SIZE,))


def sizes_vary(scenario: Scenario) -> bool:
    """Return whether there is more than one job size."""
    return not math.isclose(scenario.size_moment(2), scenario.mean_size**2, rel_tol=1e-12)


@rule
def _choose(farm: Farm, own: Own) -> int:
    cuts = section(own, 0).view(_CUT)
    place = (farm.job.size, coin(farm.job))
    low, high = 0, len(cuts)
    while low < high:
        middle = (low + high) // 2
        if place > (cuts[middle].size, cuts[middle].share_below):
            low = middle + 1
        else:
            high = middle
    return low
