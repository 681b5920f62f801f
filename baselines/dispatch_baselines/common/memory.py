"""The memory of a rule that depends on its own earlier decisions.

`act` may ask a rule about the same job twice, so such a rule keeps its latest decision and repeats
it. Some also run Round-Robin within groups of servers, and count how often each group was chosen.
"""

import numpy as np

from dispatch_env.engine.api import (
    Array,
    Chooser,
    Farm,
    Record,
    Rule,
    RuleData,
    inline,
    macro,
    section,
)


class Latest(Record):
    """The latest decision, and how many jobs have been decided on."""

    jobs_seen: int
    server: int


_LATEST, LATEST_WORDS = Latest.dtype, Latest.dtype.itemsize // 8


@macro
def latest_in(data: RuleData) -> Array:
    """Return the `Latest` at the start of a rule's memory, as an array of one record."""
    return data.memory[:LATEST_WORDS].view(_LATEST)


@inline
def is_new(farm: Farm, latest: Latest) -> bool:
    """Return whether the arriving job has yet to be decided on, and note that it now is."""
    was_seen = latest.jobs_seen > farm.job.index
    latest.jobs_seen = farm.job.index + 1
    return not was_seen


def rule_over_groups(choose: Chooser, groups: Array, table: Array) -> Rule:
    """Return a rule for `times_chosen` and `round_robin`, given each server's group number."""
    bounds = np.cumsum([0, *np.bincount(groups)], dtype=np.int64)
    members = np.argsort(groups, kind="stable").astype(np.int64)
    return Rule(choose, (bounds, members), table, LATEST_WORDS + len(bounds) - 1, remembers=True)


@macro
def times_chosen(data: RuleData) -> Array:
    """Return how many times each group has been chosen."""
    return data.memory[LATEST_WORDS:].view(np.int64)


@inline
def next_in(data: RuleData, group: int) -> int:
    """Return the server that Round-Robin would choose next within a group."""
    bounds, members = section(data, 0, np.int64), section(data, 1, np.int64)
    return int(
        members[bounds[group] + times_chosen(data)[group] % (bounds[group + 1] - bounds[group])]
    )


@inline
def round_robin(data: RuleData, group: int) -> int:
    """Choose the next server of a group, and move on to the one after it."""
    server = next_in(data, group)
    times_chosen(data)[group] += 1
    return server
