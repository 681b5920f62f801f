"""Queueing theory, and the dispatching policies and autoscalers that are built on it.

The names in `__all__` are the public interface. `make_policy` is the place to start.
"""

from dispatch_baselines.autoscalers.factory import (
    autoscaler_names,
    default_autoscalers,
    make_autoscaler,
)
from dispatch_baselines.catalogue import policy_names
from dispatch_baselines.defaults import default_policies
from dispatch_baselines.factory import make_policy
from dispatch_baselines.numerical_iteration.policy import (
    ImprovedPolicy,
    PolicyValues,
    load_improved,
)
from dispatch_baselines.numerical_iteration.rounds import improve
from dispatch_baselines.optimum.policy import Optimum, load_optimum
from dispatch_baselines.optimum.solving import solve
from dispatch_baselines.policies.cid import CidPolicy, best_cid_policy, cid_policy
from dispatch_baselines.policies.static.routes import Route
from dispatch_baselines.policy_iteration import (
    exact_cost,
    fpi_policy,
    lookahead_policy,
    static_policy,
    value_functions,
)
from dispatch_baselines.power_of_d.mean_field import MeanField, mean_field
from dispatch_baselines.switch_off_search import PowerChoice, search_power
from dispatch_baselines.theory.number_aware import NumberAwareValue
from dispatch_baselines.theory.single_queue import (
    break_even_running_cost,
    mean_running_cost,
    mean_sojourn,
    setup_penalty,
    value_function,
)
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.value_function import ValueFunction

__all__ = [
    "CidPolicy",
    "ImprovedPolicy",
    "MeanField",
    "NumberAwareValue",
    "Optimum",
    "PolicyValues",
    "PowerChoice",
    "Route",
    "SizeAwareValue",
    "ValueFunction",
    "autoscaler_names",
    "best_cid_policy",
    "break_even_running_cost",
    "cid_policy",
    "default_autoscalers",
    "default_policies",
    "exact_cost",
    "fpi_policy",
    "improve",
    "load_improved",
    "load_optimum",
    "lookahead_policy",
    "make_autoscaler",
    "make_policy",
    "mean_field",
    "mean_running_cost",
    "mean_sojourn",
    "policy_names",
    "search_power",
    "setup_penalty",
    "solve",
    "static_policy",
    "value_function",
    "value_functions",
]
