"""Compiled autoscalers, and asking an autoscaler of either kind from Python."""

import contextlib
import copy
from collections.abc import Iterable

import numpy as np

from dispatch_env.autoscaler import Autoscaler, Metrics, checked_choice
from dispatch_env.engine.compiling.jit import Kernel
from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Rule, RuleData, scaling_rule
from dispatch_env.engine.scaling.ticks import ask_scaling_rule
from dispatch_env.engine.state.farms import Farms
from dispatch_env.engine.state.pool import MetricsRecord
from dispatch_env.errors import InputError


class CompiledAutoscaler(Autoscaler):
    """An autoscaler that is a `scaling_rule`, and so runs inside the engine's own loop.

    This class is for the project's own packages, and may change.

    Attributes:
        rule: The compiled function, with its arrays.
        foresight: How far ahead it is told the true arrival rate. Above 0, it is a reference.
    """

    def __init__(self, name: str, rule: Rule, foresight: float = 0.0) -> None:
        self.name, self.rule, self.foresight = name, rule, foresight
        self.is_reference = foresight > 0


@scaling_rule
def _hold_all(metrics: MetricsRecord, data: RuleData) -> int:
    return metrics.servers


HOLD_ALL = CompiledAutoscaler("all held", Rule(_hold_all))


def can_fail(autoscaler: Autoscaler | None) -> bool:
    """Return whether an autoscaler runs a user's code, which may raise or answer wrongly."""
    if isinstance(autoscaler, CompiledAutoscaler):
        return not autoscaler.rule.choose.is_shipped
    return autoscaler is not None


class Adviser:
    """An autoscaler's answers in many lanes, when Python asks for them.

    Each lane has its own state, which an episode's first tick begins anew.
    """

    def __init__(self, autoscaler: Autoscaler, lanes: int) -> None:
        self._autoscaler, self._copies = autoscaler, dict[int, Autoscaler]()
        words = autoscaler.rule.memory_size if isinstance(autoscaler, CompiledAutoscaler) else 0
        self._memory = np.zeros((lanes, words))

    def answers(self, farms: Farms, lanes: Array) -> Array:
        """Return how many servers the autoscaler wants held in some lanes, by their metrics."""
        metrics, autoscaler = farms.extras.pool.metrics, self._autoscaler
        if not isinstance(autoscaler, CompiledAutoscaler):
            return np.array(list(self._by_python(metrics, lanes.tolist())), np.int64)
        self._memory[lanes[metrics["intervals"][lanes] == 0]] = 0
        rule, answers = autoscaler.rule, np.empty(len(lanes), np.int64)
        data, address = rule.data(farms, self._memory[0]), rule.choose.address(farms)
        _ask_each(data, address, metrics, self._memory, lanes, answers)
        return answers

    def _by_python(self, metrics: Array, lanes: list[int]) -> Iterable[int]:
        for lane in lanes:
            seen = Metrics(*metrics[lane].item()[:-1])
            if not seen.intervals or lane not in self._copies:
                self._copies[lane] = _fresh(self._autoscaler)
            servers = seen.servers
            yield checked_choice(self._autoscaler.name, self._copies[lane].choose(seen), servers)


def _fresh(autoscaler: Autoscaler) -> Autoscaler:
    with contextlib.suppress(TypeError):
        return copy.deepcopy(autoscaler)
    raise InputError(
        f"the autoscaler {autoscaler.name} cannot be copied, and each run needs its own. "
        "Keep open files and locks out of its attributes."
    )


@Kernel
def _ask_each(
    data: RuleData, address: int, metrics: Array, memory: Array, lanes: Array, answers: Array
) -> None:
    for place, lane in enumerate(lanes):
        own = RuleData(data.parameters, data.table, memory[lane])
        answers[place] = ask_scaling_rule(address, metrics[lane], own)
