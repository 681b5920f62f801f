"""The base class of all autoscalers, and the `Metrics` that they decide by."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from dispatch_env.common.names import named_after_class
from dispatch_env.errors import InputError, NotApplicableError, shown
from dispatch_env.scenario.model import Scenario
from dispatch_env.traces.trace import Trace


@dataclass
class Metrics:
    """What monitoring shows an autoscaler when it decides: at time 0, and after each interval.

    Attributes:
        time: The clock. A profile's cycle begins at 0, and so does a trace.
        interval: The time between decisions.
        intervals: How many intervals have passed. At 0, nothing has been measured yet.
        servers: The number of managed servers, and so the most that can be held.
        held: How many are held, which was the last decision. At time 0 all are.
        ready: How many of those have finished their setup, and so take jobs.
        jobs: The jobs that are in the whole farm now.
        work: Their remaining sizes together, or NaN unless the dispatcher sees sizes.
        arrivals: The jobs that arrived in the last interval.
        utilisation: The share of that interval for which a held server's cores were busy, from 0 to
            1, on average over those servers. Each counts only from when it was ready.
        rate_4: The arrivals per unit time, smoothed exponentially over about 4 intervals.
        rate_16: The same, over about 16 intervals.
        rate_64: The same, over about 64 intervals.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import simulate
        >>> seen = []
        >>> def hold_four(metrics):
        ...     seen.append((metrics.time, metrics.held))
        ...     return 4
        >>> lwl = make_policy("lwl", "daily-cycle")
        >>> _ = simulate("daily-cycle", lwl, autoscaler=hold_four, jobs=100)
        >>> seen[:3]
        [(0.0, 32), (5.0, 4), (10.0, 4)]
    """

    time: float
    interval: float
    intervals: int
    servers: int
    held: int
    ready: int
    jobs: int
    work: float
    arrivals: int
    utilisation: float
    rate_4: float
    rate_16: float
    rate_64: float


class Autoscaler:
    """A way to set how many of a farm's managed servers are held. Pass it as `autoscaler=`.

    To write your own, subclass this and define `choose`. Each replication or episode runs a deep
    copy of the object, which may therefore remember earlier intervals in its attributes. If it has
    nothing to remember, a function of the `Metrics` will do instead. `compile_autoscaler` makes one
    that is as fast as the baselines.

    Attributes:
        name: What results call the autoscaler. The default is the name of its class.
        spec: For a baseline, the spec that gives the same autoscaler without any tuning.
        is_reference: Whether it knows more than monitoring shows, and so is not ranked.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import Autoscaler, evaluate
        >>> class TwoSpare(Autoscaler):
        ...     def choose(self, metrics):
        ...         return min(round(metrics.rate_16) + 2, metrics.servers)
        >>> lwl = make_policy("lwl", "daily-cycle")
        >>> result = evaluate("daily-cycle", lwl, autoscaler=TwoSpare(), jobs=1, warmup=0)
        >>> result.autoscaler, round(result.servers_on)
        ('TwoSpare', 12)
    """

    name: str = named_after_class()
    spec: str | None = None
    is_reference = False

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"

    def choose(self, metrics: Metrics) -> int:
        """Return how many servers to hold until the next decision, from 1 to `metrics.servers`.

        Args:
            metrics: What monitoring shows now.
        """
        raise InputError(
            f"{self.name} does not define choose(self, metrics). Define it in your subclass of "
            "Autoscaler. To ask a baseline or an agent for its decision, call act(env)."
        )

    def check(self, scenario: Scenario) -> None:
        """Raise a `NotApplicableError` if the autoscaler cannot run on a scenario."""

    def notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        """Return the sentences that a reader of its result on a scenario or trace should see."""
        return []

    def instability(self, scenario: Scenario) -> str | None:
        """Return why the farm is unstable under the autoscaler, if theory says that it is."""
        return None

    def act(self, env: Any) -> Any:
        """Return the action for an env's next step: an int, or an array for a vector env.

        Call it once for each step, since an autoscaler may remember what it has seen. Where the
        env's actions are changes, it gives the one that comes nearest to its choice.

        Args:
            env: An `Autoscale-v0` env in this process, single or natively vectorised, that has
                been reset.

        Example:
            >>> from dispatch_baselines import make_autoscaler
            >>> from dispatch_env import AutoscaleEnv
            >>> env = AutoscaleEnv("daily-cycle")
            >>> _ = env.reset(seed=0)
            >>> make_autoscaler("fixed:n=18", "daily-cycle").act(env)  # action i holds i + 1
            17
        """
        core = getattr(env, "unwrapped", env)
        if not hasattr(core, "_actions_of"):
            raise InputError(
                f"an autoscaler acts on an Autoscale-v0 env in this process, not on "
                f'{type(core).__name__}. Make one with gym.make("dispatch_env:Autoscale-v0").'
            )
        return core._actions_of(self)


class FunctionAutoscaler(Autoscaler):
    """A Python function of the `Metrics`, as an autoscaler."""

    def __init__(self, function: Callable[[Metrics], int], name: str | None = None) -> None:
        self.name = name or str(getattr(function, "__name__", type(function).__name__))
        self.function = function

    def choose(self, metrics: Metrics) -> int:
        """Return the function's answer."""
        return self.function(metrics)


def require_managed(scenario: Scenario) -> None:
    """Refuse a farm that an autoscaler has nothing to do on."""
    if not scenario.num_managed:
        raise NotApplicableError(
            "an autoscaler needs servers to scale, and this farm has none. Give some power = "
            '"managed", as the scenario daily-cycle does.'
        )


def checked_choice(name: str, answer: object, servers: int) -> int:
    """Return an autoscaler's answer as a number of servers, or raise `InputError` if it is none."""
    is_number = isinstance(answer, numbers.Real) and not isinstance(answer, bool)
    number: Any = answer if is_number else math.nan
    if not (1 <= number <= servers and number % 1 == 0):
        raise InputError(
            f"the autoscaler {name} returned {shown(answer)}. Return a whole number of servers "
            f"from 1 to metrics.servers, which is {servers}."
        )
    return int(number)
