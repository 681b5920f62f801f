"""Orders of the servers, for the options `servers` and `order`.

Apart from `listed`, none depends on how a scenario lists its servers. The servers of the "best
value" are those at which a job that need not wait costs least.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Literal

from dispatch_baselines.common.specs import Numbers
from dispatch_env import InputError, Scenario, Server
from dispatch_env.scenario.amounts import mean_of

Order = Numbers | Literal["listed", "fast-first", "slow-first", "cheap-first", "best"]

KindOrder = tuple[int, ...]  # the kinds of server, each by its place from the fastest

_Key = Callable[[Scenario, Server], tuple[Any, ...]]

_NAMED: tuple[Order, ...] = ("fast-first", "slow-first", "cheap-first")
_MOST_KINDS_PERMUTED, _MOST_KINDS_MOVED, _LONGEST_MOVE = 3, 8, 2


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


class KindOrders:
    """The orders that `order=best` chooses among, in which identical servers stay together."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        servers = scenario.each_server
        fast_first = in_order(scenario, range(scenario.num_servers), "fast-first")
        kinds = _places(dict.fromkeys(servers[server] for server in fast_first))
        self._kind_of = [kinds[each] for each in servers]
        self.fast_first: KindOrder = tuple(range(len(kinds)))

    def starts(self, servers: Sequence[int]) -> list[KindOrder]:
        """Return the named orders, or all of them if these servers are of few kinds."""
        everyone = range(self._scenario.num_servers)
        orders = [self._kinds(in_order(self._scenario, everyone, name)) for name in _NAMED]
        if len(used := sorted(self._kinds(servers))) <= _MOST_KINDS_PERMUTED:
            orders += [self._completed(order) for order in itertools.permutations(used)]
        return orders

    def neighbours(self, order: KindOrder, servers: Sequence[int]) -> list[KindOrder]:
        """Return the orders in which one kind has moved a little, unless `starts` has them all."""
        used = list(filter(set(self._kinds(servers)).__contains__, order))
        if not _MOST_KINDS_PERMUTED < len(used) <= _MOST_KINDS_MOVED:
            return []
        moved = []
        for old, new in itertools.permutations(range(len(used)), 2):
            if abs(old - new) <= _LONGEST_MOVE:
                rest = used[:old] + used[old + 1 :]
                moved.append(self._completed([*rest[:new], used[old], *rest[new:]]))
        return moved

    def as_option(self, order: KindOrder, servers: Sequence[int]) -> str:
        """Return an order of some servers as a spec writes it, by its name if it has one."""
        places = _places(order)
        numbers = sorted(sorted(servers), key=lambda server: places[self._kind_of[server]])
        if len(self._kinds(servers)) == 1:
            return "listed"
        names = (name for name in _NAMED if in_order(self._scenario, servers, name) == numbers)
        return str(next(names, "/".join(map(str, numbers))))

    def _kinds(self, servers: Sequence[int]) -> KindOrder:
        return tuple(dict.fromkeys(self._kind_of[server] for server in servers))

    def _completed(self, first: Sequence[int]) -> KindOrder:
        return tuple(dict.fromkeys((*first, *self.fast_first)))


def has_equally_fast_kinds(scenario: Scenario) -> bool:
    """Return whether some servers differ, but not in speed."""
    kinds = {table.canonical for table in scenario.servers}
    return len({kind.speed for kind in kinds}) < len(kinds)


def _places(items: Iterable[Hashable]) -> dict[Hashable, int]:
    return {item: place for place, item in enumerate(items)}


def _sorted(
    scenario: Scenario, servers: Sequence[int], key: _Key, reverse: bool = False
) -> list[int]:
    return sorted(sorted(servers), key=_ranks(scenario, key).__getitem__, reverse=reverse)


@functools.lru_cache(maxsize=8)  # every policy, and every candidate of a search, asks again
def _ranks(scenario: Scenario, key: _Key) -> list[int]:
    """Return the place of each server's kind."""
    kinds = {table.canonical for table in scenario.servers}
    places = _places(sorted(kinds, key=lambda kind: key(scenario, kind)))
    return [rank for table in scenario.servers for rank in [places[table.canonical]] * table.count]


def _by_speed(scenario: Scenario, server: Server) -> tuple[Any, ...]:
    return -scenario.effective_speed(server), *_by_value(scenario, server)


def _by_value(scenario: Scenario, server: Server) -> tuple[Any, ...]:
    """Rank by the cost of a job. The last item is arbitrary, but no other kind has the same."""
    return (
        float(f"{_cost_of_a_job(scenario, server):.12g}"),
        -scenario.effective_speed(server),
        mean_of(server.setup),
        server.switch_cost,
        server.idle_cost_rate - server.standing_cost_rate,
        -(server.capacity or math.inf),
        server.dedicated_rate,
        server.model_dump_json(),
    )


def _cost_of_a_job(scenario: Scenario, server: Server) -> float:
    """Return the mean cost, for holding, running and deadlines, of a job that is served at once."""
    cost = 0.0
    for index, (share, job) in enumerate(zip(scenario.class_shares, scenario.jobs, strict=True)):
        speed = server.speed * server.availability / mean_of(server.size_factor_for(index))
        factor, exponent = job.holding_cost_power_law
        holding = factor * job.size.moment(1 + exponent)
        running = job.size.moment(1) * server.busy_cost_rate / server.cores
        cost += share * (holding + running) / speed
        for deadline in job.deadlines:
            if deadline.sojourn:
                late = 1 - float(job.size.partial_moment(0, deadline.sojourn * speed))
                cost += share * late * mean_of(deadline.cost)
    return cost
