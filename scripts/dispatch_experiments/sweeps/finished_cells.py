"""A sweep's finished cells, which are found by what they are and not by their place in the plan.

The default baselines change between releases, and with them the places.
"""

import contextlib
import functools
import itertools
import json
from collections import defaultdict
from typing import Any

from dispatch_env import InputError, Result, Workload, load_scenario
from dispatch_experiments.sweeps.cells import Cell, Point
from dispatch_experiments.sweeps.folder import SweepFolder, described, is_current
from dispatch_experiments.sweeps.plan import Plan

Outcome = Result | str
_Group = tuple[str, float | None, int]  # the scenario as text, the load and the seed


class FinishedCells:
    """The outcomes in a folder, if there is one. A missing or damaged one is run again."""

    def __init__(self, plan: Plan, store: SweepFolder | None) -> None:
        self._plan, self._store = plan, store
        self._outcomes = defaultdict[_Group, dict[str, Outcome]](dict)
        self._numbers: dict[tuple[_Group, str], int] = {}
        self._text_of = functools.cache(lambda point: _normalised(json.dumps(self._tables(point))))
        for number in store.numbers() if store else ():
            if store and (record := store.read(number)) is not None:
                with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
                    self._enter(number, record)
        self._taken = set(self._numbers.values())
        self._spare = itertools.count(len(plan.cells))

    def outcome(self, cell: Cell) -> Outcome | None:
        """Return a cell's result or why it was left out, if that is kept."""
        return self._beside(cell).get(cell.policy)

    def results_beside(self, cell: Cell) -> dict[str, Result]:
        """Return every policy's result for a cell's workload and seed, planned or not."""
        return {name: each for name, each in self._beside(cell).items() if isinstance(each, Result)}

    def keep(self, place: int, cell: Cell, outcome: Outcome) -> None:
        """Write an outcome under its place in the plan, unless another cell has that number."""
        if self._store is None:
            return
        number = self._numbers.get((self._group(cell), cell.policy))
        if number is None:
            number = next(n for n in itertools.chain([place], self._spare) if n not in self._taken)
            self._taken.add(number)
        trace = self._plan.common.trace
        record = {
            "scenario": self._tables(cell.point),
            "trace": None if trace is None else trace.name,
            "policy": cell.policy,
            "seed": cell.seed,
            "load": cell.point.load,
        }
        told = {"left_out": outcome} if isinstance(outcome, str) else {"result": outcome.to_dict()}
        self._store.write(number, record | told)

    def _enter(self, number: int, record: dict[str, Any]) -> None:
        group = _normalised(json.dumps(record["scenario"])), record["load"], record["seed"]
        policy, left_out = str(record["policy"]), record.get("left_out")
        if not left_out:
            self._outcomes[group][policy] = Result.from_dict(record["result"])
        elif is_current(record):  # a policy that another version left out may apply now
            self._outcomes[group][policy] = str(left_out)
        self._numbers[group, policy] = number

    def _beside(self, cell: Cell) -> dict[str, Outcome]:
        return self._outcomes.get(self._group(cell), {}) if self._outcomes else {}

    def _group(self, cell: Cell) -> _Group:
        return self._text_of(cell.point), cell.point.load, cell.seed

    def _tables(self, point: Point) -> dict[str, Any]:
        farm = (
            point.farm
            if self._plan.common.trace
            else Workload(point.farm).at_load(point.load).scenario
        )
        return farm.model_dump(mode="json", exclude_none=True)


@functools.lru_cache(maxsize=8)
def _normalised(scenario: str) -> str:
    """Return a scenario's JSON with the fields that this release knows, in its order."""
    return json.dumps(described(load_scenario(dict(json.loads(scenario)))))
