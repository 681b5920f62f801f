"""The ranking of the policies at each point and seed of a sweep, and its rows."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dispatch_env import Result
from dispatch_env.evaluation.ranking import ranked
from dispatch_experiments.sweeps.cells import Cell, Outcome, Shared
from dispatch_experiments.sweeps.finished_cells import FinishedCells
from dispatch_experiments.sweeps.grid import Point

Row = dict[str, Any]


@dataclass(frozen=True)
class Ranking:
    """The policies' results at one point and seed, from the best to the worst.

    Attributes:
        results: What `compare` would return there.
        settings: The values of the varied fields, by their paths.
        caption: What tells the ranking from the others besides its load, such as ", seed 1".
        point: Where in a sweep it was measured.
    """

    results: list[Result]
    settings: dict[str, Any]
    caption: str
    point: Point | None = None


def rank(
    cells: Sequence[Cell],
    outcomes: Mapping[int, Outcome],
    shared: Shared,
    finished: FinishedCells,
    on_skip: Callable[[str], object],
) -> list[Ranking]:
    """Return a ranking for each point and seed. The outcomes are keyed by their cells' places."""
    rankings, has_seeds = [], len({cell.seed for cell in cells}) > 1
    groups = itertools.groupby(enumerate(cells), lambda each: (each[1].point, each[1].seed))
    for (point, seed), group in groups:
        found = {cell.names: outcomes[number] for number, cell in group}
        # Baselines that an earlier release ran by default keep their rows.
        stored = finished.at(point, seed).items()
        found |= {name: x for name, x in stored if name not in found and isinstance(x, Result)}
        results, optimum = [], None
        for (autoscaler, name), outcome in found.items():
            if isinstance(outcome, str):
                on_skip(outcome)
                continue
            results.append(replace(outcome, policy=name, autoscaler=autoscaler))
            policy = shared.policies.objects.get(name)
            if policy is not None and policy.is_optimal(point.workload(shared.trace)):
                optimum = optimum or results[-1]
        caption = "".join(f", {path} = {written(value)}" for path, value in point.settings.items())
        caption += f", seed {seed}" * has_seeds
        rankings.append(Ranking(ranked(results, optimum), point.settings, caption, point))
    return rankings


def written(value: Any) -> str:
    """Return a varied field's value as text, with true and false as a scenario file has them."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def rows_of(rankings: Iterable[Ranking]) -> list[Row]:
    """Return a row for each result. The columns whose names have a dot are the varied fields."""
    pairs = ((each.settings, result) for each in rankings for result in each.results)
    return [_names_of(result) | settings | result.to_dict() for settings, result in pairs]


def _names_of(result: Result) -> Row:
    names = {"autoscaler": result.autoscaler, "policy": result.policy}
    return {column: name for column, name in names.items() if name is not None}
