"""`compile_policy`: compiling a user's function into the engine's loop."""

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Chooser, Rule, RuleData, users_rule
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
    try:
        numbers = np.array(parameters, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"parameters must be numbers, not {parameters!r}.") from None
    choose = _as_rule(Snapshot(function))
    rule = Rule(choose, (), numbers, whole_number("memory", memory, 0), remembers=True)
    policy = CustomPolicy(name or function.__name__, rule)
    policy._is_named = bool(name)
    return policy


def check_compiles(name: str, rule: Rule, scenario: Scenario) -> None:
    """Compile a rule for a scenario, and turn numba's complaint into an `InputError`."""
    try:
        rule.choose.address(build_farms(Workload(scenario), lanes=1, details=False))
    except (NumbaError, TypeError) as error:
        lines = re.sub(r"\x1b\[\d*m", "", str(error)).splitlines()
        if any(_RETURNS_NONE in line for line in lines):
            raise InputError(f"{name} does not compile: {_NO_SERVER}") from error
        causes = [line[:160] for line in lines if line.strip() and not line.startswith(_NOISE)]
        raise InputError(
            f"{name} does not compile. Keep to the Python and NumPy that numba supports, and to "
            "the arguments that the docstring gives. numba says:\n" + "\n".join(causes[:6])
        ) from error


_NOISE = ("Failed in nopython", "During: ")
_RETURNS_NONE = "mod(none, Literal[int](1))"  # numba's words for `server % 1` below, given None
_NO_SERVER = "the policy returned None. End every branch of it by returning a server's number."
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
