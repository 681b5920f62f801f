"""The table of learning methods. A new method needs its file in `methods`, and a line here."""

import pkgutil

from dispatch_agents.optional_dependencies import require_agents_extra
from dispatch_env.errors import spelled

# A class is imported only when its method is used, since torch is optional and slow to import.
METHODS = {
    "ppo": "dispatch_agents.methods.ppo:PpoMethod",
    "dqn": "dispatch_agents.methods.dqn:DqnMethod",
    "search": "dispatch_agents.methods.search:SearchMethod",
    "value": "dispatch_agents.methods.value:ValueMethod",
}


def available_method(name: str) -> str:
    """Return a method's name as `METHODS` spells it, having checked that it can be imported."""
    name = spelled("agent", name, METHODS)
    try:
        pkgutil.resolve_name(METHODS[name])
    except ModuleNotFoundError:
        require_agents_extra(name)  # which says how to install torch, if that is what is missing
        raise
    return name
