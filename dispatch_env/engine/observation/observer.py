"""Which features an observation has, what they are called, and their units."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.observation.features import LARGEST, Layout
from dispatch_env.engine.state.specs import deadline_specs, server_specs
from dispatch_env.errors import InputError, finite_number, one_of
from dispatch_env.information import has_imperfect_view, has_old_view, sees_single_jobs
from dispatch_env.scenario.distributions import Distribution, Exponential
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload, time_to_serve, usual_size

_LARGEST_LOG = 127.0  # above log₂(LARGEST)
_FLAGS = ("off", "full", "down", "closed", "class")
# Each switch of the layout, and the features that it adds for each server, in their order.
_PER_SERVER = {
    "shows_off": ["off"],
    "shows_jobs": ["jobs"],
    "shows_full": ["full"],
    "shows_idle": ["idle"],
    "shows_service": ["service"],
    "shows_holding": ["holding"],
    "shows_order": ["ahead", "behind"],
    "shows_holding_behind": ["holding_behind"],
    "shows_decisions": ["presumed", "sent", "quiet"],
    "shows_down": ["down"],
    "shows_period_age": ["period_age"],
    "shows_speed": ["speed"],
    "shows_kind": ["kind"],
    "shows_closed": ["closed"],
}


@dataclass(frozen=True)
class Observer:
    """The settings that decide what an observation of a given scenario looks like.

    Attributes:
        form: "scaled" or "raw".
        sort_servers: Whether identical servers are shown in order of their backlogs or counts.
        size_unit: The job size that a scaled observation counts as 1.
        time_unit: The backlog that it counts as 1.
        holding_unit: The holding cost that it counts as 1.
    """

    form: str
    sort_servers: bool
    size_unit: float
    time_unit: float
    holding_unit: float

    @classmethod
    def of(cls, workload: Workload, form: str, sort_servers: bool) -> Self:
        """Return the observer whose units are the workload's means."""
        scenario = workload.scenario
        one_of("observation", form, ("scaled", "raw"))
        if not isinstance(sort_servers, bool | np.bool_):
            raise InputError(f"sort_servers must be True or False, not {sort_servers!r}.")
        size = usual_size(workload)
        time = finite_number("the mean service time", time_to_serve(scenario, size))
        holding = max(_random_holding(scenario), default=0.0)
        if not holding and _shows_others_holding(scenario):
            costs = (job.holding_cost_power_law for job in scenario.jobs)
            holding = max(factor * size**power for factor, power in costs)
        return cls(form, bool(sort_servers), size, time, holding or 1.0)

    def names(self, scenario: Scenario) -> tuple[str, ...]:
        """Return the name of each feature, in the order that `observe` writes them."""
        layout, positions = self.layout(scenario)[0], range(scenario.num_choices)
        names = [f"{name}_{i}" for name in _of_each_server(layout, scenario) for i in positions]
        return (*names, *_of_the_job(layout, scenario), *["age"] * has_old_view(scenario))

    def columns(self, scenario: Scenario) -> dict[str, int | slice]:
        """Return where each feature is. Numbered ones, such as backlog_0, make one slice."""
        columns: dict[str, int | slice] = {}
        firsts: dict[str, int] = {}
        for column, name in enumerate(self.names(scenario)):
            stem, _, number = name.rpartition("_")
            if number.isdigit():
                columns[stem] = slice(firsts.setdefault(stem, column), column + 1)
            else:
                columns[name] = column
        return columns

    def upper_bounds(self, scenario: Scenario) -> Array:
        """Return the largest value of each feature. The smallest is 0."""
        largest = _LARGEST_LOG if self.form == "scaled" else LARGEST
        bounds = [1 if name.startswith(_FLAGS) else largest for name in self.names(scenario)]
        return np.array(bounds, dtype=np.float32)

    def layout(self, scenario: Scenario) -> Array:
        """Return the `Layout`, as an array of one record."""
        servers, scaled, sizes = server_specs(scenario), self.form == "scaled", scenario.sees_sizes
        reorders, limited = servers["reorders"].any(), any(k.capacity for k in scenario.servers)
        single_jobs, is_imperfect = sees_single_jobs(scenario), has_imperfect_view(scenario)
        of_queues = {
            "shows_off": servers["setup"].any() or servers["switch_cost"].any(),
            "shows_jobs": not scaled or not sizes or reorders or limited or is_imperfect,
            "shows_full": limited,
            "shows_idle": servers["timeout"].any(),
            "shows_service": sizes and servers["has_size_factors"].any(),
            "shows_holding": not single_jobs and _shows_others_holding(scenario),
            "shows_order": single_jobs and reorders,
            "shows_holding_behind": single_jobs and _shows_others_holding(scenario),
            "shows_holding_cost": bool(_random_holding(scenario)),
            "shows_penalties": True,
            "shows_deadline": scenario._has_own_deadlines,
            "shown_classes": len(scenario.jobs) if len(scenario.jobs) > 1 else 0,
        }
        periods = _periods_seen(scenario)
        is_queried = scenario.dispatcher.query is not None
        speeds = servers["speed"] * servers["cores"]
        fields = {
            "scaled": scaled,
            "sort_servers": self.sort_servers,
            "shows_decisions": not scenario.sees_queues,
            "shows_down": bool(periods),
            "shows_period_age": not all(isinstance(period, Exponential) for period in periods),
            "shows_speed": is_queried,
            "shows_kind": is_queried and servers["kind"].max() >= len(np.unique(speeds)),
            "shows_closed": scenario.num_managed > 0,
            "shows_batch": scenario.arrivals.batch is not None,
        }
        factors = {
            "per_time": 1 / self.time_unit,
            "per_size": 1 / self.size_unit,
            "per_holding_cost": 1 / self.holding_unit,
            "per_gap": servers["cores"].sum() / self.time_unit,
            "per_age": 1 / (scenario.dispatcher.refresh or 1.0),
            "per_speed": 1 / speeds.mean(),
            "per_kind": 1 / max(servers["kind"].max(), 1),
        }
        fields |= factors if scaled else dict.fromkeys(factors, 1.0)
        layout = Layout.array([fields | of_queues if scenario.sees_queues else fields])
        per_server = _of_each_server(layout[0], scenario)
        layout["first_job_column"] = len(per_server) * scenario.num_choices
        if has_old_view(scenario):
            layout["age_column"] = layout["first_job_column"] + len(
                _of_the_job(layout[0], scenario)
            )
        return layout


