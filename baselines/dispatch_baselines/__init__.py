"""Heuristic and analytical policies. The names in `__all__` are the public interface."""

from dispatch_baselines.catalogue import default_policies, make_policy, policy_names

__all__ = ["default_policies", "make_policy", "policy_names"]
