"""Loading saved agents, and resolving policy specs that may name one."""

import os
from operator import attrgetter
from pathlib import Path

from dispatch_agents import storage
from dispatch_agents.agent import Agent
from dispatch_agents.user_files.specs import advice_on_file, load_user_file, names_user_file
from dispatch_baselines import load_optimum, make_policy, policy_names
from dispatch_baselines.optimum import policy as optimum
from dispatch_env import InputError, NotApplicableError, Policy, Scenario, load_scenario
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload

PRETRAINED = "pretrained"
_SHIPPED = Path(__file__).parent / PRETRAINED
# The cheapest to compare come first.
_ESSENCE = ("num_servers", "_each_server", "jobs", "dispatcher", "arrivals.batch", "arrivals.split")


def load_agent(path: str | os.PathLike[str]) -> Agent:
    """Return the agent that is saved in a folder. It needs no torch, and never unpickles.

    Raises:
        InputError: The folder holds no agent, a damaged one, or one of a newer format.
    """
    return Agent(os.fspath(path), storage.read(Path(path).expanduser()))


def load_policy(spec: str, scenario: ScenarioLike, *, trace: TraceLike | None = None) -> Policy:
    """Return what `--policy` means by a spec: a baseline, a saved policy, or a user's own.

    "pretrained" is the agent that is shipped for a named scenario, and a path is a folder that
    `train` or `solve` wrote. A name wins over a folder of that name; write `./name` for the folder.
    The arguments are `make_policy`'s.

    "sb3:model.zip" is a saved Stable-Baselines3 model, and "python:mine.py:name" a policy, model or
    function in a file or module. These two **run the file's code**, so pass only specs that you
    trust. No other spec does.
    """
    if names_user_file(spec):
        return load_user_file(spec, load_workload(scenario, trace))
    name, _, options = (part.strip() for part in spec.partition(":"))
    if name.lower() == PRETRAINED:
        if options:
            raise InputError(f"{spec}: {PRETRAINED} has no options. Remove them.")
        return _pretrained(spec, load_scenario(scenario))
    if not is_saved(spec):
        return make_policy(spec, scenario, trace=trace)
    path = Path(spec).expanduser()
    if not os.path.isdir(path) and (advice := advice_on_file(spec)):
        raise InputError(f"{spec} is no folder of a saved agent. {advice}")
    is_agent, is_optimum = (os.path.lexists(path / n) for n in (storage.MANIFEST, optimum.MANIFEST))
    if is_agent and is_optimum:
        raise InputError(f"{spec} holds both an agent and an optimum. Give each its own folder.")
    policy = load_optimum(spec) if is_optimum else load_agent(spec)
    policy.check(load_workload(scenario, trace))  # now, before anything has run
    return policy


def is_saved(spec: str) -> bool:
    """Return whether a spec names a shipped, saved or user's policy, and not a baseline."""
    if names_user_file(spec):
        return True
    name = spec.partition(":")[0].strip()
    is_path = os.sep in name or "/" in name or os.path.lexists(spec) or bool(advice_on_file(spec))
    return name.lower() == PRETRAINED or (is_path and name.lower() not in policy_names())


def pretrained_names() -> list[str]:
    """Return the named scenarios that have an agent shipped."""
    return sorted(path.parent.name for path in _SHIPPED.glob(f"*/{storage.MANIFEST}"))


def shipped_for(scenario: Scenario) -> Path | None:
    """Return the folder of the agent that is shipped for this farm and these jobs, at any load."""
    for name in pretrained_names():
        named = load_scenario(name)
        if all(part(named) == part(scenario) for part in map(attrgetter, _ESSENCE)):
            return _SHIPPED / name
    return None


def _pretrained(name: str, scenario: Scenario) -> Agent:
    if (path := shipped_for(scenario)) is None:
        raise NotApplicableError(
            f"{name}: no agent is shipped for these servers and jobs, only for "
            f"{', '.join(pretrained_names())}. Train one with dispatch-env train."
        )
    return Agent(name, storage.read(path))
