"""A policy's runs as the cells of one sweep. Every policy is loaded and checked before any runs."""

import copy
import functools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from dispatch_agents import load_policy
from dispatch_agents.loading import is_saved
from dispatch_agents.user_files.specs import load_user_file, names_user_file
from dispatch_env import InputError, NotApplicableError, Policy, Workload, load_scenario
from dispatch_env.compiled_policy import simulated_workload
from dispatch_env.errors import listed, spelled
from dispatch_env.evaluation.progress import OnProgress
from dispatch_env.policy import as_policy
from dispatch_experiments.score.sets import ScenarioSet
from dispatch_experiments.sweeps.baselines import baseline_policy
from dispatch_experiments.sweeps.cells import Cell, RunLength, Shared
from dispatch_experiments.sweeps.fingerprints import describe_experiment
from dispatch_experiments.sweeps.grid import Point
from dispatch_experiments.sweeps.roster import BASELINES, Roster

_SCENARIO, _SEED = "{scenario}", "{seed}"


class Run(NamedTuple):
    """One run of the policy.

    Attributes:
        spec: The policy's spec, with the scenario and the seed filled in.
        cell: The policy's cell.
        yardstick: The baseline's stored cost, or its cell if the set has none for these jobs.
    """

    spec: str
    cell: Cell
    yardstick: float | Cell


@dataclass(frozen=True)
class ScorePlan:
    """What will be run.

    Attributes:
        name: What the policy is called.
        runs: Each scenario's runs, by seed.
        left_out: For each other scenario of the set, why it is not run.
        shared: What the cells share.
    """

    name: str
    runs: dict[str, list[Run]]
    left_out: dict[str, str]
    shared: Shared

    @property
    def cells(self) -> list[Cell]:
        """The cells without repeats, since the policy may be the yardstick itself."""
        both = (x for runs in self.runs.values() for run in runs for x in (run.cell, run.yardstick))
        return list(dict.fromkeys(each for each in both if isinstance(each, Cell)))

    def experiment(self) -> tuple[dict[str, Any], bool]:
        """Return what tells these runs from others, and whether that is complete."""
        digests, is_complete, objects = [], True, self.shared.policies.objects
        for runs in self.runs.values():
            names, point = [run.cell.policy for run in runs], runs[0].cell.point
            own = Roster(names, {name: objects[name] for name in names if name in objects}, {})
            shared = replace(self.shared, policies=own)
            described, is_whole = describe_experiment(point.scenario, [point], [], shared)
            digests += [digest for _, digest in described["policies"] if digest]
            is_complete &= is_whole
        seeds = [run.cell.seed for run in runs]
        experiment = {"policy": self.name, "scenarios": list(self.runs), "models": digests}
        return experiment | {"seeds": seeds, "jobs": self.shared.length.jobs}, is_complete


def plan_runs(
    policy: Any,
    chosen: ScenarioSet,
    scenarios: Sequence[str] | None,
    seeds: int,
    length: RunLength,
    on_progress: OnProgress,
) -> ScorePlan:
    """Load the policy for each scenario and seed, and leave out the scenarios that it cannot serve.

    A scenario that was asked for by name, or that should have a model of its own, is not left out
    but refused.
    """
    asked = _names(scenarios, chosen)
    name, load = _loader(policy, seeds)
    runs, objects, refusals = dict[str, list[Run]](), dict[str, Policy](), dict[str, InputError]()
    for scenario in asked:
        on_progress(0.0, f"setting up {scenario}")
        point, yardstick = Point(load_scenario(scenario), None, {}), chosen.yardsticks[scenario]
        specs = _for_each_seed(name.replace(_SCENARIO, scenario), seeds)
        try:
            loaded = {spec: load(spec, point.workload(None)) for spec in dict.fromkeys(specs)}
        except InputError as refusal:
            refusals[scenario] = refusal
            continue
        runs[scenario], costs = [], yardstick.costs * (length.jobs == chosen.jobs)
        for seed, spec in enumerate(specs):
            cell = Cell(point, spec, chosen.first_seed + seed, False, yardstick.autoscaler)
            if (own := loaded[spec]) is not None:  # `pretrained` is another agent on each scenario
                cell = cell._replace(policy=f"{spec} on {scenario}")
                objects[cell.policy] = _renamed(own, cell.policy)
            against = costs[seed] if seed < len(costs) else cell._replace(policy=yardstick.baseline)
            runs[scenario].append(Run(spec, cell, against))
    if refusals and (not runs or scenarios is not None or _SCENARIO in name):
        raise _refusal(name, refusals, list(runs))
    reasons = {x: str(refusals.get(x, "it was not asked for.")) for x in chosen.yardsticks}
    left_out = {scenario: why for scenario, why in reasons.items() if scenario not in runs}
    shared = Shared(None, None, length, Roster.of([*objects], objects), Roster([], {}, {}), None)
    return ScorePlan(name, runs, left_out, shared)


