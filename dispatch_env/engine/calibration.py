"""Running a rule on corrected estimates. `dispatching/estimates.py` describes the table."""

from dataclasses import replace

import numpy as np

from dispatch_env.engine.compiling.jit import implements, macro_hook
from dispatch_env.engine.compiling.pointers import refer
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.dispatching.estimates import calibrated_size
from dispatch_env.engine.dispatching.views import shows_estimates
from dispatch_env.engine.rules import Rule, RuleData, ask, rule, section
from dispatch_env.engine.state.farms import AnyJob, Farm, with_parts
from dispatch_env.engine.state.views import Information, View

CALIBRATION_WORDS = AnyJob.dtype.itemsize // 8
_TABLE, _INNER_PARAMETERS, _INNER_ADDRESS = range(3)


def on_calibrated(inner: Rule, calibration: Array) -> Rule:
    """Return a rule that shows another rule the estimates as a calibration corrects them."""
    return replace(
        inner,
        choose=_calibrating,
        parameters=(np.ravel(calibration).astype(np.float64),),
        memory_size=CALIBRATION_WORDS + inner.memory_size,
        inner=inner,
    )


@macro_hook
def calibrated(farm: Farm, calibration: Array, memory: Array) -> Farm:
    """Return a rule's farm with any estimates corrected. It needs `CALIBRATION_WORDS` of memory."""
    return farm


@implements(calibrated, View)
def _calibrated_view(farm: Farm, calibration: Array, memory: Array) -> Farm:
    view, table = farm.information, calibration[: len(calibration) * shows_estimates(farm)]
    told = view.information
    jobs = memory[: told.jobs.itemsize // 8].view(told.jobs.dtype)
    jobs[0] = farm.job
    job = jobs[0]
    job.size = calibrated_size(table, job.job_class, job.size, 0.0) if len(table) else job.size
    corrected = Information(
        told.states, told.reports, told.refreshes, told.jobs, told.queues, table
    )
    return with_parts(
        farm, farm.servers, farm.queues, job, View(view.servers, view.queues, view.job, corrected)
    )


@rule
def _calibrating(farm: Farm, data: RuleData) -> int:
    corrected = calibrated(farm, section(data, _TABLE, np.float64), data.memory)
    parameters, memory = section(data, _INNER_PARAMETERS, np.uint8), data.memory[CALIBRATION_WORDS:]
    question = refer((corrected, RuleData(parameters, data.table, memory)))
    return ask(section(data, _INNER_ADDRESS, np.int64)[0], question, len(farm.servers))
