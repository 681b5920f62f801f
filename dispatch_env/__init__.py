"""Dispatching jobs to a server farm: scenarios, Gymnasium environments and evaluation.

Importing this package registers `Dispatch-v0` and `Autoscale-v0`, and an id such as
`Dispatch-setup-delay-v0` for each named scenario. The names in `__all__` are its public interface.
"""

import importlib.metadata

import gymnasium

from dispatch_env import view
from dispatch_env.autoscale.models import ObservationAutoscaler
from dispatch_env.autoscale.single import AutoscaleEnv
from dispatch_env.autoscale.vector import EPISODE_INTERVALS as _EPISODE_INTERVALS
from dispatch_env.autoscale.vector import AutoscaleVectorEnv
from dispatch_env.autoscaler import Autoscaler, Metrics
from dispatch_env.envs.single import DispatchEnv
from dispatch_env.envs.vector import EPISODE_STEPS as _EPISODE_STEPS
from dispatch_env.envs.vector import DispatchVectorEnv
from dispatch_env.errors import InputError, InputWarning, NotApplicableError
from dispatch_env.evaluation.measure import compare, evaluate, simulate
from dispatch_env.evaluation.result import Result
from dispatch_env.evaluation.timeline import timeline
from dispatch_env.evaluation.value_estimation import Estimate, estimate_value
from dispatch_env.policy import ObservationPolicy, Policy
from dispatch_env.scenario.autoscaling import Autoscaling
from dispatch_env.scenario.dispatcher import Dispatcher
from dispatch_env.scenario.distributions import (
    Discrete,
    Distribution,
    Exponential,
    Fixed,
    Gamma,
    Geometric,
    Hyperexponential,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from dispatch_env.scenario.jobs import Arrivals, Deadline, JobClass
from dispatch_env.scenario.loading import load_scenario, scenario_names
from dispatch_env.scenario.model import Scenario
from dispatch_env.scenario.querying import Query
from dispatch_env.scenario.servers import Breakdowns, Server
from dispatch_env.scenario.variation import Bursts, Profile
from dispatch_env.traces.fitting import scenario_from_trace
from dispatch_env.traces.reading import load_trace
from dispatch_env.traces.summary import TraceSummary, summarise_trace
from dispatch_env.traces.trace import Trace
from dispatch_env.user_rules.compilation import compile_autoscaler, compile_policy
from dispatch_env.workload import Workload

__version__ = importlib.metadata.version("dispatch-env")

__all__ = [
    "Arrivals",
    "AutoscaleEnv",
    "AutoscaleVectorEnv",
    "Autoscaler",
    "Autoscaling",
    "Breakdowns",
    "Bursts",
    "Deadline",
    "Discrete",
    "DispatchEnv",
    "DispatchVectorEnv",
    "Dispatcher",
    "Distribution",
    "Estimate",
    "Exponential",
    "Fixed",
    "Gamma",
    "Geometric",
    "Hyperexponential",
    "InputError",
    "InputWarning",
    "JobClass",
    "Lognormal",
    "Metrics",
    "NotApplicableError",
    "ObservationAutoscaler",
    "ObservationPolicy",
    "Pareto",
    "Policy",
    "Profile",
    "Query",
    "Result",
    "Scenario",
    "Server",
    "Trace",
    "TraceSummary",
    "Uniform",
    "Weibull",
    "Workload",
    "__version__",
    "compare",
    "compile_autoscaler",
    "compile_policy",
    "estimate_value",
    "evaluate",
    "load_scenario",
    "load_trace",
    "scenario_from_trace",
    "scenario_names",
    "simulate",
    "summarise_trace",
    "timeline",
    "view",
]

for _name in (None, *scenario_names()):
    gymnasium.register(
        f"Dispatch-{_name}-v0" if _name else "Dispatch-v0",
        entry_point="dispatch_env:DispatchEnv",
        vector_entry_point="dispatch_env:DispatchVectorEnv",
        max_episode_steps=_EPISODE_STEPS,
        kwargs={"scenario": _name, "full_info": True} if _name else {},
    )
gymnasium.register(
    "Autoscale-v0",
    entry_point="dispatch_env:AutoscaleEnv",
    vector_entry_point="dispatch_env:AutoscaleVectorEnv",
    max_episode_steps=_EPISODE_INTERVALS,
)
