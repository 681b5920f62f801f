"""Learned dispatchers and autoscalers. The names in `__all__` are the public interface.

`train` makes an agent, and `load_agent`, `load_policy` and `load_autoscaler` open a saved one.
`make_sb3_env` gives an env for your own Stable-Baselines3 models. Only `make_sb3_env`, `sb3:` specs
and the methods "ppo", "dqn" and "value" need torch, and they import it when they are used.
"""

from dispatch_agents.agent import Agent
from dispatch_agents.autoscaler_agent import AutoscalerAgent
from dispatch_agents.autoscaler_loading import load_autoscaler
from dispatch_agents.loading import load_agent, load_policy
from dispatch_agents.optional_dependencies import MissingExtraError
from dispatch_agents.sb3 import make_sb3_env
from dispatch_agents.training.budget import Progress
from dispatch_agents.training.train import train

__all__ = [
    "Agent",
    "AutoscalerAgent",
    "MissingExtraError",
    "Progress",
    "load_agent",
    "load_autoscaler",
    "load_policy",
    "make_sb3_env",
    "train",
]
