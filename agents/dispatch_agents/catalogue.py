"""The table of learning methods. A new method needs its file in `methods`, and a line here."""

import pkgutil

from dispatch_agents.optional_dependencies import require_agents_extra
from dispatch_env.errors import NotApplicableError, spelled

# A class is imported only when its method is used, since torch is optional and slow to import.
METHODS = {
    "ppo": "dispatch_agents.methods.ppo:PpoMethod",
    "dqn": "dispatch_agents.methods.dqn:DqnMethod",
    "search": "dispatch_agents.methods.search:SearchMethod",
    "value": "dispatch_agents.methods.value:ValueMethod",
}
AUTOSCALER_METHODS = {
    "ppo": "dispatch_agents.methods.autoscaler_ppo:AutoscalerPpoMethod",
    "search": "dispatch_agents.methods.autoscaler_search:AutoscalerSearchMethod",
}


def learns_autoscaler(learn: str) -> bool:
    """Return whether the argument `learn` asks for an autoscaler, and not for a dispatcher."""
    return spelled("value for learn", learn, ("dispatcher", "autoscaler")) == "autoscaler"


def methods_for(learn: str) -> dict[str, str]:
    """Return the table of the methods that learn a "dispatcher", or an "autoscaler"."""
    return AUTOSCALER_METHODS if learns_autoscaler(learn) else METHODS


def available_method(name: str, learn: str = "dispatcher") -> str:
    """Return a method's name as the table spells it, having checked that it can be imported."""
    methods = methods_for(learn)
    if (name := spelled("agent", name, methods | METHODS)) not in methods:
        raise NotApplicableError(
            f"{name} learns only dispatchers. For an autoscaler use {' or '.join(methods)}."
        )
    try:
        pkgutil.resolve_name(methods[name])
    except ModuleNotFoundError:
        require_agents_extra(name)  # which says how to install torch, if that is what is missing
        raise
    return name
