"""What `train` asks of a method."""

from abc import ABC, abstractmethod
from typing import Any

from dispatch_agents.networks.network import Network
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.saved_policy import Arrays


class Method(ABC):
    """One run of one method. Making it gives the network that the method starts with.

    Training goes in stages. A stage depends only on the task, on `state` and on the arguments of
    `begin_stage`, so a run that is resumed between two ends as one that never stopped.

    Attributes:
        settings: The method's settings, as a dataclass.
    """

    settings: Any

    @abstractmethod
    def __init__(self, task: Task) -> None: ...

    @classmethod
    @abstractmethod
    def prepare(cls, task: Task) -> None:
        """Compile what it needs, or raise `NotApplicableError`. The clock starts after this."""

    @classmethod
    @abstractmethod
    def default_steps(cls, task: Task) -> int:
        """Return a budget that takes about a minute on one core."""

    @abstractmethod
    def begin_stage(self, purpose: str, best: Policy) -> None:
        """Take new jobs and random numbers. `best` is the best policy so far."""

    @abstractmethod
    def improve(self, done: float) -> tuple[int, float]:
        """Roll out and update once, with this share of the budget spent.

        Returns the number of jobs that were dispatched, and their mean cost.
        """

    @abstractmethod
    def network(self) -> Network:
        """Return the network as it is now."""

    @abstractmethod
    def state(self) -> Arrays:
        """Return all that has been learned."""

    @abstractmethod
    def restore(self, state: Arrays) -> None:
        """Go on from a `state`. One that does not fit raises `KeyError` or `ValueError`."""