def _names(scenarios: Sequence[str] | None, chosen: ScenarioSet) -> list[str]:
    """Return the scenarios in the set's order, on which the resampling depends."""
    if scenarios is None:
        return list(chosen.yardsticks)
    what = f"scenario of set {chosen.version}:"
    asked = {spelled(what, each, chosen.yardsticks) for each in listed("scenarios", scenarios)}
    return [name for name in chosen.yardsticks if name in asked]


def _for_each_seed(spec: str, seeds: int) -> list[str]:
    return [spec.replace(_SEED, str(seed)) for seed in range(seeds)]


def _loader(given: Any, seeds: int) -> tuple[str, Callable[[str, Workload], Policy | None]]:
    """Return a policy's name, and a function that loads and checks it. A baseline gives None."""
    fixed = None if isinstance(given, str | os.PathLike) else as_policy(given)
    name = os.fspath(given) if fixed is None else fixed.name
    if name == BASELINES:
        raise InputError("a score is that of one policy. Name one, such as lwl.")
    run_file = functools.cache(load_user_file)  # once, however many scenarios it serves
    if fixed is None and names_user_file(name) and _SCENARIO not in name:
        for spec in _for_each_seed(name, seeds):  # a fault of the file is no scenario's
            run_file(spec)

    def load(spec: str, workload: Workload) -> Policy | None:
        is_baseline = fixed is None and not is_saved(spec)
        if fixed is not None:
            policy = fixed
        elif is_baseline:  # the cells find it in this function's cache
            policy = baseline_policy(spec, workload.scenario, None, None, None)
        elif names_user_file(spec):
            policy = run_file(spec)
        else:
            policy = load_policy(spec, workload.scenario)
        if simulated_workload(policy, workload) is not workload:
            raise NotApplicableError(
                f"{spec} is a reference row here, and no policy for this farm. Name a policy."
            )
        policy.check(workload)
        return None if is_baseline else policy

    return name, load


def _renamed(policy: Policy, name: str) -> Policy:
    """Return a copy whose errors say on which scenario they arose."""
    policy = copy.copy(policy)
    vars(policy)["name"] = name
    return policy


def _refusal(name: str, refusals: dict[str, InputError], served: list[str]) -> InputError:
    """Return one error for all refusals, which quotes a missing model before one that misfits."""
    scenario, first = min(refusals.items(), key=lambda x: isinstance(x[1], NotApplicableError))
    if not served and len(refusals) > 1 and len(set(map(str, refusals.values()))) == 1:
        return first  # the spec is wrong, whatever the scenario
    message = f"{name} cannot be run on {', '.join(refusals)}. On {scenario}: {first}"
    if served:
        flags = " ".join(f"--scenario {each}" for each in served)
        message += f" For a partial score, name the others (scenarios= in Python): {flags}"
    return type(first)(message)
