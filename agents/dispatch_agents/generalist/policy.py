"""The generalist as a policy: the farms that it can serve, and those that are new to it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dispatch_agents.generalist import random_farms, weights
from dispatch_agents.generalist.constants import constants_of, gap_scv_of
from dispatch_agents.generalist.rule import generalist_rule
from dispatch_agents.networks.dense import Layer
from dispatch_baselines.common.definition import notes_on_fit
from dispatch_env import InputError, NotApplicableError, Scenario, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array, Observer, Rule, server_specs
from dispatch_env.information import has_old_view
from dispatch_env.policy import made_for
from dispatch_env.prediction import predicted
from dispatch_env.workload import model_of

GENERALIST = "generalist"
_FAR = 2.0  # times the largest value in training
_LOADS = (0.05, 0.95)
_HIGHEST_SCV, _HIGHEST_GAP_SCV, _HIGHEST_COST = 50.0, 16.0, 300.0


def names_generalist(spec: str) -> bool:
    """Return whether a spec asks for the generalist."""
    name, _, options = spec.partition(":")
    if (is_named := name.strip().lower() == GENERALIST) and options.strip():
        raise InputError(f"{spec}: {GENERALIST} has no options. Remove them.")
    return is_named


class Generalist(CompiledPolicy):
    """The shipped network, told about one workload. On any other farm it is told about that."""

    def __init__(self, workload: Workload, layers: Sequence[Layer] = ()) -> None:
        self.name = self.spec = GENERALIST
        self._workload, self._layers = workload, tuple(layers) or weights.read()
        self._latest = workload.scenario, self._rule_on(workload.scenario)
        made_for(self, workload)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        *,
        raw: bool | None = None,
    ) -> tuple[Array, None]:
        """Do as `Agent.predict` does, for an env of the workload that it was loaded for."""
        return predicted(self, observation, raw, Observer.of(self._workload, "scaled", False)), None

    def told_about(self, workload: Workload) -> "Generalist":
        """Return the same network for another workload, such as a trace at another load."""
        return Generalist(workload, self._layers)

    def rule_for(self, scenario: Scenario) -> Rule:
        """Return the rule for a scenario, or raise a `NotApplicableError` if it cannot serve it."""
        latest = self._latest  # another thread may replace it
        if scenario is not latest[0]:
            rule = latest[1] if scenario == latest[0] else self._rule_on(scenario)
            self._latest = latest = scenario, rule
        return latest[1]

    def _rule_on(self, scenario: Scenario) -> Rule:
        _check(scenario)
        workload = Workload(scenario, self._workload.trace)
        constants = constants_of(model_of(workload), _gap_scv(workload))
        return generalist_rule(constants, self._layers, scenario.num_choices)

    def notes(self, workload: Workload) -> list[str]:
        """Return what it knew of the jobs, and what its training never came near."""
        notes = notes_on_fit(Workload(workload.scenario, self._workload.trace), workload)
        if strange := _beyond_training(workload):
            notes.append(f"far outside what it was trained on: {', '.join(strange)}.")
        return notes


def _check(scenario: Scenario) -> None:
    disciplines = sorted({kind.discipline.upper() for kind in scenario.servers} - {"FCFS"})
    if disciplines:
        cause = f"serves FCFS servers, and this farm has {' and '.join(disciplines)}"
    elif scenario.dispatcher.sees != "sizes":
        cause = f"needs the jobs' sizes, and this dispatcher sees {scenario.dispatcher.sees}"
    elif has_old_view(scenario):
        cause = "needs the servers' present state, and this dispatcher's view is old"
    else:
        return
    raise NotApplicableError(
        f"{GENERALIST} {cause}. Train an agent on this scenario with dispatch-env train."
    )


def _gap_scv(workload: Workload) -> float:
    if (trace := workload.trace) is None:
        return gap_scv_of(workload.scenario)
    gaps = np.diff(trace.arrivals)
    return float(gaps.var() / gaps.mean() ** 2) if trace.duration else 1.0


def _beyond_training(workload: Workload) -> list[str]:
    scenario, gap_scv = workload.scenario, _gap_scv(workload)
    specs, jobs = server_specs(scenario), scenario.jobs
    (farm,), servers, deadlines, _ = constants_of(model_of(workload), gap_scv)
    spread = servers["capacity"].max() / servers["capacity"].min()
    held = farm["holding_cost"] / farm["per_time"]
    dearest = max(deadlines["cost"].sum(), servers["energy"].max() / 4 / farm["per_cost"])
    slowest, fastest = random_farms.SPEEDS
    strange = {
        f"{len(specs):,} servers": len(specs) > _FAR * random_farms.SERVERS[1],
        f"the load {workload.load:.3g}": not _LOADS[0] <= workload.load <= _LOADS[1],
        f"speeds that differ {spread:.0f}-fold": spread > _FAR * fastest / slowest,
        f"a setup of {servers['setup'].max():,.0f} service times": (
            servers["setup"].max() > _FAR * random_farms.SETUPS[1]
        ),
        "sizes that vary very much": farm["size_scv"] > _HIGHEST_SCV,
        "very bursty arrivals": gap_scv > _HIGHEST_GAP_SCV,
        "energy or deadlines that dwarf the holding costs": 0 < _HIGHEST_COST * held < dearest,
        "batches": workload.trace is None and scenario.arrivals.batch,
        "a rate that varies": workload.trace is None and scenario.arrivals.varies,
        "managed servers": scenario.num_managed,
        "several cores": specs["cores"].max() > 1,
        "capacities": any(kind.capacity for kind in scenario.servers),
        "size factors": specs["has_size_factors"].any(),
        "dedicated streams": scenario.dedicated_rate,
        "breakdowns": scenario.has_breakdowns,
        "a query": scenario.dispatcher.query,
        "slowdown costs": any(job.holding_cost == "slowdown" for job in jobs),
        "costs on waits or squared times": any(job.has_delay_costs for job in jobs),
        "costs on backlogs": specs["backlog_cost"].any() or specs["squared_backlog_cost"].any(),
    }
    return [what for what, is_so in strange.items() if is_so]
