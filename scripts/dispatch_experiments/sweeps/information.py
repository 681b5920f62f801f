"""Sweeps over what the dispatcher knows: the error of the estimates, and the age of the view."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from dispatch_env import InputError, Scenario, Trace
from dispatch_env.information import uses_estimates
from dispatch_experiments.sweeps.fields import FACTOR

REFRESH, SEES = "dispatcher.refresh", "dispatcher.sees"


def is_of_estimates(path: str) -> bool:
    """Return whether a field's path leads to an `estimate_factor`, or to a part of one."""
    return FACTOR in path.split(".")


def implied_fields(scenario: Scenario, paths: Iterable[str]) -> dict[str, list[Any]]:
    """Return what must be set besides some varied fields, for these to have any effect."""
    paths = list(paths)
    is_users_choice = any(path.endswith((SEES, ".ranks_by")) for path in paths)
    if not any(map(is_of_estimates, paths)) or uses_estimates(scenario) or is_users_choice:
        return {}
    if not scenario.sees_sizes:
        raise InputError(
            f'{FACTOR} has no effect, since this dispatcher sees "{scenario.dispatcher.sees}" and '
            'no server ranks by estimates. Set sees = "estimates", as --vary sees=estimates does.'
        )
    return {SEES: ["estimates"]}


def refuse_unused_factor(paths: Iterable[str], trace: Trace | None) -> None:
    """Refuse to vary the factor of the estimates, if a trace's own estimates replace it."""
    if trace is not None and trace.estimates is not None and any(map(is_of_estimates, paths)):
        raise InputError(
            f"{FACTOR} has no effect, since the trace's own estimates replace it. Read the trace "
            "without --estimate, or vary another field."
        )


def along_refresh(
    settings: Sequence[Mapping[str, Any]], defaults: Sequence[list[str]]
) -> list[list[str]]:
    """Give each point the default baselines of all points that differ from it only in `refresh`.

    The remedies for an old view are no defaults on a fresh one, so their curves would not reach 0.
    """
    keys = [str({path: x for path, x in each.items() if path != REFRESH}) for each in settings]
    shared = {key: dict[str, None]() for key in keys}
    for key, specs in zip(keys, defaults, strict=True):
        shared[key] |= dict.fromkeys(specs)
    return [list(shared[key]) for key in keys]
