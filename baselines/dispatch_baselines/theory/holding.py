"""What the theories of holding costs under each discipline have in common.

In each of them, a state with δ of its setup left is worth

    Σᵢ alone(i) + Σ_{pairs} together(i, j) + δ Σᵢ per_wait(i) + q·δ²,

so a job's admission cost takes one pass over the jobs that are there.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dispatch_env.engine.api import Array
from dispatch_env.scenario.distributions import Floats


class Model(IntEnum):
    """The kinds of value function."""

    FCFS = 0
    PRIORITY = 1
    SHARING = 2
    COUNTS = 3


class JobValue(NamedTuple):
    """What one job adds to a value function."""

    alone: float
    per_wait: float  # for each unit of setup, or of work that is served before it


class HoldingTheory(NamedTuple):
    """A discipline's theory of the holding costs at one server."""

    model: Model
    numbers: Floats  # what its compiled functions read
    cost_rate: float  # without setup
    setup_quadratic: float  # q
    setup_weight: float  # its part of `SwitchOff`'s price is this times `SwitchOff.delay(1)`


def as_numbers(*parts: Array) -> Floats:
    """Return arrays of records or floats as one array of floats, for a rule to view again."""
    return np.concatenate([np.ravel(part).view(np.float64) for part in parts])
