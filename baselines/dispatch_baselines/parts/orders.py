"""Orders of the servers that do not depend on how a scenario lists them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, Literal

from dispatch_baselines.parts.specs import Numbers
from dispatch_env import InputError, Scenario, Server
from dispatch_env.scenario.amounts import mean_of

Order = Numbers | Literal["listed", "fast-first", "slow-first", "cheap-first", "best"]

_MOST_KINDS_PERMUTED = 3


def best_value_first(scenario: Scenario) -> list[int]:
    """Return the servers' numbers, from the one where a job that need not wait costs least."""
    return _sorted(scenario, range(scenario.num_servers), _by_value)


def in_order(scenario: Scenario, servers: Sequence[int], order: Order) -> list[int]:
    """Return some servers' numbers in an order. Identical servers stay in their listed one."""
    if order == "listed":
        return sorted(servers)
    if isinstance(order, str):
        key = _by_value if order == "cheap-first" else _by_speed
        return _sorted(scenario, servers, key, reverse=order == "slow-first")
    if sorted(order) != sorted(servers):
        raise InputError(
            "order needs the number of each server in use once, with a / between them, as in "
            f"order={'/'.join(map(str, sorted(servers)[:20]))}{'/…' * (len(servers) > 20)}. "
            "Or use order=fast-first, slow-first, cheap-first or best."
        )
    return list(map(int, order))


def orders_to_try(scenario: Scenario, servers: Sequence[int]) -> list[str]:
    """Return the different orders that `order=best` chooses among, as a spec writes them."""
    each_server, orders = scenario._each_server, dict[tuple[int, ...], str]()
    for name in ("fast-first", "slow-first", "cheap-first"):
        orders.setdefault(tuple(in_order(scenario, servers, name)), name)
    fast_first = next(iter(orders))
    kinds = [list(same) for _, same in itertools.groupby(fast_first, each_server.__getitem__)]
    if len(kinds) == 1:
        return ["listed"]
    if len(kinds) <= _MOST_KINDS_PERMUTED:
        for permutation in itertools.permutations(kinds):
            order = tuple(itertools.chain(*permutation))
            orders.setdefault(order, "/".join(map(str, order)))
    return list(orders.values())


def has_equally_fast_kinds(scenario: Scenario) -> bool:
    """Return whether some servers differ, but not in speed."""
    kinds = {table._essence for table in scenario.servers}
    return len({kind.speed for kind in kinds}) < len(kinds)


def _sorted(
    scenario: Scenario,
    servers: Sequence[int],
    key: Callable[[Scenario, Server], Any],
    reverse: bool = False,
) -> list[int]:
    essences = [table._essence for table in scenario.servers]
    kinds = sorted(set(essences), key=lambda kind: key(scenario, kind), reverse=reverse)
    rank_of = {kind: rank for rank, kind in enumerate(kinds)}
    tables = zip(essences, scenario.servers, strict=True)
    ranks = [rank for kind, table in tables for rank in [rank_of[kind]] * table.count]
    return sorted(sorted(servers), key=ranks.__getitem__)


def _by_speed(scenario: Scenario, server: Server) -> tuple[Any, ...]:
    return -scenario._speed_of(server), *_by_value(scenario, server)


def _by_value(scenario: Scenario, server: Server) -> tuple[Any, ...]:
    """Rank by the cost of a job. The last item is arbitrary, but no other kind has the same."""
    return (
        float(f"{_cost_of_a_job(scenario, server):.12g}"),
        -scenario._speed_of(server),
        mean_of(server.setup),
        server.switch_cost,
        server._idle_rate - server._standing_rate,
        -(server.capacity or math.inf),
        server.dedicated_rate,
        server.model_dump_json(),
    )


def _cost_of_a_job(scenario: Scenario, server: Server) -> float:
    """Return the mean cost, for holding, running and deadlines, of a job that is served at once."""
    cost = 0.0
    for index, (share, job) in enumerate(zip(scenario.class_shares, scenario.jobs, strict=True)):
        speed = server.speed * server._availability / mean_of(server._factor(index))
        factor, power = job._mean_holding_cost
        holding = factor * job.size.moment(1 + power)
        running = job.size.moment(1) * server._busy_rate / server.cores
        cost += share * (holding + running) / speed
        for deadline in job.deadlines:
            if deadline.sojourn:
                late = 1 - float(job.size.partial_moment(0, deadline.sojourn * speed))
                cost += share * late * mean_of(deadline.cost)
    return cost
