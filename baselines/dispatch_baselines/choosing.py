"""Settling the options that a spec leaves to be tuned, such as `servers=best`.

The search changes one option at a time, in short trials, and then races the best settings that it
has met. None of its steps depends on the order in which a scenario lists its servers.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dispatch_baselines.common.baseline import Design, Knows
from dispatch_baselines.common.orders import KindOrder, KindOrders, best_value_first
from dispatch_baselines.common.racing import Race
from dispatch_baselines.common.specs import Options, write_spec
from dispatch_baselines.common.subfarm import subfarm
from dispatch_baselines.common.tuning import rough_tuning
from dispatch_baselines.policies import sita
from dispatch_baselines.policies.bases import ORDERED
from dispatch_env import InputError, NotApplicableError, Scenario, Workload
from dispatch_env.engine.api import distinct_servers, identical_groups, server_specs
from dispatch_env.workload import is_overloaded

BEST = "best"

# Beyond these, a candidate takes too long to set up or to run.
MOST_IDENTICAL_RENUMBERED = 8
MOST_KINDS_OPTIMISED = 16
_MOST_SERVERS_FOR_SITA_OPT, _ORDERS_FOR_SITA_OPT = 16, 2

_DEFAULTS = {("order", "listed"), ("switch", "false"), ("second", "static")}
_RUNNERS_UP = 3
_HIGHEST_LIMIT = 64  # jobs for each core, for pack


_Candidate = tuple[tuple[str, str], ...]  # a spec's options, with none left open


class _Setting(NamedTuple):
    """A value for each option that can be tuned. None leaves it as the spec has it."""

    base: str | None = None
    order: KindOrder | None = None
    switch: bool | None = None
    second: str | None = None
    limit: int | None = None
    k: int | None = None
    servers: int | None = None


def open_options(name: str, options: Options) -> set[str]:
    """Return the options of a spec that are to be tuned."""
    keys = {key for key in ("servers", "order", "base", "k") if options.get(key) == BEST}
    if "base" in keys:
        keys |= {"order", "switch", *["second"] * (name == "lookahead")} - options.keys()
    if name == "pack" and options.get("limit", BEST) == BEST:
        keys.add("limit")
    return keys


def fewest_servers(scenario: Scenario) -> int:
    """Return how many servers, the best value first, it takes to keep up with the jobs."""
    ranked = best_value_first(scenario)

    def keep_up(count: int) -> bool:
        return not is_overloaded(Workload(subfarm(scenario, ranked[:count])))

    return 1 + bisect.bisect_left(range(1, len(ranked)), True, key=keep_up)


def best_design(
    name: str,
    options: Options,
    workload: Workload,
    design_of: Callable[[Options], Design],
) -> Design:
    """Return the design with the best values of a spec's open options."""
    search = _Search(name, options, workload, design_of)
    design = design_of(chosen := search.best())
    return replace(
        design,
        knows=Knows.SIZES if design.knows is Knows.NOTHING else design.knows,
        same_as=design.same_as or write_spec(name, chosen),
        tuned_by="formula" if search.race.is_exact else "simulation",
    )


class _Search:
    def __init__(
        self,
        name: str,
        options: Options,
        workload: Workload,
        design_of: Callable[[Options], Design],
    ) -> None:
        scenario = workload.scenario
        self._name, self._given, self._scenario = name, options, scenario
        self._open, self._design_of = open_options(name, options), design_of
        self._ranked, self._orders = best_value_first(scenario), KindOrders(scenario)
        self.race = Race[_Candidate](workload, self._candidate)
        self._met: dict[_Candidate, _Setting] = {}
        self._refusals: list[InputError] = []

    def best(self) -> Options:
        everyone = self._scenario.num_servers
        counts = range(fewest_servers(self._scenario), everyone + 1)
        limits = range(1, _HIGHEST_LIMIT * max(kind.cores for kind in self._scenario.servers) + 1)
        start = _Setting(
            self._bases(everyone)[0], self._orders.fast_first, False, "static", 1, 1, everyone
        )
        best = start = _Setting(**{key: getattr(start, key) for key in self._open})
        for is_first_pass in (True, False):
            best = self._along("limit", limits, best, is_first_pass)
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
        if (winner := self.race.winner()) is None:
            raise self._refusals[0]
        return dict(winner)

    def _along(self, key: str, values: Sequence[int], best: _Setting, widely: bool) -> _Setting:
        """Return the best value of a whole-numbered option: from all over its range, or nearby."""
        if key not in self._open:
            return best

        def setting(place: int) -> _Setting:
            return best._replace(**{key: values[place]})  # type: ignore[arg-type]

        def rank(place: int) -> tuple[bool, float]:
            return self._rank(setting(place))

        last, place = len(values) - 1, values.index(getattr(best, key))
        if widely:  # the cost changes fastest at the low end, so the steps double
            ladder = [2**power - 1 for power in range(math.ceil(math.log2(last + 1)))]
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
            moves = (
                setting._replace(order=o) for o in self._orders.neighbours(setting.order, used)
            )
            setting, before = min([setting, *moves], key=self._rank), setting
            if setting == before:
                break
        return setting

    def _bases(self, servers: int) -> list[str]:
        scenario = self._scenario
        by_size = scenario.sees_sizes and sita.sizes_vary(scenario)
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

    def _rank(self, setting: _Setting) -> tuple[bool, float]:
        self._met.setdefault(options := self._options(setting), setting)
        return self.race.rank(options)

    def _options(self, setting: _Setting) -> _Candidate:
        values = {key: value for key, value in setting._asdict().items() if value is not None}
        if setting.order is not None:
            values["order"] = self._orders.as_option(setting.order, self._used(setting))
        if setting.k is not None:
            values["k"] = min(setting.k, len(self._used(setting)) - 1)
        if setting.switch and not self._may_renumber(setting):
            values["switch"] = False
        options = self._given | {key: str(value).lower() for key, value in values.items()}
        # What makes no difference is left out, so that no candidate is tried twice.
        is_orderless = setting.base is not None and setting.base not in ORDERED
        if is_orderless:
            options.pop("order", None)
        return tuple(item for item in options.items() if item not in _DEFAULTS)

    def _candidate(self, options: _Candidate) -> Design | None:
        try:
            with rough_tuning():
                return self._design_of(dict(options))
        except InputError as refusal:
            is_first = not self._refusals and not self.race.has_entrants
            if is_first and not isinstance(refusal, NotApplicableError):
                raise  # a mistake in the spec, and not a limit of this candidate
            self._refusals.append(refusal)
            return None
