"""The policy that `improve` returns, its values, and its saved form."""

import itertools
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, Field

from dispatch_baselines.numerical_iteration.features import FeatureValues
from dispatch_baselines.optimum.values import GridValues
from dispatch_env import InputError, NotApplicableError, Scenario, Workload, saved_policy
from dispatch_env.common.files import Destination
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Array, server_specs
from dispatch_env.errors import whole_number
from dispatch_env.information import Needs, require
from dispatch_env.scenario.distributions import Floats

FORMAT_VERSION = 1
MANIFEST = "improved.json"

_CURE = "Copy the whole folder again, or run improve again."

Values = GridValues | FeatureValues


class Round(BaseModel, ser_json_inf_nan="constants"):
    """One round's figures. `ImprovedPolicy` explains them."""

    round: int
    cost_per_job: float
    ci95: float
    change: float | None = None
    change_ci95: float | None = None
    gap: float | None = None
    gap_ci95: float | None = None


class Report(BaseModel, ser_json_inf_nan="constants"):
    """How a policy was improved. `ImprovedPolicy` explains the fields."""

    start: str
    method: Literal["grid", "simulation"]
    why_simulation: str | None = None
    why_stopped: str | None = None
    jobs: int
    rounds: list[Round] = Field(min_length=2)


class _Manifest(saved_policy.Manifest, ser_json_inf_nan="constants"):
    scenario: Scenario
    report: Report
    sha256: list[str]  # of each round's file, from round 1


class PolicyValues:
    """The value function of a whole farm under one policy, as `improve` has found it.

    It says how much more the farm will cost from now on, in all, if the servers have given backlogs
    than if they are empty. As in `SizeAwareValue.of_backlog`, the jobs that are there count as
    having paid already, and the servers as not. `value_figure` draws it.

    Attributes:
        scenario: The farm.
        is_exact: Whether it was computed on a grid. Otherwise it was estimated by simulation, and
            is rough. It may then discount distant costs, where that gave a better policy.

    Example:
        Under a random split, each server is a queue of its own whose value is 2u².

        >>> from dispatch_baselines import improve
        >>> values = improve("two-servers", "rnd", step=0.25, jobs=10_000).values
        >>> values([[0, 0], [1, 0], [1, 1]]).round()
        array([0., 2., 4.])
    """

    def __init__(self, scenario: Scenario, values: Values) -> None:
        self.scenario, self.is_exact = scenario, isinstance(values, GridValues)
        self._values = values

    def __repr__(self) -> str:
        kind = "exact" if self.is_exact else "estimated"
        return f"<PolicyValues of {self.scenario.num_servers} servers, {kind}>"

    def __call__(self, backlogs: ArrayLike) -> Floats:
        """Return v(u) − v(0) for the servers' backlogs u.

        Args:
            backlogs: Each server's time until it is empty. An array may hold many such states
                along its other axes. Where the discipline matters, each backlog is a single job.
        """
        count = self.scenario.num_servers
        try:
            states = np.asarray(backlogs, dtype=float)
        except (TypeError, ValueError):
            states = np.array(np.nan)
        if states.shape[-1:] != (count,) or not np.all(np.isfinite(states) & (states >= 0)):
            raise InputError(
                f"backlogs must be {count} finite numbers of 0 or more, one for each server, or an "
                "array whose last axis holds those."
            )
        rows = np.vstack([np.zeros(count), states.reshape(-1, count)])
        found = self._values.at(rows) + _own_costs(self.scenario, rows)
        values: Floats = (found[1:] - found[0]).reshape(states.shape[:-1])[()]  # a number, if one
        return values


