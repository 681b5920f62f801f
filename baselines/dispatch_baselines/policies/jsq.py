"""Policies that count jobs, and know nothing of their sizes."""

from typing import Unpack

from dispatch_baselines.common.baseline import Design
from dispatch_baselines.common.choice import better, blind_offer, first_offer, no_offer
from dispatch_baselines.power_of_d.queries import QueryOptions, among_queried, queried
from dispatch_env import Scenario
from dispatch_env.engine.api import (
    Farm,
    Rule,
    RuleData,
    cores,
    inline,
    is_full,
    queue_length,
    rule,
    speed,
)
from dispatch_env.information import Needs


def jsq(scenario: Scenario, **options: Unpack[QueryOptions]) -> Design:
    """Join the shortest queue, of all or of d=2 servers. The job in service counts."""
    if options:
        return among_queried(scenario, options, "jsq:", _shortest_queried_queue, Needs.NOTHING)
    return Design(Rule(_shortest_queue), needs=Needs.QUEUES)


def sed(scenario: Scenario, **options: Unpack[QueryOptions]) -> Design:
    """Shortest expected delay: the least (jobs + 1) / speed, of all or of d=2 servers."""
    if options:
        return among_queried(scenario, options, "sed:", _shortest_queried_delay, Needs.NOTHING)
    return Design(Rule(_shortest_delay), needs=Needs.QUEUES)


@inline
def _delay(farm: Farm, server: int) -> float:
    return max((queue_length(farm, server) + 1) / cores(farm, server), 1.0) / speed(farm, server)


@rule
def _shortest_queue(farm: Farm, data: RuleData) -> int:
    best = no_offer()
    for server in range(len(farm.servers)):
        if not is_full(farm, server):
            best = better(best, blind_offer(farm, server, float(queue_length(farm, server))))
    return best.server


@rule
def _shortest_delay(farm: Farm, data: RuleData) -> int:
    best = no_offer()
    for server in range(len(farm.servers)):
        if not is_full(farm, server):
            best = better(best, blind_offer(farm, server, _delay(farm, server)))
    return best.server


@rule
def _shortest_queried_queue(farm: Farm, data: RuleData) -> int:
    servers, best = queried(farm, data), no_offer()
    for position, server in enumerate(servers):
        if not is_full(farm, server):
            best = better(best, first_offer(position, float(queue_length(farm, server))))
    return int(servers[best.server])


@rule
def _shortest_queried_delay(farm: Farm, data: RuleData) -> int:
    servers, best = queried(farm, data), no_offer()
    for position, server in enumerate(servers):
        if not is_full(farm, server):
            best = better(best, first_offer(position, _delay(farm, server)))
    return int(servers[best.server])