def _of_each_server(layout: Any, scenario: Scenario) -> list[str]:
    others = [name for key, names in _PER_SERVER.items() if layout[key] for name in names]
    return ["backlog"] * scenario.sees_sizes + others


def _of_the_job(layout: Any, scenario: Scenario) -> list[str]:
    names = ["size"] * scenario.sees_sizes + ["holding_cost"] * int(layout["shows_holding_cost"])
    names += [f"class_{i}" for i in range(layout["shown_classes"])]
    drawn = np.flatnonzero(deadline_specs(scenario)["is_random"] & layout["shows_penalties"])
    names += [f"penalty_{i}" for i in drawn]
    names += ["gap"] * int(layout["shows_decisions"]) + ["batch"] * int(layout["shows_batch"])
    return names + ["deadline"] * int(layout["shows_deadline"])


def _periods_seen(scenario: Scenario) -> list[float | Distribution]:
    """Return the up and down periods of all servers, if the dispatcher sees breakdowns."""
    seen = [kind.breakdowns for kind in scenario.servers if scenario.sees_breakdowns]
    return [period for each in seen if each is not None for period in (each.up, each.down)]


def _random_holding(scenario: Scenario) -> list[float]:
    """Return the mean holding cost of each class whose jobs draw their own."""
    costs = (job.holding_cost for job in scenario.jobs)
    return [cost.moment(1) for cost in costs if isinstance(cost, Distribution)]


def _shows_others_holding(scenario: Scenario) -> bool:
    """Return whether the holding costs of the jobs present matter, differ, and may be seen."""
    costs = {job.holding_cost for job in scenario.jobs}
    differ = len(costs) > 1 or not isinstance(costs.pop(), float)
    return (
        differ
        and scenario.sees_holding_costs
        and any(kind.discipline != "fcfs" for kind in scenario.servers)
    )
