"""Least work left."""

from typing import Unpack

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.choice import better, first_offer, no_offer, offer, timed
from dispatch_baselines.power_of_d.queries import QueryOptions, among_queried, queried
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Farm,
    Record,
    Rule,
    RuleData,
    backlog,
    inline,
    is_full,
    rule,
    section,
    service_time,
)
from dispatch_env.information import Needs


class _Settings(Record):
    beta: float


_SETTINGS = _Settings.dtype


def lwl(scenario: Scenario, *, beta: float = 0.0, **options: Unpack[QueryOptions]) -> Design:
    """Least work left, of all or of d=2 servers: the least backlog + beta=0 × service time."""
    settings = _Settings.array([{"beta": beta}])
    if options:
        name = f"lwl:beta={beta!r}," if beta else "lwl:"
        return among_queried(scenario, options, name, _choose_queried, Needs.SIZES, settings)
    return Design(Rule(_choose, (settings,)))


@inline
def _score(farm: Farm, server: int, beta: float) -> float:
    work = backlog(farm, server)
    return work + beta * service_time(farm, server) if beta else work  # spares a division


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    beta = section(data, 0, _SETTINGS)[0].beta
    best = no_offer()
    for server in range(len(farm.servers)):
        if not is_full(farm, server):
            best = better(best, timed(farm, offer(farm, server, _score(farm, server, beta))))
    return best.server


@rule
def _choose_queried(farm: Farm, data: RuleData) -> int:
    beta = section(data, 1, _SETTINGS)[0].beta
    servers, best = queried(farm, data), no_offer()
    for position, server in enumerate(servers):
        if not is_full(farm, server):
            best = better(best, timed(farm, first_offer(position, _score(farm, server, beta))))
    return int(servers[best.server])
