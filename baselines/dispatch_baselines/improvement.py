"""What FPI and lookahead share: the value functions of a static base policy, packed for a rule."""

import math
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from dispatch_baselines.theory.fcfs import FcfsValueFunction, NextJob, Value, next_job, pack_values
from dispatch_baselines.theory.splits import SPLITS, Substream
from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.jit import macro
from dispatch_env.engine.record import Array, Record
from dispatch_env.engine.rules import Choose, Own, Rule, section
from dispatch_env.engine.state import server_specs, twin_groups

Base = Literal["rnd", "sita-e"]


class Member(Record):
    """A server, in a list that has identical servers next to each other."""

    server: int
    group_end: int  # the index after the last of its group


_VALUE, _MEMBER, _NEXT_JOB = Value.dtype, Member.dtype, NextJob.dtype


@macro
def values_in(own: Own) -> Array:
    """Return each server's `Value` under the base policy."""
    return section(own, 0).view(_VALUE)


@macro
def members_in(own: Own) -> Array:
    """Return the `Member`s. Within a group, steeper value functions come first."""
    return section(own, 1).view(_MEMBER)


@macro
def next_job_in(own: Own) -> Array:
    """Return the `NextJob`, as an array of one record."""
    return section(own, 2).view(_NEXT_JOB)


@dataclass(frozen=True)
class BaseValues:
    """A base policy's value function for each server, and the groups of identical servers."""

    scenario: Scenario
    functions: list[FcfsValueFunction]
    groups: list[list[int]]

    @classmethod
    def of(cls, scenario: Scenario, base: Base) -> Self:
        """Return the value functions, or raise `NotApplicableError` if they do not exist."""
        if scenario.load >= 1:
            raise NotApplicableError(
                f"its theory needs a stable farm, and the load is {scenario.load:.4g}. "
                "Lower the load to below 1, or choose a policy such as lwl."
            )
        if not math.isfinite(Substream(scenario).holding_rate()):
            raise NotApplicableError(
                "its theory needs a finite mean holding cost, and under slowdown these sizes make "
                "E[1/size] infinite. Use sizes that stay away from 0, or a policy such as myopic."
            )
        servers, streams = server_specs(scenario), SPLITS[base](scenario)
        known: dict[object, FcfsValueFunction] = {}
        functions = []
        for server, stream in zip(servers, streams, strict=True):
            key = (server["speed"], server["setup"], server["busy_cost"], stream.low, stream.high)
            if key not in known:
                known[key] = FcfsValueFunction.of(stream, server)
            functions.append(known[key])
        steepness = [-float(function.record["quadratic"][0]) for function in functions]
        groups = [sorted(group, key=steepness.__getitem__) for group in twin_groups(servers)]
        return cls(scenario, functions, groups)

    @property
    def largest_group(self) -> int:
        """The most identical servers that there are."""
        return max(map(len, self.groups))

    @property
    def renumbering_matters(self) -> bool:
        """Whether any identical servers have different value functions."""
        return any(len({self.functions[server] for server in group}) > 1 for group in self.groups)

    @property
    def are_ordered(self) -> bool:
        """Whether, in each group, every value function is everywhere steeper than the next."""
        values, table = pack_values(self.functions)
        return not len(table) and all(
            np.all(np.diff(values["linear"][g]) <= 0) for g in self.groups
        )

    def rule(self, choose: Choose, memory_size: int = 0) -> Rule:
        """Return a rule whose parameters `values_in`, `members_in` and `next_job_in` can read."""
        values, table = pack_values(self.functions)
        sizes = [len(group) for group in self.groups]
        members = Member.zeros(len(values))
        members["server"] = np.concatenate(self.groups)
        members["group_end"] = np.repeat(np.cumsum(sizes), sizes)
        parameters = (values, members, next_job(Substream(self.scenario)))
        return Rule(choose, parameters, table, memory_size)
