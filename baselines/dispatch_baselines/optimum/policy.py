"""The optimal policy as a rule that is greedy for the values, and its saved form."""

import math
import os
from pathlib import Path

import numpy as np
from pydantic import BaseModel

from dispatch_baselines.common.scores import better, cost_score, worst_score
from dispatch_baselines.optimum.iteration import Values
from dispatch_env import InputError, NotApplicableError, Scenario, Workload, saved_policy
from dispatch_env.common.files import Destination
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import (
    Array,
    Farm,
    Rule,
    RuleData,
    added_work,
    backlog,
    immediate_cost,
    inline,
    rule,
    section,
    time_empty,
    total,
    unsigned,
)
from dispatch_env.information import Needs, require

FORMAT_VERSION = 1
MANIFEST, VALUES = "optimum.json", "values.npz"

_CURE = "Copy the whole folder again, or run solve again."


class Report(BaseModel, ser_json_inf_nan="constants"):
    """How an optimum was found, and how good it is. `Optimum` explains the fields."""

    step: float
    states: tuple[int, int]
    largest_backlogs: tuple[float, float]
    grid_cost: float
    finer_grid_cost: float
    jobs: int
    cost_per_job: float
    ci95: float
    stable: bool
    finer_change: float
    finer_change_ci95: float
    seconds: float


class _Manifest(saved_policy.Manifest):
    scenario: Scenario
    report: Report
    sha256: str


class Optimum(CompiledPolicy):
    """The optimal policy of a two-server farm. `solve` and `load_optimum` make one.

    On the scenario that it was solved for, `compare` gives every policy's `gap` to it.

    Attributes:
        name: What results call it.
        scenario: The scenario that it was solved for.
        report: A dict. `step`, `states` and `largest_backlogs` describe the grid. `cost_per_job`,
            `ci95` and `stable` are the policy's, simulated on `jobs` jobs. `finer_change` is by how
            much that cost changes, on the same jobs, with the policy from a grid of half the step,
            and has the interval `finer_change_ci95`. `grid_cost` and `finer_grid_cost` are the two
            grids' own estimates, which interpolation biases upward. `seconds` is the time it took.

    Example:
        >>> from dispatch_baselines import make_policy, solve
        >>> from dispatch_env import compare
        >>> optimum = solve("fixed-size", step=1.0, jobs=1000)
        >>> policies = [make_policy("rnd", "fixed-size"), optimum]
        >>> best, other = compare("fixed-size", policies, jobs=5000)
        >>> best.policy, other.gap > 0
        ('optimum', True)
    """

    def __init__(self, name: str, scenario: Scenario, values: Values, report: Report) -> None:
        super().__init__(name, greedy_rule(values))
        self.scenario = scenario
        self.report = report.model_dump()
        self._values, self._report = values, report

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the policy to a folder, whole or not at all.

        Args:
            out: The folder, which `load_optimum` and the command line's `--policy` take.
            overwrite: Replace an optimum that is there already, instead of refusing to.
        """
        self._write(destination(out, overwrite))

    def _write(self, to: Destination) -> None:
        with to.writing() as scratch:
            manifest = _Manifest(
                format_version=FORMAT_VERSION,
                scenario=self.scenario,
                report=self._report,
                sha256=saved_policy.write_arrays(scratch / VALUES, self._values._asdict()),
            )
            saved_policy.write_manifest(scratch / MANIFEST, manifest)

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        require(self.name, Needs.BACKLOGS, scenario)
        if scenario.num_servers != 2:
            raise NotApplicableError(
                f"{self.name} was solved for 2 servers, and this farm has {scenario.num_servers}. "
                "Choose another policy."
            )

    def fingerprint(self, scenario: Scenario) -> list[Array]:
        """Return the arrays as they are saved."""
        return list(self._values)

    def is_optimal(self, workload: Workload) -> bool:
        """Return whether a workload is the one that it was solved for."""
        scenario, own = workload.scenario, self.scenario
        return (
            workload.trace is None
            and scenario.arrivals.is_poisson
            and math.isclose(scenario.arrival_rate, own.arrival_rate)
            and (scenario.jobs, scenario.each_server) == (own.jobs, own.each_server)
        )

    def notes(self, workload: Workload) -> list[str]:
        """Return what a reader of its result on a workload should know."""
        if self.is_optimal(workload):
            return []
        return ["solved for another workload or farm than this one, so it is not the optimum here."]


def destination(out: str | os.PathLike[str], overwrite: bool) -> Destination:
    """Check that an optimum can be written to a folder."""
    return Destination(out, (VALUES, MANIFEST), overwrite)


def load_optimum(path: str | os.PathLike[str]) -> Optimum:
    """Return the `Optimum` that `solve` saved in a folder. It never unpickles.

    Args:
        path: The folder. It also becomes the policy's name.

    Raises:
        InputError: The folder holds no optimum, a damaged one, or one of a newer format.

    Example:
        >>> from dispatch_baselines import load_optimum, solve
        >>> _ = solve("fixed-size", step=1.0, jobs=1000, out="best")
        >>> load_optimum("best").report["step"]
        1.0
    """
    folder = Path(path).expanduser()
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not a saved optimum: there is no {folder / MANIFEST}. "
            "Give the folder that solve's --out wrote."
        )
    manifest = saved_policy.read_manifest(folder / MANIFEST, _Manifest, FORMAT_VERSION, _CURE)
    arrays = saved_policy.read_arrays(folder / VALUES, manifest.sha256, _CURE)
    if set(arrays) != set(Values._fields) or not _is_sound(Values(**arrays)):
        raise InputError(f"{folder / VALUES} does not hold values on a grid. {_CURE}")
    return Optimum(os.fspath(path), manifest.scenario, Values(**arrays), manifest.report)


def _is_sound(values: Values) -> bool:
    """Check every shape, since the compiled rule does not."""
    axes = (values.states_0, values.states_1)
    return (
        all(array.dtype == np.float64 and np.isfinite(array).all() for array in values)
        and all(axis.ndim == 1 and len(axis) > 1 and (np.diff(axis) > 0).all() for axis in axes)
        and (values.values.shape, values.slopes.shape) == (tuple(map(len, axes)), (2,))
    )


def greedy_rule(values: Values) -> Rule:
    """Return the rule that takes the least sum of the job's cost and the value afterwards."""
    return Rule(_choose, (values.states_0, values.states_1, values.slopes), values.values.ravel())


