"""The static policies, which look at the arriving job but never at the queues.

Under Poisson arrivals, such a policy splits the farm into independent queues. Theory then has its
cost and its value functions, so that it can be the base of FPI and lookahead.
"""

from typing import Literal, TypedDict

from dispatch_baselines.common.definition import Entry, PolicyDefinition
from dispatch_baselines.common.specs import Numbers, Shares
from dispatch_baselines.policies.static import ciq, rnd, sita
from dispatch_env import InputError, Scenario

STATIC = {
    "rnd": Entry(rnd.rnd, effort="constant", keeps_to_open=True),
    "rnd-opt": Entry(rnd.rnd_opt, effort="constant"),
    "sita": Entry(sita.sita, is_ordered=True, corrects=False),
    "sita-e": Entry(sita.sita_e, is_ordered=True, corrects=True),
    "sita-opt": Entry(sita.sita_opt, is_ordered=True, corrects=True),
    "ciq": Entry(ciq.ciq, is_ordered=True),
}
_OWNERS = {"p": "rnd", "cuts": "sita"}


class BaseOptions(TypedDict, total=False):
    """The options of FPI and lookahead that name their base, and that base's own options."""

    base: Literal[*STATIC, "best"]  # type: ignore[valid-type]
    p: Shares
    cuts: Numbers


def define_base(scenario: Scenario, options: BaseOptions) -> PolicyDefinition:
    """Return the static policy that some options name. The default is `rnd`."""
    base, own = options.get("base", "rnd"), {k: v for k, v in options.items() if k != "base"}
    for option in own:
        if base != (owner := _OWNERS[option]):
            raise InputError(f"{option} is an option of base={owner}, not {base}. Remove one.")
    return STATIC[base].set_up(scenario, **own)