class ImprovedPolicy(CompiledPolicy):
    """The result of policy iteration. `improve` and `load_improved` make one.

    Attributes:
        name: What results call it.
        scenario: The scenario that it was improved for.
        values: The `PolicyValues` that it is greedy for. They are those of the round before, so
            after one round they are the start's.
        rounds: A dict for each round, from round 0, which is the start. `cost_per_job` has the 95%
            interval `ci95`. `change` is the difference from the round before on the same jobs, and
            `gap` is the share by which the cost exceeds the optimum's, where that is known. Those
            have the intervals `change_ci95` and `gap_ci95`.
        report: A dict with those `rounds`, the name of the `start`, and the number of `jobs` that
            each cost was measured on. Its `method` is "grid" or "simulation". `why_simulation`
            says why no grid was used, and `why_stopped` why there are fewer rounds than were asked
            for. Each of the two may be None.

    Example:
        >>> from dispatch_baselines import improve
        >>> policy = improve("two-servers", "rnd", rounds=2, step=1.0, jobs=100_000)
        >>> policy.report["method"], [round(each["cost_per_job"]) for each in policy.rounds]
        ('grid', [5, 3, 2])
    """

    def __init__(
        self, name: str, scenario: Scenario, values: Sequence[Values], report: Report
    ) -> None:
        super().__init__(name, values[-1].rule())
        self.scenario, self.values = scenario, PolicyValues(scenario, values[-1])
        self.report: dict[str, Any] = report.model_dump()
        self.rounds: list[dict[str, Any]] = self.report["rounds"]
        self._values, self._report = tuple(values), report

    def after(self, rounds: int) -> "ImprovedPolicy":
        """Return the policy as it was after an earlier round.

        Args:
            rounds: That round's number, from 1. It goes into the policy's name, as "round 1".
        """
        rounds = whole_number("rounds", rounds, 1, len(self._values))
        changes = {"rounds": self._report.rounds[: rounds + 1], "why_stopped": None}
        report = self._report.model_copy(update=changes)
        return ImprovedPolicy(f"round {rounds}", self.scenario, self._values[:rounds], report)

    def save(self, out: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the policy with all its rounds to a folder, whole or not at all.

        Args:
            out: The folder, which `load_improved` and the command line's `--policy` take.
            overwrite: Replace an improved policy that is there already, instead of refusing to.
        """
        files = [_file_of(number) for number in range(1, len(self.rounds))]
        with Destination(out, [*files, MANIFEST], overwrite).writing() as scratch:
            pairs = zip(files, self._values, strict=True)
            manifest = _Manifest(
                format_version=FORMAT_VERSION,
                scenario=self.scenario,
                report=self._report,
                sha256=[saved_policy.write_arrays(scratch / f, each.arrays()) for f, each in pairs],
            )
            saved_policy.write_manifest(scratch / MANIFEST, manifest)
        later = (Path(out, _file_of(number)) for number in itertools.count(len(self.rounds)))
        for file in list(itertools.takewhile(os.path.isfile, later)) if overwrite else ():
            file.unlink()  # a round of the policy that this one has replaced

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        require(self.name, Needs.BACKLOGS, scenario)
        if scenario.num_servers != self.scenario.num_servers:
            raise NotApplicableError(
                f"{self.name} was improved for {self.scenario.num_servers} servers, and this farm "
                f"has {scenario.num_servers}. Run improve on this scenario."
            )

    def fingerprint(self, scenario: Scenario) -> list[Array]:
        """Return the last round's arrays as they are saved."""
        return list(self._values[-1].arrays().values())

    def notes(self, workload: Workload) -> list[str]:
        """Return what a reader of its result on a workload should know."""
        if workload.scenario.each_server == self.scenario.each_server:
            return []
        return ["improved for other servers than these."]


def _own_costs(scenario: Scenario, backlogs: Floats) -> Floats:
    """Return what the servers pay until they are off. A rule's values count that as paid."""
    specs = server_specs(scenario)
    rates = specs["backlog_cost"] / 2 + specs["squared_backlog_cost"] / 3 * backlogs
    costs = (specs["busy_cost"] + rates * backlogs) * backlogs
    return np.asarray((costs + specs["idle_cost"] * specs["timeout"] * (backlogs > 0)).sum(axis=1))


def check_destination(out: str | os.PathLike[str], overwrite: bool) -> None:
    """Check that an improved policy can be written to a folder."""
    Destination(out, [_file_of(1), MANIFEST], overwrite)


def load_improved(path: str | os.PathLike[str]) -> ImprovedPolicy:
    """Return the `ImprovedPolicy` that `improve` saved in a folder. It never unpickles.

    Args:
        path: The folder. It also becomes the policy's name.

    Raises:
        InputError: The folder holds no improved policy, a damaged one, or one of a newer format.

    Example:
        >>> from dispatch_baselines import improve, load_improved
        >>> _ = improve("two-servers", "lwl", step=1.0, jobs=10_000, out="better")
        >>> load_improved("better").report["start"]
        'lwl'
    """
    folder = Path(path).expanduser()
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder} is not an improved policy: there is no {folder / MANIFEST}. "
            "Give the folder that improve's --out wrote."
        )
    manifest = saved_policy.read_manifest(folder / MANIFEST, _Manifest, FORMAT_VERSION, _CURE)
    if len(manifest.sha256) != len(manifest.report.rounds) - 1:
        raise InputError(f"{folder / MANIFEST} does not list a file for each round. {_CURE}")
    values = [
        _read(folder / _file_of(n), each, manifest) for n, each in enumerate(manifest.sha256, 1)
    ]
    return ImprovedPolicy(os.fspath(path), manifest.scenario, values, manifest.report)


def _read(file: Path, sha256: str, manifest: _Manifest) -> Values:
    arrays, scenario = saved_policy.read_arrays(file, sha256, _CURE), manifest.scenario
    values = (
        GridValues.from_arrays(arrays, scenario.num_servers)
        if manifest.report.method == "grid"
        else FeatureValues.from_arrays(arrays, scenario)
    )
    if values is None:
        raise InputError(f"{file} does not hold the values of this farm. {_CURE}")
    return values


def _file_of(number: int) -> str:
    return f"round-{number}.npz"
