"""The policies, or the autoscalers, that a user gave to a sweep."""

import pickle
from dataclasses import dataclass
from typing import Generic, TypeVar

from dispatch_env import Autoscaler, Policy
from dispatch_experiments.sweeps.pickling import is_compiled, pickles_of

BASELINES = "baselines"

Member = TypeVar("Member", Policy, Autoscaler)


@dataclass(frozen=True, eq=False)
class Roster(Generic[Member]):
    """A sweep's policies, or its autoscalers.

    Attributes:
        names: All of them in the order given, perhaps with `BASELINES`.
        objects: Those that are no baselines, by name. A baseline is set up anew at each point.
        pickles: Those among them that users wrote in Python, pickled for each cell to copy.
    """

    names: list[str]
    objects: dict[str, Member]
    pickles: dict[str, bytes]

    @classmethod
    def of(cls, names: list[str], objects: dict[str, Member]) -> "Roster[Member]":
        """Return a roster with the pickles of its objects."""
        return cls(names, objects, pickles_of(objects))

    def expanded(self, defaults: list[str]) -> list[str]:
        """Return the names without repeats, and with the default baselines for `BASELINES`."""
        groups = (defaults if name == BASELINES else [name] for name in self.names)
        return list(dict.fromkeys(name for group in groups for name in group))

    def baseline_specs(self) -> list[str]:
        """Return the baselines that were named."""
        return [name for name in self.expanded([]) if name not in self.objects]

    def fresh(self, name: str) -> Member | None:
        """Return the object for one run, or None if the name is a baseline's."""
        if name in self.pickles:
            copy: Member = pickle.loads(self.pickles[name])
            return copy
        return self.objects.get(name)

    def is_python(self, name: str | None) -> bool:
        """Return whether a name stands for a user's code that is not compiled."""
        in_place = name in self.objects and not is_compiled(self.objects[name])
        return in_place or name in self.pickles
