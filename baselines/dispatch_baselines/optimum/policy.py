"""The optimal policy, and its saved form."""

import math
import os
from pathlib import Path

from pydantic import BaseModel

from dispatch_baselines.optimum.values import GridValues
from dispatch_env import InputError, NotApplicableError, Scenario, Workload, saved_policy
from dispatch_env.common.files import Destination
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import (
    Array,
)
from dispatch_env.information import Needs, require

FORMAT_VERSION = 2  # which has more than two servers. Two are still written in format 1
MANIFEST, VALUES = "optimum.json", "values.npz"

_CURE = "Copy the whole folder again, or run solve again."


class Report(BaseModel, ser_json_inf_nan="constants"):
    """How an optimum was found, and how good it is. `Optimum` explains the fields."""

    step: float
    states: tuple[int, ...]
    largest_backlogs: tuple[float, ...]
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
    """The optimal policy of a small farm. `solve` and `load_optimum` make one.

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

    def __init__(self, name: str, scenario: Scenario, values: GridValues, report: Report) -> None:
        super().__init__(name, values.rule())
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
                format_version=1 if self.scenario.num_servers == 2 else FORMAT_VERSION,
                scenario=self.scenario,
                report=self._report,
                sha256=saved_policy.write_arrays(scratch / VALUES, self._values.arrays()),
            )
            saved_policy.write_manifest(scratch / MANIFEST, manifest)

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        require(self.name, Needs.BACKLOGS, scenario)
        if scenario.num_servers != self.scenario.num_servers:
            raise NotApplicableError(
                f"{self.name} was solved for {self.scenario.num_servers} servers, and this farm "
                f"has {scenario.num_servers}. Choose another policy."
            )

    def fingerprint(self, scenario: Scenario) -> list[Array]:
        """Return the arrays as they are saved."""
        return list(self._values.arrays().values())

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
    if (values := GridValues.from_arrays(arrays, manifest.scenario.num_servers)) is None:
        raise InputError(f"{folder / VALUES} does not hold values on a grid. {_CURE}")
    return Optimum(os.fspath(path), manifest.scenario, values, manifest.report)
