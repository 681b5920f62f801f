"""Setting a policy up for the estimates that it will see."""

from collections.abc import Callable
from dataclasses import replace

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.estimates.calibration import calibration_of
from dispatch_baselines.estimates.model import as_estimated
from dispatch_baselines.tuning.trials import trials_on
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import Rule, on_calibrated
from dispatch_env.information import Needs


def fitted_to_estimates(
    set_up: Callable[[Scenario], PolicyDefinition], workload: Workload, corrects: bool
) -> PolicyDefinition:
    """Return a definition whose theory takes any estimates for the sizes, corrected or as given.

    The workload's scenario is its `model_of`. Tuning by simulation runs on the workload itself.
    """
    model = workload.scenario
    if not model.sees_estimates:
        return set_up(model)

    def as_run(rule: Rule) -> Rule:
        return on_calibrated(rule, calibration_of(workload)) if corrects else rule

    with trials_on(workload, as_run):
        definition = set_up(as_estimated(model, workload, corrects))
    if not corrects or Needs.SIZES not in definition.needs:
        return definition
    fitted_on = FittedOn.SIZES if definition.fitted_on is FittedOn.NOTHING else definition.fitted_on
    return replace(definition, rule=as_run(definition.rule), fitted_on=fitted_on)
