"""Queueing theory and its policies. The names in `__all__` are the public interface."""

from dispatch_baselines.catalogue import default_policies, make_policy, policy_names
from dispatch_baselines.cid_policies import (
    CidPolicy,
    best_cid_policy,
    cid_policy,
    mean_field,
)
from dispatch_baselines.experiments import fpi_policy, lookahead_policy, static_policy
from dispatch_baselines.formulas import (
    break_even_running_cost,
    exact_cost,
    mean_running_cost,
    mean_sojourn,
    setup_penalty,
    value_function,
    value_functions,
)
from dispatch_baselines.optimum.policy import Optimum, load_optimum
from dispatch_baselines.optimum.solving import solve
from dispatch_baselines.policies.routes import Route
from dispatch_baselines.power_of_d.analysis import MeanField
from dispatch_baselines.power_search import PowerChoice, search_power
from dispatch_baselines.theory.number_aware import NumberAwareValue
from dispatch_baselines.theory.size_aware import SizeAwareValue
from dispatch_baselines.theory.value_function import ValueFunction

__all__ = [
    "CidPolicy",
    "MeanField",
    "NumberAwareValue",
    "Optimum",
    "PowerChoice",
    "Route",
    "SizeAwareValue",
    "ValueFunction",
    "best_cid_policy",
    "break_even_running_cost",
    "cid_policy",
    "default_policies",
    "exact_cost",
    "fpi_policy",
    "load_optimum",
    "lookahead_policy",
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
