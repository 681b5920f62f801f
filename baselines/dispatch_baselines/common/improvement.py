"""What FPI and lookahead share: the value functions of a static base policy, packed for a rule."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from dispatch_baselines.common.baseline import Design, Knows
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
from dispatch_env.information import Needs, require
from dispatch_env.scenario.amounts import is_random
from dispatch_env.scenario.distributions import Floats

_IGNORES_SIZES = (
    "approximate: no size-aware theory covers several cores or a capacity, so it counts jobs there."
)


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


@dataclass(frozen=True)
class BaseValues:
    """A base policy's value function for each server."""

    scenario: Scenario
    functions: list[ValueFunction]

    @classmethod
    def of(cls, scenario: Scenario, base: Design) -> Self:
        """Return the value functions, or raise `NotApplicableError` if they do not exist."""
        assert base.split is not None
        require("it", Needs.QUEUES, scenario)
        require("its base", base.needs, scenario)
        return cls(scenario, values_of(scenario, base.split, scenario.sees_sizes))

    @cached_property
    def groups(self) -> list[list[int]]:
        """The groups of identical servers, each with its steepest value function first."""
        steepness = (-self._packed[0]["quadratic"]).tolist()
        identical = identical_groups(server_specs(self.scenario))
        return [sorted(group, key=steepness.__getitem__) for group in identical]

    @property
    def largest_group(self) -> int:
        """The most identical servers that there are."""
        return max(map(len, self.groups))

    def can_renumber(self) -> bool:
        """Return whether renumbering changes anything, and refuse it where it has no theory."""
        if all(len({self.functions[server] for server in group}) == 1 for group in self.groups):
            return False
        servers = self.scenario.each_server
        if self._packed[0]["model"].any() or any(
            s.idle_timeout or is_random(s.setup) for s in servers
        ):
            raise NotApplicableError(
                "renumbering needs each server's state to be its backlog: FCFS with one core, seen "
                "sizes, and no capacity, timeout or random setup. Leave out switch=true."
            )
        return True

    @property
    def are_ordered(self) -> bool:
        """Whether, in each group, every value function is everywhere steeper than the next."""
        values, table = self._packed
        return not len(table) and all(
            np.all(np.diff(values[term][group]) <= 0)
            for group in self.groups
            for term in ("linear", "cubic")
        )

    def rule(self, choose: Chooser, memory_size: int = 0, *further: Array) -> Rule:
        """Return a rule whose parameters `values_in`, `members_in` and `further` can read."""
        values, table = self._packed
        sizes = [len(group) for group in self.groups]
        members = Member.zeros(len(values))
        members["server"] = np.concatenate(self.groups)
        members["group_end"] = np.repeat(np.cumsum(sizes), sizes)
        return Rule(choose, (values, members, *further), table, memory_size)

    def design(self, rule: Rule) -> Design:
        """Return the design of a rule over these value functions, with all their notes."""
        notes = dict.fromkeys(note for function in self.functions for note in function.notes)
        sees_sizes = self.scenario.sees_sizes
        if sees_sizes and Model.COUNTS in self._packed[0]["model"]:
            notes[_IGNORES_SIZES] = None
        needs = Needs.BACKLOGS if sees_sizes else Needs.QUEUES
        return Design(rule, Knows.POISSON_MODEL, tuple(notes), needs, built_for=_layout)

    @cached_property
    def _packed(self) -> tuple[Array, Floats]:
        """A `Value` for each server, and the one table that they share."""
        rows, tables, entries = {}, [], 0
        for function in dict.fromkeys(self.functions):
            fields, table, numbers = function._compiled()
            rows[function] = fields | {"first_entry": entries, "model_entry": entries + len(table)}
            tables += [table, numbers]
            entries += len(table) + len(numbers)
        return Value.array([rows[function] for function in self.functions]), np.concatenate(tables)


def _layout(scenario: Scenario) -> object:
    """Return what decides how a rule reads its value functions."""
    if is_plain(scenario):
        return None
    servers = [(each.discipline, each.cores, each.capacity) for each in scenario.each_server]
    return servers, len(scenario.jobs), scenario.dispatcher.sees
