"""Loading an autoscaler by its spec: a baseline, a shipped or saved agent, or a user's file."""

import os
from pathlib import Path

from dispatch_agents import storage
from dispatch_agents.autoscaler_agent import AutoscalerAgent
from dispatch_agents.loading import SAVED_POLICIES, is_saved
from dispatch_agents.shipped import names_shipped, read_shipped
from dispatch_agents.user_files.autoscaler_files import advice_on_file, load_user_autoscaler
from dispatch_agents.user_files.specs import names_user_file
from dispatch_baselines import autoscaler_names, make_autoscaler
from dispatch_env import Autoscaler, InputError, Policy, load_scenario
from dispatch_env.autoscaler import require_managed
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike


def load_autoscaler(
    spec: str,
    scenario: ScenarioLike,
    *,
    policy: Policy | str | None = None,
    trace: TraceLike | None = None,
    slo: str | None = None,
) -> Autoscaler:
    """Make or read any autoscaler that the command line's `--autoscaler` takes.

    A spec that begins with "python:" **runs the file's code**, so pass only one that you trust. No
    other spec runs a file's code.

    Args:
        spec: The autoscaler, in one of these forms.

            - A baseline with its options, such as "hpa:target=0.8", as for `make_autoscaler`.
            - "pretrained", for the agent that is shipped for a named scenario.
            - A folder that `train` wrote with `learn="autoscaler"`. If a baseline has its name,
              write "./name".
            - "python:mine.py:name", for something in a Python file or module: a function of the
              `Metrics`, an `Autoscaler`, or a subclass of it that needs no arguments.
        scenario: The scenario that it will run on: a name, a TOML file, a dict or a `Scenario`.
        policy: What dispatches the jobs while a baseline is tuned, as for `make_autoscaler`.
        trace: Jobs to tune a baseline on, in place of the scenario's.
        slo: A limit on the sojourn time for a baseline's tuning to keep to, such as "p99=8".

    Raises:
        InputError: The spec is wrong, or its files are missing or damaged.
        NotApplicableError: The autoscaler cannot run on the scenario.

    Example:
        >>> from dispatch_agents import load_autoscaler
        >>> [load_autoscaler(spec, "daily-cycle").name for spec in ("fixed:n=18", "pretrained")]
        ['fixed:n=18', 'pretrained']
    """
    spec = os.fspath(spec) if isinstance(spec, os.PathLike) else spec
    if not (isinstance(spec, str) and is_saved(spec, autoscaler_names())):
        return make_autoscaler(spec, scenario, policy=policy, trace=trace, slo=slo)
    require_managed(farm := load_scenario(scenario))
    if names_shipped(spec):
        return AutoscalerAgent(spec, read_shipped(spec, farm, autoscalers=True))
    autoscaler = load_user_autoscaler(spec) if names_user_file(spec) else _load_folder(spec)
    autoscaler.check(farm)  # now, before anything has run
    return autoscaler


def _load_folder(spec: str) -> Autoscaler:
    path = Path(spec).expanduser()
    if not os.path.isdir(path) and (advice := advice_on_file(spec)):
        raise InputError(f"{spec} is no folder of a saved agent. {advice}")
    for manifest, (what, _) in SAVED_POLICIES.items():
        if manifest != storage.MANIFEST and os.path.lexists(path / manifest):
            raise InputError(
                f"{spec} holds {what}, and not an autoscaler. Pass it as --policy (load_policy in "
                "Python)."
            )
    return AutoscalerAgent(spec, storage.read(path))
