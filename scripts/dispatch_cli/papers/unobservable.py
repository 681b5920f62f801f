"""Konovalov and Razumchik, on batches at servers that cannot be observed."""

import functools
import itertools

from dispatch_baselines import make_policy
from dispatch_cli.papers.claims import ranks, where, within
from dispatch_cli.papers.lab import Check, Lab, Report
from dispatch_cli.papers.printed import CELLS, LOADS, Cell
from dispatch_cli.pictures.curves import cost_figure
from dispatch_cli.rows import Row

_NAMES = {"rnd": "rnd-opt", "rnd-lb": "rnd", "sg": "sg", "sg-lb": "sg:p=balanced", "aa": "aa"}
_BATCHES = {4: "whole", 5: "split"}
_ROUNDING = 0.005


def _row(cell: Cell, measured: Row) -> Row:
    """Return a cell's row, with our figures beside the printed ones."""
    mean, deviation = (
        measured[f"{figure}_{'batch_' * (cell.table == 3)}sojourn"] for figure in ("mean", "std")
    )
    scale = mean / measured["cost_per_job"]  # a batch's time has no samples of its own
    error = 1.5 * measured["ci95"] / measured["cost_per_job"]
    return {
        "policy": _NAMES[cell.row],
        "spec": cell.spec,
        "load": measured["load"],
        "printed_mean": cell.printed,
        "cost_per_job": mean,
        "printed_std": cell.printed_deviation,
        "std": deviation,
        "agrees": abs(mean / cell.printed - 1) <= cell.tolerance + error,
        "std_agrees": abs(deviation / cell.printed_deviation - 1)
        <= cell.tolerance + 2 * error + _ROUNDING,
        "samples": [scale * sample for sample in measured["samples"]],
    } | {key: measured[key] for key in ("jobs", "stable", "seed", "reference")}


def _table(number: int, lab: Lab) -> Report:
    rows, cells = [], [cell for cell in CELLS if cell.table == number]
    for column in dict.fromkeys(cell.column for cell in cells):
        own = [cell for cell in cells if cell.column == column]
        scenario = own[0].scenario
        found = lab.sweep(
            scenario, [cell.spec for cell in own], 4e6 if scenario.load > 0.9 else 1e6
        )
        rows += [_row(cell, where(found, "policy", cell.spec)[0]) for cell in own]
    checks = [
        _printed(name, where(rows, "policy", name), key)
        for key in ("mean", "std")
        for name in dict.fromkeys(row["policy"] for row in rows)
    ]
    light = [row for row in rows if row["load"] < 0.5]
    checks += [
        ranks(f"{name.upper()} beats RND-opt", rows, name, "rnd-opt") for name in ("sg", "aa")
    ]
    checks.append(ranks("AA is the best at loads below 0.5", light, "aa", "sg"))
    figure = cost_figure(rows, relative_to="aa")
    figure.axes[0].set_ylabel(f"Mean response time of a {'batch' if number == 3 else 'job'}")
    return Report(rows, {"cost": figure}, checks)


def _printed(name: str, rows: list[Row], figure: str) -> Check:
    ours, verdict = ("cost_per_job", "agrees") if figure == "mean" else ("std", "std_agrees")
    printed = ", ".join(f"{row[f'printed_{figure}']:g}" for row in rows)
    found = ", ".join(
        f"{row[ours]:.4g}" if row[verdict] else f"**{row[ours]:.4g}**" for row in rows
    )
    return Check(f"`{name}`, {figure}: {printed}", found, all(row[verdict] for row in rows))


def table_6(lab: Lab) -> Report:
    """Table 6: the best shares of the eight speed classes, beside those tuned here."""
    rows, checks = [], []
    for (table, batches), (column, load) in itertools.product(_BATCHES.items(), enumerate(LOADS)):
        cell = Cell(table, "rnd", column)
        specs = {"rnd-opt": "rnd-opt:within=rr", "rnd:p=printed": cell.spec}
        policies = {name: make_policy(spec, cell.scenario) for name, spec in specs.items()}
        for name, policy in policies.items():
            policy.name = name
        found = lab.sweep(cell.scenario, policies.values(), 1e6)
        for row in found:
            rows.append(row | {"arrivals.batches": batches, "spec": policies[row["policy"]].spec})
        claim = f"Best, within 2%, for {batches} batches at load {load}: {_shares(cell.spec)}"
        check = within(claim, found, "rnd:p=printed", "rnd-opt", -1, 0.02)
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
