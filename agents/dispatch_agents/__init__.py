"""Learned dispatching agents. The names in `__all__` are the public interface.

Only `make_sb3_env` and three of `train`'s methods need torch, and import it when they are called.
"""

from dispatch_agents.agent import Agent
from dispatch_agents.loading import load_agent, load_policy
from dispatch_agents.optional_dependencies import MissingExtraError
from dispatch_agents.sb3 import make_sb3_env
from dispatch_agents.training.budget import Progress
from dispatch_agents.training.train import train

__all__ = [
    "Agent",
    "MissingExtraError",
    "Progress",
    "load_agent",
    "load_policy",
    "make_sb3_env",
    "train",
]
