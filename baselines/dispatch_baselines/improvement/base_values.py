"""What FPI and lookahead share: the value functions of a static base policy, packed for a rule."""

from typing import Any

import numpy as np

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.theory.backlog import Value
from dispatch_baselines.theory.holding import Model
from dispatch_baselines.theory.queues import values_of
from dispatch_baselines.theory.value_function import ValueFunction
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.api import (
    Array,
    Chooser,
    Record,
    Rule,
    RuleData,
    identical_groups,
    is_plain,
    macro,
    section,
    server_specs,
)
from dispatch_env.information import Needs, has_old_view, require
from dispatch_env.scenario.amounts import is_random
from dispatch_env.scenario.distributions import Floats

_IGNORES_SIZES = (
    "approximate: no size-aware theory covers several cores or a capacity, so it counts jobs there."
)
_HAS_ONLY_TOTALS = (
    "approximate: it counts jobs, except at FCFS servers of one core and no capacity."
)
_IGNORES_SCALING = "approximate: its theory assumes that all managed servers are always held."


class Member(Record):
    """A server, in a list that has identical servers next to each other."""

    server: int
    group_end: int  # the index after the last of its group


_VALUE, _MEMBER = Value.dtype, Member.dtype


@macro
def values_in(data: RuleData) -> Array:
    """Return each server's `Value` under the base policy."""
    return section(data, 0, _VALUE)


@macro
def members_in(data: RuleData) -> Array:
    """Return the `Member`s. Within a group, steeper value functions come first."""
    return section(data, 1, _MEMBER)


@macro
def further(data: RuleData, number: int, dtype: Any) -> Array:
    """Return one of the further arrays that were given to `BaseValues.rule`."""
    return section(data, 2 + number, dtype)


class BaseValues:
    """A base policy's value function for each server. It raises `NotApplicableError` if none exist.

    Attributes:
        scenario: The farm.
        functions: The value functions, by server.
        largest_group: The largest number of identical servers.
    """

    def __init__(self, scenario: Scenario, base: PolicyDefinition) -> None:
        assert base.split is not None
        require("it", Needs.QUEUES, scenario)
        require("its base", base.needs, scenario)
        self.scenario = scenario
        self.functions = values_of(scenario, base.split, as_seen=True)
        self._values, self._table = _packed(self.functions)
        steepness = (-self._values["quadratic"]).tolist()
        identical = identical_groups(server_specs(scenario))
        self._groups = [sorted(group, key=steepness.__getitem__) for group in identical]
        self.largest_group = max(map(len, identical))

    def can_renumber(self) -> bool:
        """Return whether renumbering changes anything, and refuse it where it has no theory."""
        if all(len({self.functions[server] for server in group}) == 1 for group in self._groups):
            return False
        has_timers = any(s.idle_timeout or is_random(s.setup) for s in self.scenario.each_server)
        if has_timers or self._values["model"].any():
            raise NotApplicableError(
                "renumbering needs each server's state to be its backlog: FCFS with one core, seen "
                "sizes, and no capacity, timeout or random setup. Leave out switch=true."
            )
        return True

    @property
    def are_ordered(self) -> bool:
        """Whether, in each group, every value function is everywhere steeper than the next."""
        return not len(self._table) and all(
            np.all(np.diff(self._values[term][group]) <= 0)
            for group in self._groups
            for term in ("linear", "cubic")
        )

    def rule(self, choose: Chooser, memory_size: int = 0, *further: Array) -> Rule:
        """Return a rule whose parameters `values_in`, `members_in` and `further` can read."""
        sizes = [len(group) for group in self._groups]
        members = Member.zeros(len(self._values))
        members["server"] = np.concatenate(self._groups)
        members["group_end"] = np.repeat(np.cumsum(sizes), sizes)
        return Rule(choose, (self._values, members, *further), self._table, memory_size)

    def definition(self, rule: Rule, *further_notes: str) -> PolicyDefinition:
        """Return the definition of a rule over these value functions, with all their notes."""
        notes = dict.fromkeys(note for function in self.functions for note in function.notes)
        sees_sizes = self.scenario.sees_sizes
        if sees_sizes and Model.COUNTS in self._values["model"]:
            notes[_HAS_ONLY_TOTALS if has_old_view(self.scenario) else _IGNORES_SIZES] = None
        if self.scenario.num_managed:
            notes[_IGNORES_SCALING] = None
        needs = Needs.BACKLOGS if sees_sizes else Needs.QUEUES
        every_note = (*notes, *further_notes)
        return PolicyDefinition(rule, FittedOn.POISSON_MODEL, every_note, needs, built_for=_layout)


def _packed(functions: list[ValueFunction]) -> tuple[Array, Floats]:
    """Return a `Value` for each server, and the one table that they share."""
    rows, tables, entries = {}, [], 0
    for function in dict.fromkeys(functions):
        fields, table, numbers = function._compiled()
        rows[function] = fields | {"first_entry": entries, "model_entry": entries + len(table)}
        tables += [table, numbers]
        entries += len(table) + len(numbers)
    return Value.array([rows[function] for function in functions]), np.concatenate(tables)


def _layout(scenario: Scenario) -> object:
    """Return what decides how a rule reads its value functions."""
    if is_plain(scenario):
        return None
    servers = [(each.discipline, each.cores, each.capacity) for each in scenario.each_server]
    seen = scenario.sees_sizes, scenario.sees_queues, has_old_view(scenario)
    return servers, len(scenario.jobs), seen
