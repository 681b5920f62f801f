"""The leaderboard as a Markdown page."""

import re
import statistics
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from dispatch_agents.catalogue import METHODS
from dispatch_env.common.text import decimals_for, printable, with_interval
from dispatch_env.evaluation.result import half_width
from dispatch_experiments.leaderboard.task import OPTIMUM, TEST_SEED, TaskResult
from dispatch_experiments.score.text import Report, figure_of, scope_of

_INTRODUCTION = """\
# Leaderboard

This page ranks the learned agents among the baselines and, where it is known, the optimal policy.
The command `dispatch-env leaderboard --out DIR` trains the agents and writes the page.
"""
_SCORES = """\
## Scores

A run's score is the best baseline's cost divided by the agent's, and a method's score is the
interquartile mean of its runs, with a 95% interval. A partial score lacks some scenarios, so it is
comparable only with scores over the same ones. This command gives the first row again:
`dispatch-env score --policy 'DIR/{{scenario}}/{method}-{{seed}}'`. For a partial score, name its
scenarios with `--scenario`. Give any other number of jobs with `--jobs`.
"""
_METHOD = """\
Every policy is tested on the same {jobs:,} jobs (seed {seed}), which were not used to train,
validate or choose any agent. Each agent trains on one core, with the same defaults on every
scenario, and its training time is processor time. A method that is trained with three seeds shows
the seed with the median cost, and the range over all three. The best method and its best seed are
chosen on a separate set of jobs.

The next table gives each cost per job. The percentage says how far that cost lies above the
optimum or, without one, above the best baseline. In the other tables ± is a 95% interval over the
jobs, and for a percentage it is that of the difference on the same jobs. Where the dispatcher may
query only a few servers, the agents choose among those that the scenario draws. A baseline with
`query=` draws the same number of servers in its own way.
"""


@dataclass(frozen=True)
class _Line:
    """A line of a table: a policy with its result, or a method with its seeds' results in order."""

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


class _TaskTable:
    """One task's lines, ranked. Percentages are above the optimum, or else the best baseline."""

    def __init__(self, result: TaskResult) -> None:
        self.result, rows = result, {row["policy"]: row for row in result.rows}
        self.agents = {}
        for method in dict.fromkeys(training.method for training in result.seconds):
            trainings = [training for training in result.seconds if training.method == method]
            own = sorted((rows.pop(e.name) for e in trainings), key=_rank)
            seconds = statistics.median(result.seconds[training] for training in trainings)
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
        return [_escaped(self.result.name), self._brief(self.optimum), baseline, *cells]

    def section(self) -> str:
        result = self.result
        above = "the optimum" if self.optimum else f"`{self.baseline.name}`"
        heads = ["Policy", "Cost per job", f"Above {above}", "Range over seeds", "Training"]
        best = (
            f"The best method is `{result.best_method}`, and its best seed is {result.best.seed}."
        )
        left_out = "".join(f" Left out: {_escaped(why)}" for why in result.refusals)
        if result.autoscaler is not None:
            best += f" Every policy runs under the autoscaler `{result.autoscaler}`."
        table = _table(heads, map(self._cells, self.lines))
        return f"## {_escaped(result.name)}\n\n{best}{left_out}\n\n{table}"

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


def page(results: Sequence[TaskResult], scores: Mapping[str, Report]) -> str:
    """Return the page: the methods' scores if there are any, a summary, and each scenario."""
    tables = [_TaskTable(result) for result in results]
    heads = ["Scenario", "Optimum", "Best baseline", *(f"`{method}`" for method in METHODS)]
    method = _METHOD.format(jobs=results[0].rows[0]["jobs"], seed=TEST_SEED)
    summary = _table(heads, (each.summary() for each in tables))
    opening = [_INTRODUCTION, *_score_section(scores), method, summary]
    return "\n".join([*opening, *(each.section() for each in tables)])


def _score_section(scores: Mapping[str, Report]) -> list[str]:
    if not scores:
        return []
    ranked = sorted(scores.items(), key=lambda item: -item[1]["score"])
    rows = ([f"`{method}`", figure_of(report), scope_of(report)] for method, report in ranked)
    table = _table(["Method", "Score", "Scored on"], rows)
    return [_SCORES.format(method=ranked[0][0]), table, "## Costs\n"]


def _rank(row: dict[str, Any]) -> tuple[bool, bool, float]:
    return row["reference"], not row["stable"], row["cost_per_job"]


def _table(heads: list[str], rows: Iterable[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |\n" for cells in (heads, *rows)]
    return "".join([lines[0], "|---" * len(heads) + "|\n", *lines[1:]])


def _escaped(text: str) -> str:
    """Return one line that Markdown shows as it is."""
    return re.sub(r"[\\`*_\[\]<>|#&~$]", r"\\\g<0>", printable(text).replace("\n", " "))
