"""`compile_policy` and `compile_autoscaler`: compiling a user's function into the engine's loop."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from dispatch_env.autoscaler import Autoscaler, Metrics, require_managed
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Chooser, Rule, RuleData, ScalingChooser, users_rule
from dispatch_env.engine.scaling.autoscalers import CompiledAutoscaler
from dispatch_env.engine.state.farms import Farm, build_farms
from dispatch_env.errors import InputError, whole_number
from dispatch_env.policy import Policy
from dispatch_env.scenario.model import Scenario
from dispatch_env.user_rules.snapshot import Snapshot
from dispatch_env.workload import Workload


class CustomPolicy(CompiledPolicy):
    """A rule that holds a user's code, and so may fail to compile."""

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        check_compiles(self.name, self._rule, scenario)


class CustomAutoscaler(CompiledAutoscaler):
    """A scaling rule that holds a user's code, and so may fail to compile.

    Attributes:
        is_from_file: Whether a spec named its file, so that an error in its code is bad input.
    """

    is_from_file = False

    def check(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not compile."""
        require_managed(scenario)
        check_compiles(self.name, self.rule, scenario)


def compile_policy(
    function: Callable[[Any, Array, Array], int],
    *,
    parameters: ArrayLike = (),
    memory: int = 0,
    name: str | None = None,
) -> Policy:
    """Compile a function with numba into a `Policy` that runs as fast as the baselines do.

    The policy keeps the globals, closure values and helper functions that the function has at this
    call. After changing one of them, call this again.

    Args:
        function: Takes `(farm, parameters, memory)` and returns the number of a server. It asks
            about the farm through `dispatch_env.view`. Using the same function again with other
            parameters compiles nothing.
        parameters: Numbers, which the function gets as a flat float array. It must not write to
            that.
        memory: The length of a float array that the function may write to. Each env or replication
            has its own, which is all 0 at the start of an episode.
        name: What results call the policy. The default is the function's name.

    Example:
        >>> from dispatch_env import compile_policy, simulate, view
        >>> def round_robin(farm, parameters, memory):
        ...     memory[0] += 1
        ...     return int(memory[0]) % view.num_servers(farm)
        >>> policy = compile_policy(round_robin, memory=1)
        >>> simulate("two-servers", policy, jobs=4)["server"].tolist()
        [1, 0, 1, 0]
    """
    rule = _with_arrays(_as_rule(Snapshot(function)), parameters, memory)
    policy = CustomPolicy(name or function.__name__, rule)
    policy._is_named = bool(name)
    return policy


def compile_autoscaler(
    function: Callable[[Metrics, Array, Array], int],
    *,
    parameters: ArrayLike = (),
    memory: int = 0,
    name: str | None = None,
) -> Autoscaler:
    """Compile a function with numba into an `Autoscaler` that runs as fast as the baselines do.

    Like `compile_policy`, it keeps the globals and helper functions that the function has now.

    Args:
        function: Takes `(metrics, parameters, memory)` and returns how many servers to hold, from 1
            to `metrics.servers`. The first argument has the attributes of `Metrics`.
        parameters: Numbers, which the function gets as a flat float array. It must not write to
            that. Using the same function again with other numbers compiles nothing.
        memory: The length of a float array that the function may write to. Each env or replication
            has its own, which is all 0 at the start of an episode.
        name: What results call the autoscaler. The default is the function's name.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import compile_autoscaler, evaluate
        >>> def spare(metrics, parameters, memory):
        ...     return min(round(metrics.rate_16 + parameters[0]), metrics.servers)
        >>> three_spare = compile_autoscaler(spare, parameters=[3])
        >>> lwl = make_policy("lwl", "daily-cycle")
        >>> round(evaluate("daily-cycle", lwl, autoscaler=three_spare, jobs=1).servers_on)
        13
    """
    rule = _with_arrays(_as_scaling_rule(Snapshot(function)), parameters, memory)
    return CustomAutoscaler(name or function.__name__, rule)


def _with_arrays(choose: Chooser, parameters: ArrayLike, memory: int) -> Rule:
    try:
        numbers = np.array(parameters, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"parameters must be numbers, not {parameters!r}.") from None
    return Rule(choose, (), numbers, whole_number("memory", memory, 0), remembers=True)


def check_compiles(name: str, rule: Rule, scenario: Scenario) -> None:
    """Compile a rule for a scenario, and turn numba's complaint into an `InputError`."""
    try:
        rule.choose.address(build_farms(Workload(scenario), lanes=1, details=False))
    except (NumbaError, TypeError) as error:
        lines = re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()
        if any(_RETURNS_NONE in line for line in lines):
            cause = _NO_COUNT if isinstance(rule.choose, ScalingChooser) else _NO_SERVER
            raise InputError(f"{name} does not compile: {cause}") from error
        causes = [line[:160] for line in lines if line.strip() and not line.startswith(_NOISE)]
        raise InputError(
            f"{name} does not compile. Keep to the Python and NumPy that numba supports, and to "
            "the arguments that the docstring gives. numba says:\n" + "\n".join(causes[:6])
        ) from error


_NOISE = ("Failed in nopython", "During: ")
_RETURNS_NONE = "mod(none, Literal[int](1))"  # numba's words for `server % 1` below, given None
_NO_SERVER = "the policy returned None. End every branch of it by returning a server's number."
_NO_COUNT = "the autoscaler returned None. End every branch of it by returning a number of servers."
_LARGEST = 2.0**63  # beyond which `int` gives an arbitrary number, such as 0


@functools.lru_cache(maxsize=64)
def _as_rule(function: Snapshot) -> Chooser:
    inner = function.compiled()

    def choose(farm: Farm, data: RuleData) -> int:
        server = inner(farm, data.table, data.memory)
        if server is None:
            raise TypeError(_NO_SERVER)
        if server % 1 != 0 or not -_LARGEST < server < _LARGEST:
            raise InputError(
                "the policy returned a number that is not whole, or is far too large. "
                "Return a server's number, from 0 to view.num_servers(farm) - 1."
            )
        return int(server)

    return users_rule(choose, _as_rule, function)


@functools.lru_cache(maxsize=64)
def _as_scaling_rule(function: Snapshot) -> Chooser:
    inner = function.compiled()

    def choose(metrics: Metrics, data: RuleData) -> int:
        count = inner(metrics, data.table, data.memory)
        if count is None:
            raise InputError(_NO_COUNT)
        if count % 1 != 0 or not -_LARGEST < count < _LARGEST:
            raise InputError(
                "the autoscaler returned a number that is not whole, or is far too large. "
                "Return a whole number of servers from 1 to metrics.servers."
            )
        return int(count)

    return users_rule(choose, _as_scaling_rule, function, scales=True)
