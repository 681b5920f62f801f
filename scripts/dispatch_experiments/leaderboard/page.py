"""The leaderboard as a Markdown page."""

import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from dispatch_agents.catalogue import METHODS
from dispatch_env.common.text import decimals_for, printable, with_interval
from dispatch_env.evaluation.result import half_width
from dispatch_experiments.leaderboard.task import OPTIMUM, TEST_SEED, TaskResult

_METHOD = """\
# Leaderboard

`dispatch-env leaderboard` wrote this page. Every policy is tested on the same {jobs:,} jobs (seed
{seed}), which no training, validation or choice has seen. Each agent trains on one core with the
same defaults everywhere. `ppo` and each scenario's best method have three seeds: a row shows the
one with the median cost, and the range of all. The best method, and its best seed, are chosen on
jobs of their own. A training's time is the processor time that it took.

The first table has each cost per job, and how far it lies above the optimum, or else above the best
baseline. ± is a 95% interval over jobs, and is paired for the percentages. Where a scenario has a
query, the agents choose within it, and a baseline with `query=` draws as many in its own way.
"""


@dataclass(frozen=True)
class _Line:
    """A policy, or a method with its seeds' results from the cheapest up."""

    name: str
    rows: list[dict[str, Any]]
    seconds: float | None = None

    @property
    def median(self) -> dict[str, Any]:
        return self.rows[len(self.rows) // 2]

    @property
    def cost(self) -> float:
        return float(self.median["cost_per_job"])

    @property
    def stable(self) -> bool:
        return bool(self.median["stable"])


class _Board:
    """One scenario's lines, ranked."""

    def __init__(self, standing: TaskResult) -> None:
        self.standing, rows = standing, {row["policy"]: row for row in standing.rows}
        self.agents = {}
        for method in dict.fromkeys(entry.method for entry in standing.seconds):
            entries = [entry for entry in standing.seconds if entry.method == method]
            own = sorted((rows.pop(e.name) for e in entries), key=_rank)
            seconds = statistics.median(standing.seconds[entry] for entry in entries)
            self.agents[method] = _Line(method, own, seconds)
        others = {name: _Line(name, [row]) for name, row in rows.items()}
        self.lines = sorted(
            [*others.values(), *self.agents.values()], key=lambda line: _rank(line.median)
        )
        self.optimum = others.pop(OPTIMUM, None)
        self.baseline = min(others.values(), key=lambda line: _rank(line.median))
        self.yardstick = self.optimum or self.baseline
        self.decimals = decimals_for(self.yardstick.cost)

    def summary(self) -> list[str]:
        cells = [self._brief(self.agents.get(method)) for method in METHODS]
        baseline = f"{self._brief(self.baseline)} `{self.baseline.name}`"
        return [_escaped(self.standing.name), self._brief(self.optimum), baseline, *cells]

    def section(self) -> str:
        standing = self.standing
        above = "the optimum" if self.optimum else f"`{self.baseline.name}`"
        heads = ["Policy", "Cost per job", f"Above {above}", "Range over seeds", "Training"]
        best = f"The best method is `{standing.leader}`, and its best seed is {standing.best.seed}."
        left_out = "".join(f" Left out: {_escaped(why)}" for why in standing.refusals)
        table = _table(heads, map(self._cells, self.lines))
        return f"## {_escaped(standing.name)}\n\n{best}{left_out}\n\n{table}"

    def _brief(self, line: _Line | None) -> str:
        if line is None:
            return ""
        gap = "" if line is self.yardstick else f" ({self._excess(line)[0]:+.1f}%)"
        return f"{line.cost:,.{self.decimals}f}{gap}" + " (unstable)" * (not line.stable)

    def _cells(self, line: _Line) -> list[str]:
        name = f"`{line.name}`" if line.seconds is None else f"**`{line.name}`**"
        excess, interval = self._excess(line)
        costs = [f"{row['cost_per_job']:,.{self.decimals}f}" for row in line.rows]
        unstable = sum(not row["stable"] for row in line.rows)
        spread = f"{costs[0]} to {costs[-1]}" + f", {unstable} unstable" * bool(unstable)
        return [
            name + " (reference)" * line.median["reference"] + " (unstable)" * (not line.stable),
            with_interval(line.cost, line.median["ci95"] or 0.0, self.decimals),
            "" if line is self.yardstick else f"{with_interval(excess, interval, 2, '+')}%",
            spread if len(costs) > 1 else "",
            "" if line.seconds is None else f"{line.seconds:.0f} s",
        ]

    def _excess(self, line: _Line) -> tuple[float, float]:
        """Return by how many percent a line lies above the yardstick, and the paired interval."""
        scale = 100 / self.yardstick.cost if self.yardstick.cost else float("nan")
        pairs = zip(line.median["samples"], self.yardstick.median["samples"], strict=True)
        interval = half_width([own - other for own, other in pairs])
        return scale * (line.cost - self.yardstick.cost), scale * interval


def page(standings: Sequence[TaskResult]) -> str:
    """Return the page: a summary, and then a table for each scenario."""
    boards = [_Board(standing) for standing in standings]
    heads = ["Scenario", "Optimum", "Best baseline", *(f"`{method}`" for method in METHODS)]
    method = _METHOD.format(jobs=standings[0].rows[0]["jobs"], seed=TEST_SEED)
    summary = _table(heads, (board.summary() for board in boards))
    return "\n".join([method, summary, *(board.section() for board in boards)])


def _rank(row: dict[str, Any]) -> tuple[bool, bool, float]:
    return row["reference"], not row["stable"], row["cost_per_job"]


def _table(heads: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |\n" for cells in (heads, *rows)]
    return "".join([lines[0], "|---" * len(heads) + "|\n", *lines[1:]])


def _escaped(text: str) -> str:
    """Return one line that Markdown shows as it is."""
    return re.sub(r"[\\`*_\[\]<>|#&~$]", r"\\\g<0>", printable(text).replace("\n", " "))
