"""Loading saved agents, and resolving policy specs that may name one."""

import os
from pathlib import Path

from dispatch_agents import folder
from dispatch_agents.agent import Agent
from dispatch_baselines import make_policy, policy_names
from dispatch_env import Policy, load_scenario
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike


def load_agent(path: str | os.PathLike[str]) -> Agent:
    """Return the agent that is saved in a folder. It needs no torch, and never unpickles.

    Raises:
        InputError: The folder holds no agent, a damaged one, or one of a newer format.
    """
    return Agent(os.fspath(path), folder.read(Path(path).expanduser()))


def load_policy(spec: str, scenario: ScenarioLike, *, trace: TraceLike | None = None) -> Policy:
    """Return what `--policy` means by a spec: a baseline, or the folder of a saved agent.

    A baseline's name wins over a folder of that name; write `./name` for the folder. The
    arguments are `make_policy`'s.
    """
    name = spec.partition(":")[0].strip()
    is_path = os.sep in name or "/" in name or os.path.lexists(spec)
    if name.lower() in policy_names() or not is_path:
        return make_policy(spec, scenario, trace=trace)
    agent = load_agent(spec)
    agent._rule(load_scenario(scenario))  # refuses another layout now, before anything has run
    return agent
