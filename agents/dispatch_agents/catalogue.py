"""The table of learning methods. A new method needs its file in `methods`, and a line here."""

from typing import NamedTuple

from dispatch_agents.optional_dependencies import require_agents_extra
from dispatch_env.errors import spelled


class Entry(NamedTuple):
    """Where a method's class is. It is imported only when it is used, since torch is optional."""

    path: str
    needs_torch: bool


METHODS = {
    "ppo": Entry("dispatch_agents.methods.ppo:PpoMethod", needs_torch=True),
    "dqn": Entry("dispatch_agents.methods.dqn:DqnMethod", needs_torch=True),
    "search": Entry("dispatch_agents.methods.search:SearchMethod", needs_torch=False),
    "value": Entry("dispatch_agents.methods.value:ValueMethod", needs_torch=True),
}


def available_method(name: str) -> str:
    """Return a method's name as `METHODS` spells it, having checked that it can be imported."""
    name = spelled("agent", name, METHODS)
    if METHODS[name].needs_torch:
        require_agents_extra(name)
    return name
