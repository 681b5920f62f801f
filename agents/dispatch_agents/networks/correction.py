"""The correction of estimates that a network is trained with, and keeps when it is saved."""

from typing import NamedTuple, Self

import numpy as np

from dispatch_baselines.estimates import calibration_of
from dispatch_env import Workload
from dispatch_env.engine.api import CALIBRATION_ROWS, CALIBRATION_SERVED, Array


class Correction(NamedTuple):
    """What the training jobs say of a job's size, given its estimate.

    Attributes:
        calibration: The table with which the engine corrects estimates.
        mean_size: The true mean size, as an array of one number. It is the unit of corrected sizes,
            since the observation's unit is the mean estimate, which may be far larger.
    """

    calibration: Array
    mean_size: Array

    @classmethod
    def of(cls, workload: Workload) -> Self | None:
        """Return a workload's correction, or None if its dispatcher sees no estimates."""
        if not workload.scenario.sees_estimates:
            return None
        return cls(calibration_of(workload), np.array([workload.mean_size]))

    def is_sound(self) -> bool:
        """Return whether the arrays are fit for the rule, which never checks them."""
        table, size = self
        if not all(each.dtype == np.float64 and np.isfinite(each).all() for each in self):
            return False
        has_shapes = table.shape[1:] == (
            CALIBRATION_ROWS,
            2 + len(CALIBRATION_SERVED),
        ) and size.shape == (1,)
        return bool(has_shapes and len(table) and size > 0 and (table[..., :2] > 0).all())
