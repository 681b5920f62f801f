"""Fitting the baselines to a dispatcher that sees estimates of the jobs' sizes."""

from dispatch_baselines.estimates.calibration import calibration_of
from dispatch_baselines.estimates.fitting import fitted_to_estimates
from dispatch_baselines.estimates.model import as_estimated

__all__ = ["as_estimated", "calibration_of", "fitted_to_estimates"]