@rule
def _choose(farm: Farm, data: RuleData) -> int:
    states_0, states_1 = section(data, 0, np.float64), section(data, 1, np.float64)
    slopes, best = section(data, 2, np.float64), worst_score()
    for server in range(2):
        after = backlog(farm, server) + added_work(farm, server)
        i, share_i, beyond_0 = _locate(states_0, -time_empty(farm, 0) if server else after)
        j, share_j, beyond_1 = _locate(states_1, after if server else -time_empty(farm, 1))
        low = _between(data.table, i * len(states_1) + j, share_j)
        high = _between(data.table, (i + 1) * len(states_1) + j, share_j)
        value = low + share_i * (high - low) + slopes[0] * beyond_0 + slopes[1] * beyond_1
        best = better(best, cost_score(farm, server, total(immediate_cost(farm, server)) + value))
    return best.server


@inline
def _locate(states: Array, state: float) -> tuple[int, float, float]:
    """Return the grid state below, the share of the way to the next, and any excess at the end."""
    below, left = 0, len(states) - 1
    while left > 1:
        half = left >> 1
        below, left = below + half * (states[unsigned(below + half)] <= state), left - half
    low, high = states[unsigned(below)], states[unsigned(below + 1)]
    return below, min(max((state - low) / (high - low), 0.0), 1.0), max(state - high, 0.0)


@inline
def _between(table: Array, index: int, share: float) -> float:
    low, high = table[unsigned(index)], table[unsigned(index + 1)]
    return float(low + share * (high - low))
