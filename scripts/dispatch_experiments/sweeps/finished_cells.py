"""The finished cells in a sweep's folder.

A cell is found by its scenario, load, seed, autoscaler and policy, and not by its place in the
sweep. The default baselines change between releases, and the places change with them.
"""

import contextlib
import functools
import itertools
import json
from collections import defaultdict
from typing import Any

from dispatch_env import InputError, Result, Trace, load_scenario
from dispatch_experiments.sweeps.cells import Cell, Names, Outcome, ScaledResult
from dispatch_experiments.sweeps.folder import SweepFolder, described, is_current
from dispatch_experiments.sweeps.grid import Point

_Key = tuple[str, float | None, int]  # the scenario as text, the load and the seed


class FinishedCells:
    """The outcomes that a folder held when the sweep began. A damaged one counts as missing.

    Args:
        folder: The sweep's folder. Without one, nothing is found and nothing is stored.
        trace: The jobs that the sweep replays, if any.
        planned: How many cells the sweep has. The file numbers from there on are spare.
    """

    def __init__(self, folder: SweepFolder | None, trace: Trace | None, planned: int) -> None:
        self._folder, self._trace = folder, trace
        self._outcomes = defaultdict[_Key, dict[Names, Outcome]](dict)
        self._numbers: dict[tuple[_Key, Names], int] = {}
        self._text_of = functools.cache(lambda point: _normalised(json.dumps(self._tables(point))))
        for number, record in folder.records() if folder else ():
            with contextlib.suppress(InputError, KeyError, TypeError, ValueError):
                self._enter(number, record)
        self._taken, self._spare = set(self._numbers.values()), itertools.count(planned)

    def at(self, point: Point, seed: int) -> dict[Names, Outcome]:
        """Return the stored outcomes at a point and seed by their names, planned or not."""
        return self._outcomes.get(self._key(point, seed), {}) if self._outcomes else {}

    def store(self, place: int, cell: Cell, outcome: Outcome) -> None:
        """Write an outcome under its place in the sweep, unless another cell has that number."""
        if self._folder is None:
            return
        number = self._numbers.get((self._key(cell.point, cell.seed), cell.names))
        if number is None:
            number = next(n for n in itertools.chain([place], self._spare) if n not in self._taken)
            self._taken.add(number)
        record = {
            "scenario": self._tables(cell.point),
            "trace": None if self._trace is None else self._trace.name,
            "policy": cell.policy,
            "seed": cell.seed,
            "load": cell.point.load,
        }
        record |= {} if cell.autoscaler is None else {"autoscaler": cell.autoscaler}
        told = {"left_out": outcome} if isinstance(outcome, str) else {"result": outcome.to_dict()}
        self._folder.write(number, record | told)

    def _enter(self, number: int, record: dict[str, Any]) -> None:
        key = _normalised(json.dumps(record["scenario"])), record["load"], record["seed"]
        autoscaler, left_out = record.get("autoscaler"), record.get("left_out")
        names = None if autoscaler is None else str(autoscaler), str(record["policy"])
        if not left_out:
            kind = Result if autoscaler is None else ScaledResult
            self._outcomes[key][names] = kind.from_dict(record["result"])
        elif is_current(record):  # a policy that another version left out may apply in this one
            self._outcomes[key][names] = str(left_out)
        self._numbers[key, names] = number

    def _key(self, point: Point, seed: int) -> _Key:
        return self._text_of(point), point.load, seed

    def _tables(self, point: Point) -> dict[str, Any]:
        """Return the scenario that is run. With a trace, the load changes the trace instead."""
        scenario = point.scenario if self._trace else point.workload(None).scenario
        return scenario.model_dump(mode="json", exclude_none=True)


@functools.lru_cache(maxsize=8)
def _normalised(scenario: str) -> str:
    """Return a scenario's JSON with the fields that this release knows, in its order."""
    return json.dumps(described(load_scenario(dict(json.loads(scenario)))))
