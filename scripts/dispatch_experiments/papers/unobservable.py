"""The tables of a paper on batches of jobs, and servers that the dispatcher cannot observe.

The source is Konovalov and Razumchik, "Minimizing Mean Response Time in Batch-Arrival
Non-Observable Systems with Single-Server FIFO Queues Operating in Parallel".
"""

import functools
import itertools

from dispatch_baselines import make_policy
from dispatch_experiments.papers.causes import Cause
from dispatch_experiments.papers.claims import compared, of, ranks, where, within
from dispatch_experiments.papers.experiment import Check, Report, Run
from dispatch_experiments.papers.unobservable_differences import (
    DIFFERENCES,
    NOT_BEST,
    OTHER_READINGS,
    Statistic,
)
from dispatch_experiments.papers.unobservable_tables import CELLS, LOADS, MEANS, Cell
from dispatch_experiments.pictures.curves import cost_figure
from dispatch_experiments.sweeps.ranking import Row

_NAMES = {"rnd": "rnd-opt", "rnd-lb": "rnd", "sg": "sg", "sg-lb": "sg:p=balanced", "aa": "aa"}
_BATCHES = {4: "whole", 5: "split"}
_ROUNDING = 0.005
_STATISTICS: tuple[Statistic, ...] = ("mean", "std")
_OURS = {"mean": "cost_per_job", "std": "std"}
_VERDICTS = {"mean": "agrees", "std": "std_agrees"}


def _row(cell: Cell, measured: Row) -> Row:
    """Return a cell's row, with our figures beside the printed ones."""
    mean, deviation = (
        measured[f"{each}_{'batch_' * (cell.table == 3)}sojourn"] for each in _STATISTICS
    )
    scale = mean / measured["cost_per_job"]  # a batch's time has no samples of its own
    error = 1.5 * measured["ci95"] / measured["cost_per_job"]
    row = {
        "policy": _NAMES[cell.row],
        "spec": measured["policy"],
        "load": measured["load"],
        "printed_mean": cell.printed,
        "cost_per_job": mean,
        "mean_margin": cell.tolerance + error,
        "printed_std": cell.printed_deviation,
        "std": deviation,
        "std_margin": cell.tolerance + 2 * error + _ROUNDING,
        "samples": [scale * sample for sample in measured["samples"]],
    }
    row |= {_VERDICTS[each]: _is_near(row, each, row[f"printed_{each}"]) for each in _STATISTICS}
    return row | {key: measured[key] for key in ("jobs", "stable", "seed", "reference")}


def _is_near(row: Row, statistic: Statistic, figure: float) -> bool:
    return bool(abs(row[_OURS[statistic]] / figure - 1) <= row[f"{statistic}_margin"])


def _measured(number: int, run: Run) -> tuple[list[Row], list[Row]]:
    """Return a table's rows, and those of the other readings of its policies."""
    rows, others, cells = [], [], [cell for cell in CELLS if cell.table == number]
    for column in dict.fromkeys(cell.column for cell in cells):
        own = {cell.spec: cell for cell in cells if cell.column == column}
        reread = {cell.other_reading: cell for cell in own.values() if cell.other_reading}
        scenario = next(iter(own.values())).scenario
        found = run.sweep(scenario, [*own, *reread], 4e6 if scenario.load > 0.9 else 1e6)
        rows += [_row(cell, of(found, spec)[0]) for spec, cell in own.items()]
        others += [_row(cell, of(found, spec)[0]) for spec, cell in reread.items()]
    return rows, others


def _table(number: int, run: Run) -> Report:
    rows, others = _measured(number, run)
    names = [name for table, name in MEANS if table == number]
    checks = [
        _reread(_printed(number, name, statistic, of(rows, _NAMES[name])), name, statistic, others)
        for statistic, name in itertools.product(_STATISTICS, names)
    ]
    light, other_light = ([row for row in each if row["load"] < 0.5] for each in (rows, others))
    rankings = [
        _ranking("SG beats RND-opt", rows, "sg", "rnd-opt"),
        _ranking("AA beats RND-opt", rows, "aa", "rnd-opt"),
        _against_sg(light, of(other_light, "sg")),
    ]
    checks += [check for check, _ in rankings]
    figure = cost_figure(rows, relative_to="aa")
    figure.axes[0].set_ylabel(f"Mean response time of a {'batch' if number == 3 else 'job'}")
    rows += [row | {"policy": f"{row['policy']} (other reading)"} for row in others]
    return Report(rows, {"cost": figure}, checks, remarks=[each for _, each in rankings if each])


