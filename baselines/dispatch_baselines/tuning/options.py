"""Tuning the options that a spec leaves open by giving them as `best`, such as `servers=best`.

The search changes one option at a time, in short trials, and then races the best settings that it
has met. None of its steps depends on the order in which a scenario lists its servers.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from dispatch_baselines.common.definition import FittedOn, PolicyDefinition
from dispatch_baselines.common.orders import KindOrder, KindOrders, best_value_first
from dispatch_baselines.common.specs import BEST, Options, write_spec
from dispatch_baselines.common.subfarm import subfarm
from dispatch_baselines.theory.splits import sizes_vary
from dispatch_baselines.tuning.trials import Candidate, Define, Race, Rank
from dispatch_env import Scenario, Workload
from dispatch_env.engine.api import distinct_servers, identical_groups, server_specs
from dispatch_env.workload import is_overloaded

# The options that take the value `best`.
TUNABLE = ("servers", "order", "base", "k", "limit", "d")

# Beyond these, a candidate takes too long to set up or to run.
MOST_IDENTICAL_RENUMBERED = 8
MOST_KINDS_OPTIMISED = 16
_MOST_SERVERS_FOR_SITA_OPT, _ORDERS_FOR_SITA_OPT = 16, 2

_DEFAULTS = {("order", "listed"), ("switch", "false"), ("second", "static")}
_RUNNERS_UP = 3
_HIGHEST_LIMIT = 64  # jobs for each core, for pack
_LARGEST_QUERY = 32


class _Setting(NamedTuple):
    """A value for each option that can be tuned. None leaves it as the spec has it."""

    base: str | None = None
    order: KindOrder | None = None
    switch: bool | None = None
    second: str | None = None
    limit: int | None = None
    k: int | None = None
    servers: int | None = None
    d: int | None = None


def open_options(name: str, options: Options) -> set[str]:
    """Return the options of a spec that are to be tuned."""
    keys = {key for key in TUNABLE if options.get(key) == BEST}
    if "base" in keys:
        keys |= {"order", "switch", *["second"] * (name == "lookahead")} - options.keys()
    return keys


def fewest_servers(scenario: Scenario) -> int:
    """Return how many servers, the best value first, it takes to keep up with the jobs."""
    ranked = best_value_first(scenario)

    def keep_up(count: int) -> bool:
        return not is_overloaded(Workload(subfarm(scenario, ranked[:count])))

    return 1 + bisect.bisect_left(range(1, len(ranked)), True, key=keep_up)


def best_definition(
    name: str, options: Options, workload: Workload, define: Define
) -> PolicyDefinition:
    """Return a policy with the best values of its open options."""
    race = Race(workload, define)
    _Search(name, options, workload.scenario, race).explore()
    best = define(chosen := race.winner())
    return replace(
        best,
        fitted_on=FittedOn.SIZES if best.fitted_on is FittedOn.NOTHING else best.fitted_on,
        same_as=best.same_as or write_spec(name, chosen),
        tuned_by="formula" if race.is_exact else "simulation",
    )


class _Search:
    """A coordinate search over a spec's open options. It enters all that it tries in a race."""

    def __init__(self, name: str, options: Options, scenario: Scenario, race: Race) -> None:
        self._name, self._given, self._scenario, self._race = name, options, scenario, race
        self._open = open_options(name, options)
        self._ranked, self._orders = best_value_first(scenario), KindOrders(scenario)
        self._met: dict[Candidate, _Setting] = {}

    def explore(self) -> None:
        everyone = self._scenario.num_servers
        counts = range(fewest_servers(self._scenario), everyone + 1)
        limits = range(1, _HIGHEST_LIMIT * max(kind.cores for kind in self._scenario.servers) + 1)
        queries = range(1, min(self._scenario.num_choices, _LARGEST_QUERY) + 1)
        base, order = self._bases(everyone)[0], self._orders.fast_first
        start = _Setting(base, order, False, "static", 1, 1, everyone, min(2, len(queries)))
        best = start = _Setting(**{key: getattr(start, key) for key in self._open})
        for is_first_pass in (True, False):
            best = self._along("limit", limits, best, is_first_pass)
            best = self._along("d", queries, best, is_first_pass)
            best = self._along("k", range(1, max(everyone, 2)), best, is_first_pass)
            best = self._along("servers", counts, best, is_first_pass)
            rivals = self._other_forms(best)
            if is_first_pass and "base" in self._open:  # the best splits choose their own servers
                rivals += [each for each in self._other_forms(start) if each.base == "rnd-opt"]
            best = min([best, *rivals], key=self._rank)
            if "switch" in self._open and self._may_renumber(best):
                best = min(best, best._replace(switch=not best.switch), key=self._rank)
        if "switch" in self._open:  # the leader may use a server that rules renumbering out
            for setting in sorted(self._met.values(), key=self._rank)[:_RUNNERS_UP]:
                self._rank(setting._replace(switch=True))
        if "second" in self._open:
            self._rank(best._replace(second="lwl", switch=None))

    def _along(self, key: str, values: Sequence[int], best: _Setting, widely: bool) -> _Setting:
        """Return the best value of a whole-numbered option: from all over its range, or nearby."""
        if key not in self._open:
            return best

        def setting(place: int) -> _Setting:
            return best._replace(**{key: values[place]})  # type: ignore[arg-type]

        def rank(place: int) -> Rank:
            return self._rank(setting(place))

        last, place = len(values) - 1, values.index(getattr(best, key))
        if widely:  # the cost changes fastest at the low end, so the steps double
            ladder = [2**exponent - 1 for exponent in range(math.ceil(math.log2(last + 1)))]
            place = min([place, *ladder, last], key=rank)
        step = max(place // 3, 1) if widely else 1
        while step:
            nearby = (place, max(place - step, 0), min(place + step, last))
            place, before = min(nearby, key=rank), place
            step = step if place != before else step // 2
        return setting(place)

    def _other_forms(self, setting: _Setting) -> list[_Setting]:
        """Return the setting with each base and each order."""
        used = self._used(setting)
        orders = self._orders.starts(used) if "order" in self._open else [None]
        forms: list[_Setting] = []
        for base in self._bases(len(used)) if "base" in self._open else [None]:
            if base == "sita-opt":  # slow to find, so only in the orders that suit SITA-E best
                by_size = sorted((form for form in forms if form.base == "sita-e"), key=self._rank)
                distinct = {self._options(form): form for form in by_size}.values()
                forms += [form._replace(base=base) for form in distinct][:_ORDERS_FOR_SITA_OPT]
            else:
                own = [setting._replace(base=base, order=order) for order in orders]
                forms += [*own, self._reordered(min(own, key=self._rank))]
        return forms

    def _reordered(self, setting: _Setting) -> _Setting:
        """Move one kind of server at a time, for as long as that lowers the cost."""
        used = self._used(setting)
        is_slow = self._name == "sita-opt" and len(used) > _MOST_SERVERS_FOR_SITA_OPT
        while setting.order is not None and not is_slow:
            orders = self._orders.neighbours(setting.order, used)
            moves = (setting._replace(order=order) for order in orders)
            setting, before = min([setting, *moves], key=self._rank), setting
            if setting == before:
                break
        return setting

    def _bases(self, servers: int) -> list[str]:
        scenario = self._scenario
        by_size = scenario.sees_sizes and sizes_vary(scenario)
        wanted = {
            "sita-e": by_size,
            "rnd": True,
            "rnd-opt": len(distinct_servers(scenario)) <= MOST_KINDS_OPTIMISED,
            "sita-opt": by_size and servers <= _MOST_SERVERS_FOR_SITA_OPT,
            "ciq": len(scenario.jobs) == servers > 1,
        }
        return [base for base, is_wanted in wanted.items() if is_wanted]

    def _may_renumber(self, setting: _Setting) -> bool:
        identical = identical_groups(server_specs(self._scenario)[self._used(setting)])
        return 1 < max(map(len, identical)) <= MOST_IDENTICAL_RENUMBERED

    def _used(self, setting: _Setting) -> list[int]:
        given = self._given.get("servers", BEST)
        return self._ranked[: setting.servers if given == BEST else int(given)]

    def _rank(self, setting: _Setting) -> Rank:
        self._met.setdefault(options := self._options(setting), setting)
        return self._race.rank(options)

    def _options(self, setting: _Setting) -> Candidate:
        values = {key: value for key, value in setting._asdict().items() if value is not None}
        if setting.order is not None:
            values["order"] = self._orders.as_option(setting.order, self._used(setting))
        if setting.k is not None:
            values["k"] = min(setting.k, len(self._used(setting)) - 1)
        if setting.switch and not self._may_renumber(setting):
            values["switch"] = False
        options = self._given | {key: str(value).lower() for key, value in values.items()}
        # What makes no difference is left out, so that no candidate is tried twice.
        if setting.base in ("rnd", "rnd-opt"):
            options.pop("order", None)
        return tuple(item for item in options.items() if item not in _DEFAULTS)
