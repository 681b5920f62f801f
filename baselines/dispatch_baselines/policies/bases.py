"""The static policies that FPI and lookahead can start from."""

from collections.abc import Callable
from typing import Literal

from dispatch_baselines.parts.baseline import Design
from dispatch_baselines.parts.specs import Numbers, Shares
from dispatch_baselines.policies import ciq, rnd, sita
from dispatch_env import InputError, Scenario

Base = Literal["rnd", "rnd-opt", "sita", "sita-e", "sita-opt", "ciq"]

STATIC: dict[str, Callable[..., Design]] = {
    "rnd": rnd.rnd,
    "rnd-opt": rnd.rnd_opt,
    "sita": sita.sita,
    "sita-e": sita.sita_e,
    "sita-opt": sita.sita_opt,
    "ciq": ciq.ciq,
}


def base_design(scenario: Scenario, base: Base, p: Shares, cuts: Numbers) -> Design:
    """Return a static policy by its name, with the options that were given for it."""
    options = {}
    for option, given, owner in (("p", p, "rnd"), ("cuts", cuts, "sita")):
        if given and base != owner:
            raise InputError(f"{option} is an option of base={owner}, not {base}. Remove one.")
        if given:
            options[option] = given
    return STATIC[base](scenario, **options)
