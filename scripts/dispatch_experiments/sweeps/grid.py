"""The grid of a sweep: its points and its seeds."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dispatch_env import InputError, Scenario, Trace, Workload
from dispatch_env.errors import finite_number, listed, whole_number
from dispatch_experiments.sweeps.fields import full_path, with_fields
from dispatch_experiments.sweeps.information import implied_fields

MOST_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Point:
    """A scenario at one load, with one value for each varied field.

    It holds no trace, since a point travels to a cluster with each of its cells.

    Attributes:
        scenario: The scenario with the varied fields set, before any change of load.
        load: The load to run at, or None for that of the scenario or the trace.
        settings: The values of the varied fields, by their paths.
    """

    scenario: Scenario
    load: float | None
    settings: dict[str, Any]

    def workload(self, trace: Trace | None) -> Workload:
        """Return the workload at this point, with the jobs of a trace if there is one."""
        return Workload(self.scenario, trace).at_load(self.load)


def grid_points(scenario: Scenario, loads: Any, vary: Mapping[str, Any] | None) -> list[Point]:
    """Return every combination of the fields' values and the loads."""
    fields = {full_path(field): listed(field, values) for field, values in (vary or {}).items()}
    if len(fields) < len(vary or {}):
        raise InputError("a field is varied twice. Give all its values at once.")
    fields |= implied_fields(scenario, fields)
    loads = [None] if loads is None else [finite_number("load", x) for x in listed("loads", loads)]
    if loads != [None] and fields.keys() & {"arrivals.rate", "arrivals.load"}:
        raise InputError(
            "the loads would undo the arrivals that are varied. Give one or the other."
        )
    check_cell_count(len(loads) * math.prod(map(len, fields.values())))
    settings = [dict(zip(fields, x, strict=True)) for x in itertools.product(*fields.values())]
    varied = ((with_fields(scenario, each), each) for each in settings)
    return [Point(changed, load, each) for changed, each in varied for load in loads]


def read_seeds(seeds: Any) -> list[int]:
    """Return the different seeds of a user's argument, having checked them."""
    return [whole_number("seed", seed, 0) for seed in listed("seeds", seeds)]


def check_cell_count(cells: int) -> None:
    """Refuse a sweep that has too many cells."""
    if cells > MOST_CELLS:
        raise InputError(
            f"{cells:,} cells are more than the limit of {MOST_CELLS:,}. Sweep fewer values."
        )
