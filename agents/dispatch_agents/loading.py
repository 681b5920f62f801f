"""Loading a policy by its spec: a baseline, a shipped or saved agent, or a user's file."""

import os
from collections.abc import Callable, Container
from pathlib import Path

from dispatch_agents import storage
from dispatch_agents.agent import Agent
from dispatch_agents.generalist.policy import Generalist, names_generalist
from dispatch_agents.shipped import PRETRAINED, names_shipped, read_shipped
from dispatch_agents.user_files.specs import advice_on_file, load_user_file, names_user_file
from dispatch_baselines import load_improved, load_optimum, make_policy, policy_names
from dispatch_baselines.numerical_iteration import policy as improved
from dispatch_baselines.optimum import policy as optimum
from dispatch_env import InputError, Policy, load_scenario
from dispatch_env.policy import made_for
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload


def load_agent(path: str | os.PathLike[str]) -> Agent:
    """Read a saved agent. This needs no torch, and never unpickles or runs a file's code.

    Args:
        path: The folder that `train` or `Agent.save` wrote.

    Returns:
        The agent. Its name is the path.

    Raises:
        InputError: The folder holds no agent, a damaged one, or one of a newer format. Or it holds
            an autoscaler, which `load_autoscaler` reads.

    Example:
        >>> from dispatch_agents import load_agent, load_policy
        >>> load_policy("pretrained", "two-servers").save("my-agent")
        >>> agent = load_agent("my-agent")
        >>> agent.name, agent.scenario.num_servers
        ('my-agent', 2)
    """
    return Agent(os.fspath(path), storage.read(Path(path).expanduser()))


# What a folder with each manifest holds, and how it is read.
SAVED_POLICIES: dict[str, tuple[str, Callable[[str], Policy]]] = {
    storage.MANIFEST: ("an agent", load_agent),
    optimum.MANIFEST: ("an optimum", load_optimum),
    improved.MANIFEST: ("an improved policy", load_improved),
}


def load_policy(
    spec: str, scenario: ScenarioLike, *, trace: TraceLike | None = None, slo: str | None = None
) -> Policy:
    """Make or read any policy that the command line's `--policy` takes.

    The specs that begin with "sb3:" or "python:" **run the file's code**, so pass only those that
    you trust. No other spec runs a file's code.

    Args:
        spec: The policy, in one of these forms.

            - A baseline with its options, such as "jsq:d=2", as for `make_policy`.
            - "pretrained", for the agent that is shipped for a named scenario.
            - "generalist", for the one agent that is shipped for all farms of FCFS servers whose
              dispatcher sees sizes.
            - A folder that `train`, `solve` or `improve` wrote. If a baseline has its name, write
              "./name".
            - "sb3:model.zip", for a saved Stable-Baselines3 model.
            - "python:mine.py:name", for something in a Python file or module: a function of the
              observations, a model, a `Policy`, or a subclass of it that needs no arguments.
        scenario: The scenario that the policy will run on: a name, a TOML file, a dict or a
            `Scenario`.
        trace: The trace that will be replayed, if any. A baseline is tuned to its jobs.
        slo: A limit on the sojourn time for a baseline's tuning to keep to, such as "p99=8".

    Returns:
        The policy, ready for `evaluate` or `act`.

    Raises:
        InputError: The spec is wrong, or its files are missing or damaged.
        NotApplicableError: The policy cannot run on the scenario.
        MissingExtraError: An "sb3:" spec needs a package that is not installed.

    Example:
        >>> from dispatch_agents import load_policy
        >>> [load_policy(spec, "two-servers") for spec in ("lwl", "pretrained")]
        [<Baseline 'lwl'>, <Agent 'pretrained'>]
    """
    if not is_saved(spec):
        return make_policy(spec, scenario, trace=trace, slo=slo)
    workload = load_workload(scenario, trace)
    if names_generalist(spec):
        return Generalist(workload)
    if names_shipped(spec):
        return made_for(Agent(spec, read_shipped(spec, load_scenario(scenario))), workload)
    policy = load_user_file(spec) if names_user_file(spec) else _load_folder(spec)
    policy.check(workload)  # now, before anything has run
    return made_for(policy, workload)


def _load_folder(spec: str) -> Policy:
    path = Path(spec).expanduser()
    if not os.path.isdir(path) and (advice := advice_on_file(spec)):
        raise InputError(f"{spec} is no folder of a saved agent. {advice}")
    found = [kind for file, kind in SAVED_POLICIES.items() if os.path.lexists(path / file)]
    if len(found) > 1:
        raise InputError(
            f"{spec} holds both {found[0][0]} and {found[1][0]}. Give each its own folder."
        )
    return found[0][1](spec) if found else load_agent(spec)


def is_saved(spec: str, baselines: Container[str] | None = None) -> bool:
    """Return whether a spec names something shipped, saved or a user's, and not a baseline.

    The names of the baselines are those of the policies, unless others are given.
    """
    if names_user_file(spec):
        return True
    name = spec.partition(":")[0].strip()
    is_path = os.sep in name or "/" in name or os.path.lexists(spec) or bool(advice_on_file(spec))
    is_baseline = name.lower() in (policy_names() if baselines is None else baselines)
    return (
        name.lower() == PRETRAINED
        or (baselines is None and names_generalist(spec))
        or (is_path and not is_baseline)
    )
