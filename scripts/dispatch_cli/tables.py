"""The tables that the commands print. This needs the library, so commands import it late."""

import math
import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.table import Table

from dispatch_cli.terminal import fits, say, show, show_table
from dispatch_env import Result
from dispatch_env.common.text import TextTable, decimals_for, one_line, with_interval
from dispatch_env.evaluation import tables

if TYPE_CHECKING:
    from dispatch_experiments.comparison import Request
    from dispatch_experiments.sweeps.ranking import Ranking


def show_comparison(request: "Request", rankings: Sequence["Ranking"]) -> None:
    """Print each ranking with its notes and any further tables, and then explain the columns."""
    details = [tables.class_table] * request.by_class + [tables.server_table] * request.by_server
    for each in rankings:
        results, rows = each.results, list(map(vars, each.results))
        load, jobs = tables.heading(rows)
        show(f"{request.title} {load}{each.caption}, {jobs}\n")
        _show_ranking(results)
        show("")
        if notes := footnotes(results):
            show("\n".join(notes) + "\n")
        for table in (_for_terminal(table_of(rows)) for table_of in details):
            show_table(table, essential_columns=len(table.columns))
            show("")
    results = [result for each in rankings for result in each.results]
    if any(math.isfinite(result.ci95) for result in results):
        rough = "rough 95% interval, from batches of one replay"
        method = "95% interval" if request.trace is None else rough
        show(f"± is a {method}. Differences are paired on the same jobs.")
    if any(result.gap is not None for result in results):
        show("gap is the cost above that of the optimal policy, in percent.")
    if any(result.servers_on is not None for result in results):
        show("energy is the running and switching cost per job. Wake-ups are per 1,000 jobs.")
    for sentence in tables.reference_notes(list(map(vars, results))):
        show(sentence)


def say_missed_slos(rankings: Sequence["Ranking"]) -> None:
    """Remark on each ranking in which no row meets the SLO, for output that has no footnotes."""
    for each in rankings:
        rows = list(map(vars, each.results))
        where = f"{tables.heading(rows)[0].capitalize()}{each.caption}: " * (len(rankings) > 1)
        for sentence in tables.nearest_to_slo(rows):
            say(where + sentence)


def _show_ranking(results: Sequence[Result]) -> None:
    """Print a ranking. That of managed servers goes on in a second table, if it is too wide."""
    first, text = results[0], tables.ranking_table(list(map(vars, results)))
    is_managed = first.servers_on is not None
    essential = 4 + (first.gap is not None) + (is_managed or first.slo is not None)
    if not is_managed or fits(_for_terminal(text)):
        show_table(_for_terminal(text), essential)
        return
    named = [
        [row[0], one_line(tables.label(vars(result))), *row[essential:]]
        for row, result in zip(text.rows, results, strict=True)
    ]
    costs = text._replace(
        headings=text.headings[:essential], rows=[row[:essential] for row in text.rows]
    )
    rest = text._replace(headings=[*text.headings[:2], *text.headings[essential:]], rows=named)
    show_table(_for_terminal(costs), essential)
    show("")
    show_table(_for_terminal(rest), min(len(rest.headings), 6))


def show_rounds(report: Mapping[str, Any], is_replay: bool) -> None:
    """Print the rounds of policy iteration, how the values were found, and why it stopped."""
    rounds = report["rounds"]
    decimals, has_gaps = decimals_for(rounds[-1]["cost_per_job"]), rounds[0]["gap"] is not None
    headings, rows = ["round", "cost per job", "change", *["gap %"] * has_gaps], []
    for each in rounds:
        row = [
            f"0 ({report['start']})",
            with_interval(each["cost_per_job"], each["ci95"], decimals),
            "",
        ]
        if each["round"]:
            row[0] = str(each["round"])
            row[2] = with_interval(each["change"], each["change_ci95"], decimals, "+")
        if has_gaps:
            row.append(with_interval(100 * each["gap"], 100 * each["gap_ci95"], 2, "+"))
        rows.append([one_line(cell) for cell in row])
    show_table(_for_terminal(TextTable(headings, rows)), essential_columns=len(headings))
    interval = "rough 95% interval" if is_replay else "95% interval"
    jobs = f"{report['jobs']:,} jobs" + ", the second half of the trace" * is_replay
    show(f"\n± is a {interval}. Every round is measured on the same {jobs}.")
    if has_gaps:
        show("gap is the cost above that of the optimal policy, in percent.")
    if report["why_simulation"]:
        show(f"The values were estimated by simulation, because {report['why_simulation']}.")
    else:
        show("The values were computed exactly, on a grid of the backlogs.")
    if report["why_stopped"]:
        show(f"It stopped because {report['why_stopped']}")


def ranking_table(results: Sequence[Result], subject: str | None = None) -> Table:
    """Return ranked results of one load as a table. `footnotes` explains its markers."""
    return _for_terminal(tables.ranking_table(list(map(vars, results)), subject))


def footnotes(results: Sequence[Result]) -> list[str]:
    """Return the results' notes, numbered as in `ranking_table`. A spec in them stays whole."""
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    wrapper = textwrap.TextWrapper(
        width, "", "    ", break_long_words=False, break_on_hyphens=False
    )
    return [wrapper.fill(note) for note in tables.footnotes(list(map(vars, results)))]


def show_listing(heading: str, descriptions: Mapping[str, str]) -> None:
    """Print names with their descriptions."""
    table = _table()
    table.add_column(heading)
    table.add_column("", max_width=64)
    for name, description in descriptions.items():
        table.add_row(name, description)
    show_table(table)


def _for_terminal(text: TextTable) -> Table:
    """Return a table to print, with the ± signs of each column below each other."""
    table = _table()
    for column, heading in enumerate(text.headings):
        table.add_column(heading, justify="left" if column in text.names else "right")
    columns = [
        cells if column in text.names else _aligned(cells)
        for column, cells in enumerate(zip(*text.rows, strict=True))
    ]
    for row, cells in enumerate(zip(*columns, strict=True)):
        table.add_row(*cells, style="dim" if row in text.faint else None)
    return table


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _aligned(cells: Sequence[str]) -> list[str]:
    parts = [cell.partition(" ± ") for cell in cells]
    width = max(len(error) for _, _, error in parts)
    return [value + sign + error.rjust(width * bool(sign)) for value, sign, error in parts]
