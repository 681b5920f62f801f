"""The catalogue of the baselines, by the names that specs give them.

To add a policy, write `policies/NAME.py` with a set-up function of that name, and give it a line
here. `Entry` explains what else a line may say. The static policies, on which FPI and lookahead can
build, have their lines in `policies/static/__init__.py` instead.
"""

import inspect
import pkgutil
from typing import Any

from dispatch_baselines.common.definition import Entry
from dispatch_baselines.policies.references import REFERENCES
from dispatch_baselines.policies.static import STATIC

POLICIES = dict(STATIC)


def _add(name: str, **traits: Any) -> None:
    set_up = pkgutil.resolve_name(f"dispatch_baselines.policies.{name}:{name}")
    POLICIES[name] = Entry(set_up, **traits)


_add("rr", effort="constant", keeps_to_open=True)
_add("sg")
_add("aa", effort="tuned")
_add("jsq", ties_by_number=True, keeps_to_open=True)
_add("sed", ties_by_number=True, keeps_to_open=True)
_add("cid")
_add("jiq", effort="constant", keeps_to_open=True)
_add("pack", is_ordered=True, effort="tuned", keeps_to_open=True)
_add("li", keeps_to_open=True, corrects=True)
_add("lwl", ties_by_number=True, keeps_to_open=True, corrects=False)
_add("myopic", ties_by_number=True, keeps_to_open=True, corrects=False)
_add("dead", is_ordered=True, effort="tuned", keeps_to_open=True, corrects=False)
_add("dice", ties_by_number=True, effort="tuned", keeps_to_open=True, corrects=True)
_add("card", ties_by_number=True, effort="tuned", keeps_to_open=True, corrects=True)
_add("fpi", keeps_to_open=True, corrects=True)
_add("lookahead", corrects=True)


def policy_names() -> dict[str, str]:
    """Return the name of each baseline and reference system, with a line that describes it.

    Example:
        >>> from dispatch_baselines import policy_names
        >>> policy_names()["rr"]
        'Round-Robin: each server in turn, from server 0.'
    """
    set_ups = {name: entry.set_up for name, entry in POLICIES.items()} | REFERENCES
    return {name: str(inspect.getdoc(set_up)).splitlines()[0] for name, set_up in set_ups.items()}
