"""Where each server stands in an old report, and how far the work since then has levelled them.

Think of the reported work as the floor of a basin, and of the work that has arrived since as water
(Dahlin, "Interpreting Stale Load Information"). A server's level is its work and half a usual job,
so that of two idle servers the faster is the lower. Sending each job to a random server under water
keeps the water flat.
"""

import math

import numpy as np

from dispatch_agents.networks import features
from dispatch_agents.networks.features import Units
from dispatch_env.engine.api import (
    Array,
    Farm,
    Record,
    choice,
    cores,
    inline,
    is_full,
    is_open,
    macro,
    num_choices,
    speed,
    subroutine,
)


class Survey(Record):
    """What holds for all the servers of a report."""

    stamp: int  # of the rule that took the survey, or 0 if none has
    time: float  # of the report
    groups: int
    top_speed: float
    mean_work: float  # weighted by speed


class Member(Record):
    """A server that the dispatcher sees, in a list that rises by level."""

    position: int  # among those servers
    group: int
    level: float
    work: float


class Group(Record):
    """Neighbours in that list that the dispatcher cannot tell apart."""

    first: int  # its place in the list
    size: int
    position: int  # of its first member
    is_open: bool
    level: float
    work: float
    speed: float  # of each member, as a multiple of the mean server's
    share: float  # of the speed of all the servers that can take jobs
    share_below: float  # that of the groups before it
    odds: float  # scratch space for drawing a group


_SURVEY, _MEMBER, _GROUP = Survey.dtype, Member.dtype, Group.dtype
_SURVEY_WORDS, _MEMBER_WORDS, _GROUP_WORDS = (
    each.itemsize // 8 for each in (_SURVEY, _MEMBER, _GROUP)
)


@inline
def words(servers: int) -> int:
    """Return how much memory the survey of so many servers takes."""
    return _SURVEY_WORDS + (_MEMBER_WORDS + _GROUP_WORDS + 1) * servers


@macro
def parts_of(memory: Array, servers: int) -> tuple[Survey, Array, Array, Array]:
    """Return the survey in some memory, its members, and room for groups and their positions."""
    members = memory[_SURVEY_WORDS:]
    groups = members[_MEMBER_WORDS * servers :]
    return (
        memory[:_SURVEY_WORDS].view(_SURVEY)[0],
        members[: _MEMBER_WORDS * servers].view(_MEMBER),
        groups[: _GROUP_WORDS * servers].view(_GROUP),
        groups[_GROUP_WORDS * servers :][:servers].view(np.int64),
    )


def groups_in(memory: Array, servers: int) -> Array:
    """Return the group of each server in the surveys of some lanes, by lane and position."""
    members = memory[:, _SURVEY_WORDS:][:, : _MEMBER_WORDS * servers].view(_MEMBER)
    return np.take_along_axis(members["group"], np.argsort(members["position"]), axis=1)


@subroutine
def take_survey(farm: Farm, units: Units, observed: Array, merges: bool, memory: Array) -> None:
    """Sort the servers by level, and group them if it `merges`.

    `observed` has their features, each for all the servers in turn.
    """
    survey, members, groups, shown = parts_of(memory, num_choices(farm))
    _sort(farm, units, members)
    count = 0
    for place in range(len(members)):
        member = members[place]
        if not (merges and place and _are_alike(farm, observed, members[place - 1], member)):
            group, server = groups[count], choice(farm, member.position)
            group.first, group.size, group.position = place, 0, member.position
            group.level, group.work, group.is_open = (
                member.level,
                member.work,
                is_open(farm, server),
            )
            group.speed = speed(farm, server) * cores(farm, server) * units.per_speed
            group.share = group.speed * (group.is_open and not is_full(farm, server))
            shown[count], count = member.position, count + 1
        groups[count - 1].size, member.group = groups[count - 1].size + 1, count - 1
    survey.groups = count
    _add_up(survey, groups[:count])


@inline
def _sort(farm: Farm, units: Units, members: Array) -> None:
    """List the servers by level, and then by position. It is a Shell sort, which needs no room."""
    for position in range(len(members)):
        member, server = members[position], choice(farm, position)
        job = units.usual_size / (speed(farm, server) * cores(farm, server))
        member.position, member.work = (
            position,
            features.work_at(farm, units, server) * units.per_time,
        )
        member.level = member.work + job * units.per_time / 2
    gap = len(members)
    while gap > 1:
        gap = gap // 3 + 1 if gap > 2 else 1
        for first in range(gap, len(members)):
            own = members[first]
            place, position, level, work = first, own.position, own.level, own.work
            while place >= gap and _is_above(members[place - gap], level, position):
                members[place], place = members[place - gap], place - gap
            members[place].position, members[place].level = position, level
            members[place].work = work


@inline
def _is_above(member: Member, level: float, position: int) -> bool:
    return bool(member.level > level or (member.level == level and member.position > position))


@inline
def _are_alike(farm: Farm, observed: Array, one: Member, other: Member) -> bool:
    if (
        one.level != other.level
        or farm.servers[one.position].kind != farm.servers[other.position].kind
    ):
        return False
    for first in range(0, len(observed), len(farm.servers)):
        if observed[first + one.position] != observed[first + other.position]:
            return False
    return True


@inline
def _add_up(survey: Survey, groups: Array) -> None:
    """Turn the groups' speeds into shares, which leave out the servers that can take no job."""
    whole = below = 0.0
    survey.top_speed = survey.mean_work = 0.0
    for group in groups:
        whole += group.share * group.size
        survey.top_speed = max(survey.top_speed, group.speed)
    for group in groups:
        group.share, group.share_below = group.share * group.size / whole if whole else 0.0, below
        below += group.share
        survey.mean_work += group.share * group.work


@inline
def water_level(groups: Array, poured: float) -> tuple[float, float]:
    """Return the water's level and the share that is under it, after work is poured in.

    That work is given as the time for which it would keep all the servers busy.
    """
    level, flooded, volume = math.inf, 0.0, poured
    for group in groups:
        if group.level > level:
            break
        if group.share:
            flooded, volume = flooded + group.share, volume + group.share * group.level
            level = max(volume / flooded, group.level)
    return (level if flooded else 0.0), flooded
