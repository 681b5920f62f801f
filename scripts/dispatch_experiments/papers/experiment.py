"""What an experiment is: a function that is given a `Run`, and returns a `Report`.

The function's name is the experiment's, and its docstring is the title.
"""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from dispatch_experiments.comparison import sweep
from dispatch_experiments.papers.causes import UNKNOWN, Cause
from dispatch_experiments.sweeps.ranking import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EXPONENTIAL, FIXED = {"dist": "exponential"}, {"dist": "fixed"}
PARETO = {"dist": "pareto", "shape": 1.5, "low": 0.3442, "high": 344.2}
CHOSEN_PARETO = "Pareto sizes of shape 1.5 from 0.3442 to 344.2"

_FULL_LENGTH = 10


class Check(NamedTuple):
    """What a paper prints or claims, what we find, whether they agree, and why they may not."""

    claim: str
    ours: str
    agrees: bool
    cause: Cause = UNKNOWN

    def explained(self, cause: Cause, *, provided: bool) -> "Check":
        """Return the check with a cause, provided that this run shows the evidence for it."""
        return self._replace(cause=cause) if provided else self

    def to_dict(self) -> dict[str, Any]:
        """Return it as it is reported. A claim that agrees has no cause."""
        kind, explanation = (None, None) if self.agrees else self.cause
        verdict = {"agrees": bool(self.agrees), "cause": kind, "explanation": explanation}
        return {"claim": self.claim, "ours": self.ours} | verdict


@dataclass(frozen=True)
class Report:
    """An experiment's outcome.

    Attributes:
        rows: Its table.
        figures: By name. The first is the main one.
        checks: The paper's numbers and claims.
        chosen: The settings that were chosen here, because our copy of the paper lacks them.
        remarks: Findings on which the paper makes no claim, and which therefore get no verdict.
    """

    rows: list[Row]
    figures: dict[str, "Figure"]
    checks: list[Check]
    chosen: str = ""
    remarks: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Run:
    """One run of an experiment. Each of its sweeps gets a folder, so that it can be carried on.

    Attributes:
        folder: The folder that holds those of the sweeps.
        quick: Whether this is the quick form, which has a tenth of the jobs.
        settings: Arguments that are passed to every sweep.
    """

    folder: Path
    quick: bool
    settings: dict[str, Any]
    _numbers: Iterator[int] = field(default_factory=lambda: itertools.count(1))

    def jobs(self, quick: float) -> int:
        """Return the given number of jobs in the quick form, and ten times that in the full one."""
        return int(quick * (1 if self.quick else _FULL_LENGTH))

    def sweep(self, scenario: Any, policies: Any, jobs: float = 3e5, **arguments: Any) -> list[Row]:
        """Call `sweep`. `jobs` is the number for the quick form."""
        out = self.folder / f"sweep-{next(self._numbers)}"
        arguments |= self.settings
        return sweep(scenario, policies, jobs=self.jobs(jobs), out=out, **arguments)


Experiment = Callable[[Run], Report]


def farm(
    *servers: dict[str, Any], size: dict[str, Any] = EXPONENTIAL, **job: Any
) -> dict[str, Any]:
    """Return a scenario with Poisson arrivals of one class, whose load a sweep is to set."""
    return {"arrivals": {"load": 0.5}, "jobs": [{"size": size, **job}], "servers": list(servers)}
