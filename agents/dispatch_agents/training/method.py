"""The base class of the learning methods."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from threadpoolctl import threadpool_limits

from dispatch_agents.networks.network import Network
from dispatch_agents.training.farms import TrainingFarms
from dispatch_agents.training.scorer_builder import scorer_template
from dispatch_agents.training.task import Task
from dispatch_env import Policy
from dispatch_env.saved_policy import Arrays


class Method(ABC):
    """A learning method, such as PPO. An instance is one training, and holds what it has learned.

    To add a method, subclass this in a new file in `dispatch_agents/methods`, and name the class in
    `METHODS` in `dispatch_agents/catalogue.py`. It then has budgets, validation, checkpoints,
    learning curves and sweeps. `train` uses it like this::

        cls.prepare(task)
        method = cls(task)
        method.restore(state)  # only if a run is resumed
        for each stage:  # about ten in all
            method.begin_stage(purpose, best)
            until the stage's share of the budget is spent:
                method.improve(done)
            validate method.network(), keep the best network, and save method.state()

    The constructor must set `settings`, and leave `network` ready to return the first network.
    Take every random number and job from the `Task`, under a purpose that no other use has. What a
    stage does may depend only on the task, on `state` and on the arguments of `begin_stage`. Then a
    resumed run ends with the same agent as one that never stopped.

    Most methods train a `Scorer`. A `ScorerBuilder` gives its first layers, which imitate
    `task.start`, and makes a network of any others. `measure` runs a whole policy, and
    `TrainingFarms` gives rollouts step by step. A method that uses torch subclasses `TorchMethod`,
    and one from Stable-Baselines3 subclasses `Sb3Method`. Both are in `methods/common`.

    Attributes:
        task: The workload, the seed and the start policy.
        settings: The hyperparameters, as a dataclass of values that JSON can hold. They are saved
            with the agent.
        keeps_to_open_servers: Whether it can learn under an autoscaler.

    Example:
        Hill climbing, which keeps a random change of the weights if it lowers the cost::

            @dataclass(frozen=True)
            class ClimbSettings:
                jobs: int = 10_000
                sigma: float = 0.1


            class ClimbMethod(Method):
                def __init__(self, task: Task) -> None:
                    super().__init__(task)
                    self.settings, self._builder = ClimbSettings(), ScorerBuilder(task)
                    self._first = self._builder.first_layers(hidden=(8,))
                    self._weights = as_vector(self._first)

                @classmethod
                def default_steps(cls, task: Task) -> int:
                    return 100_000_000

                def improve(self, done: float) -> tuple[int, float]:
                    purpose, jobs = f"climb at {done}", self.settings.jobs
                    run, old = self.task.experiment(purpose, jobs), self._weights
                    before = measure(run, CompiledPolicy("old", self.network().rule()))
                    noise = self.task.random(f"{purpose}/noise").normal(size=len(old))
                    self._weights = old + self.settings.sigma * noise
                    after = measure(run, CompiledPolicy("new", self.network().rule()))
                    if before.rank < after.rank:
                        self._weights = old
                    return 2 * jobs, after.cost

                def network(self) -> Network:
                    return self._builder.network(as_layers(self._weights, self._first))

                def state(self) -> Arrays:
                    return {"weights": self._weights}

                def restore(self, state: Arrays) -> None:
                    self._weights = state["weights"]
    """

    settings: Any
    keeps_to_open_servers: ClassVar[bool] = True

    def __init__(self, task: Task) -> None:
        self.task = task

    @classmethod
    def one_thread(cls) -> Any:
        """Return the context that the training runs in, which keeps linear algebra to one thread.

        The matrices are small, so more threads gain little, and they would change the rounding.
        """
        return threadpool_limits(1)

    @classmethod
    def prepare(cls, task: Task) -> None:
        """Compile what the method runs, or raise a `NotApplicableError` that says why it cannot.

        The budget's clock starts after this. The default compiles a scorer and its rollouts.
        """
        farms = TrainingFarms(task, "compile", task.simple_policy, 1)
        farms.ask(scorer_template(task).rule())
        farms.step(farms.actions_of(task.simple_policy))

    @classmethod
    @abstractmethod
    def default_steps(cls, task: Task) -> int:
        """Return the default budget in jobs. It should take about a minute on one core."""

    def begin_stage(self, purpose: str, best: Policy) -> None:  # noqa: B027, since it is optional
        """Take new farms and random numbers for a stage. The default does nothing.

        Args:
            purpose: The stage's own name for random streams, such as "stage 3".
            best: The best policy so far, in whose steady state new farms should begin.
        """

    @abstractmethod
    def improve(self, done: float) -> tuple[int, float]:
        """Collect one rollout and learn from it.

        Args:
            done: The share of the budget that is spent, from 0 to 1, for schedules.

        Returns:
            The number of jobs that were dispatched, and their mean cost.
        """

    @abstractmethod
    def network(self) -> Network:
        """Return the network as it is now. Later learning must not change the arrays in it."""

    def first_network(self) -> Network:
        """Return the network that is validated before any learning. The default is `network`."""
        return self.network()

    @abstractmethod
    def state(self) -> Arrays:
        """Return all that has been learned, as named arrays for the checkpoint."""

    @abstractmethod
    def restore(self, state: Arrays) -> None:
        """Go on from a `state`. Raise a `KeyError` or a `ValueError` if it does not fit."""