def _printed(table: int, name: str, statistic: Statistic, rows: list[Row]) -> Check:
    """Check a row of a table. A known cause must account for every cell that differs."""
    printed = ", ".join(f"{row[f'printed_{statistic}']:g}" for row in rows)
    differing = {column: row for column, row in enumerate(rows) if not row[_VERDICTS[statistic]]}
    check = Check(
        f"`{_NAMES[name]}`, {statistic}: {printed}", _listed(rows, statistic), not differing
    )
    if (table, name, statistic) not in DIFFERENCES:
        return check
    cause, expected = DIFFERENCES[table, name, statistic]
    is_as_expected = all(
        column in expected and _is_near(row, statistic, expected[column])
        for column, row in differing.items()
    )
    return check.explained(cause, provided=is_as_expected)


def _listed(rows: list[Row], statistic: Statistic) -> str:
    """Return our figures, in bold where they differ from the printed ones."""
    ours, verdict = _OURS[statistic], _VERDICTS[statistic]
    return ", ".join(f"{row[ours]:.4g}" if row[verdict] else f"**{row[ours]:.4g}**" for row in rows)


def _reread(check: Check, name: str, statistic: Statistic, others: list[Row]) -> Check:
    """Explain a row of a table by the other reading of its policy, if that gives every cell."""
    if not (rows := of(others, _NAMES[name])):
        return check
    cause = _other_reading(name, f"It gives {_listed(rows, statistic)}.")
    return check.explained(cause, provided=all(row[_VERDICTS[statistic]] for row in rows))


def _against_sg(rows: list[Row], other_sg: list[Row]) -> tuple[Check, str]:
    """Rank AA and SG, and explain a difference by the other reading of SG if that removes it."""
    claim = "AA beats SG at loads below 0.5"
    check, remark = _ranking(claim, rows, "aa", "sg")
    if other_sg:
        reread, _ = _ranking(claim, of(rows, "aa") + other_sg, "aa", "sg")
        cause = _other_reading("sg", f"With it the claim holds: {reread.ours}.")
        check = check.explained(cause, provided=reread.agrees)
    return check, remark


def _other_reading(name: str, evidence: str) -> Cause:
    kind, explanation = OTHER_READINGS[name.removesuffix("-lb")]
    return Cause(kind, f"{explanation} {evidence}")


def _ranking(claim: str, rows: list[Row], policy: str, other: str) -> tuple[Check, str]:
    """Check a ranking where the paper's table bears its text out, and remark on the other loads."""
    contrary = [
        own["load"]
        for own, rival in zip(of(rows, policy), of(rows, other), strict=True)
        if own["printed_mean"] > rival["printed_mean"]
    ]
    if not contrary:
        return ranks(claim, rows, policy, other), ""
    loads = " and ".join(f"load {load:g}" for load in contrary)
    kept = [row for row in rows if row["load"] not in contrary]
    remark = (
        f"Against its text, the paper's table has `{other}` ahead of `{policy}` at {loads}. "
        f"There {compared(where(rows, 'load', *contrary), policy, other)}"
    )
    claim += f", except at {loads}, where its own table has it behind"
    return ranks(claim, kept, policy, other), remark


def table_6(run: Run) -> Report:
    """Table 6: the best shares of the eight speed classes, beside those tuned here."""
    rows, checks = [], []
    for (table, batches), (column, load) in itertools.product(_BATCHES.items(), enumerate(LOADS)):
        cell = Cell(table, "rnd", column)
        specs = {"rnd-opt": "rnd-opt:within=rr", "rnd:p=printed": cell.spec}
        policies = {name: make_policy(spec, cell.scenario) for name, spec in specs.items()}
        for name, policy in policies.items():
            policy.name = name
        found = run.sweep(cell.scenario, policies.values(), 1e6)
        for row in found:
            rows.append(row | {"arrivals.batches": batches, "spec": policies[row["policy"]].spec})
        claim = f"Best, within 2%, for {batches} batches at load {load}: {_shares(cell.spec)}"
        check = within(claim, found, "rnd:p=printed", "rnd-opt", -1, 0.02)
        gives_printed_mean = _row(cell, of(found, "rnd:p=printed")[0])["agrees"]
        check = check.explained(NOT_BEST, provided=gives_printed_mean)
        checks.append(check._replace(ours=f"{_shares(policies['rnd-opt'].spec)}; {check.ours}"))
    return Report(rows, {"cost": cost_figure(rows, relative_to="rnd-opt")}, checks)


def _shares(spec: str | None) -> str:
    listed = str(spec).partition("p=")[2].partition(",")[0]
    return ", ".join(f"{float(share):.3f}" for share in listed.split("/"))


def _declared(number: int, title: str) -> "functools.partial[Report]":
    experiment = functools.partial(_table, number)
    experiment.__dict__ |= {"__name__": f"table_{number}", "__doc__": f"Table {number}: {title}."}
    return experiment


EXPERIMENTS = (
    _declared(1, "two servers, with whole batches"),
    _declared(2, "two servers, with split batches"),
    _declared(3, "the same, by the time until a whole batch has left"),
    _declared(4, "128 servers, with whole batches"),
    _declared(5, "128 servers, with split batches"),
    table_6,
    _declared(7, "two servers that break down"),
)
