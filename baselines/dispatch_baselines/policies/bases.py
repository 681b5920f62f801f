"""The static policies that FPI and lookahead can start from."""

from collections.abc import Callable
from typing import Literal, TypedDict

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.specs import Numbers, Shares
from dispatch_baselines.policies import ciq, rnd, sita
from dispatch_env import InputError, Scenario

Base = Literal["rnd", "rnd-opt", "sita", "sita-e", "sita-opt", "ciq", "best"]

STATIC: dict[str, Callable[..., Design]] = {
    "rnd": rnd.rnd,
    "rnd-opt": rnd.rnd_opt,
    "sita": sita.sita,
    "sita-e": sita.sita_e,
    "sita-opt": sita.sita_opt,
    "ciq": ciq.ciq,
}
# The policies, static or not, that give each server a role by its place in the farm's order.
ORDERED = ("sita", "sita-e", "sita-opt", "ciq", "dead", "pack")


class BaseOptions(TypedDict, total=False):
    """A static policy's name, and its own options."""

    base: Base
    p: Shares
    cuts: Numbers


_OWNERS = {"p": ("rnd",), "cuts": ("sita",)}


def base_design(scenario: Scenario, options: BaseOptions) -> Design:
    """Return the static policy that some options name. The default is `rnd`."""
    base, own = options.get("base", "rnd"), {k: v for k, v in options.items() if k != "base"}
    for option in own:
        if base not in _OWNERS[option]:
            owners = " or ".join(_OWNERS[option])
            raise InputError(f"{option} is an option of base={owners}, not {base}. Remove one.")
    return STATIC[base](scenario, **own)
