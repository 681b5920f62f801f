"""The agents that come with the package: one for each of some named scenarios."""

from operator import attrgetter
from pathlib import Path

from dispatch_agents import storage
from dispatch_env import InputError, NotApplicableError, Scenario, load_scenario

PRETRAINED = "pretrained"
_SHIPPED = Path(__file__).parent / PRETRAINED
# A shipped agent fits a scenario that equals its own in these. The cheapest to compare come first.
_MATCHED = ("num_servers", "each_server", "jobs", "dispatcher", "arrivals.batch", "arrivals.split")
_ALSO_FOR_AUTOSCALERS = ("arrivals.profile", "arrivals.bursts", "scaling_interval")


def pretrained_names(*, autoscalers: bool = False) -> list[str]:
    """Return the named scenarios that have a dispatcher shipped, or else an autoscaler."""
    names = sorted(path.parent.name for path in _SHIPPED.glob(f"*/{storage.MANIFEST}"))
    return [name for name in names if bool(load_scenario(name).num_managed) == autoscalers]


def shipped_for(scenario: Scenario, *, autoscalers: bool = False) -> Path | None:
    """Return the folder of the agent that is shipped for this farm and these jobs, at any load."""
    parts = [*map(attrgetter, _MATCHED + _ALSO_FOR_AUTOSCALERS * autoscalers)]
    for name in pretrained_names(autoscalers=autoscalers):
        named = load_scenario(name)
        if all(part(named) == part(scenario) for part in parts):
            return _SHIPPED / name
    return None


def names_shipped(spec: str) -> bool:
    """Return whether a spec asks for the shipped agent."""
    return spec.partition(":")[0].strip().lower() == PRETRAINED


def read_shipped(spec: str, scenario: Scenario, *, autoscalers: bool = False) -> storage.AgentData:
    """Read the agent that is shipped for a scenario, or say why there is none."""
    if spec.partition(":")[2].strip():
        raise InputError(f"{spec}: {PRETRAINED} has no options. Remove them.")
    if (path := shipped_for(scenario, autoscalers=autoscalers)) is not None:
        return storage.read(path)
    names = ", ".join(pretrained_names(autoscalers=autoscalers))
    if autoscalers:
        raise NotApplicableError(
            f"{spec}: no autoscaler is shipped for these servers, jobs and arrivals, only for "
            f"{names}. Train one with dispatch-env train --learn autoscaler."
        )
    if shipped_for(scenario, autoscalers=True):
        raise NotApplicableError(
            f"{spec}: the agent that is shipped for this scenario is an autoscaler, and not a "
            f'policy. Pass --autoscaler {PRETRAINED} (autoscaler="{PRETRAINED}" in Python).'
        )
    raise NotApplicableError(
        f"{spec}: no agent is shipped for these servers and jobs, only for {names}. "
        "Train one with dispatch-env train."
    )
