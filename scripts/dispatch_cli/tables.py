"""The tables that the commands print."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.table import Table

from dispatch_cli.text import decimals_for, one_line, with_interval

if TYPE_CHECKING:
    from dispatch_env import Result

COST_KINDS = ("holding", "running", "deadline", "switching", "backlog", "blocking")


def by_load(results: Iterable["Result"]) -> list[list["Result"]]:
    """Return the results in groups of one load, in the order given."""
    groups: dict[float, list[Result]] = {}
    for result in results:
        groups.setdefault(result.load, []).append(result)
    return list(groups.values())


def kinds_paid(results: Sequence["Result"]) -> list[str]:
    """Return the kinds of cost that any of the results pays."""
    return [kind for kind in COST_KINDS if any(getattr(r, f"{kind}_cost") for r in results)]


def ranking_table(results: Sequence["Result"], subject: str = "policy") -> Table:
    """Return ranked results of one load as a table. `footnotes` explains its markers."""
    decimals, notes = decimals_for(results[0].cost_per_job), list(_notes(results))
    columns = {
        "cost per job": [with_interval(r.cost_per_job, r.ci95, decimals) for r in results],
        "above the best": [
            with_interval(r.difference or 0.0, r.difference_ci95 or 0.0, decimals, "+")
            for r in results
        ],
    }
    columns["above the best"][0] = "" if results[0].reference else "best"
    if any(result.gap is not None for result in results):
        columns["gap %"] = [
            with_interval(100 * (r.gap or 0.0), 100 * (r.gap_ci95 or 0.0), 2, "+") for r in results
        ]
    if any(result.exact_cost is not None for result in results):
        exact = (result.exact_cost for result in results)
        columns["exact"] = ["" if cost is None else f"{cost:,.{decimals}f}" for cost in exact]
    if len(kinds := kinds_paid(results)) > 1:
        for kind in kinds:
            columns[kind] = [f"{getattr(r, f'{kind}_cost'):,.{decimals}f}" for r in results]
    if any(result.blocked for result in results):
        columns["lost"] = [f"{100 * result.blocked:.3g}%" for result in results]
    if any(abs(r.mean_sojourn - r.holding_cost) > 1e-9 * r.mean_sojourn for r in results):
        columns["sojourn"] = _times([r.mean_sojourn for r in results])
    columns["p99 sojourn"] = _times([r.p99_sojourn for r in results])
    if all(result.mean_batch_sojourn for result in results):
        columns["sojourn std"] = _times([r.std_sojourn for r in results])
        columns["batch sojourn"] = _times([r.mean_batch_sojourn or 0.0 for r in results])
        columns["batch std"] = _times([r.std_batch_sojourn or 0.0 for r in results])

    table = _table()
    table.add_column("#", justify="right")
    table.add_column(subject)
    for heading in columns:
        table.add_column(heading, justify="right")
    for rank, (result, *cells) in enumerate(zip(results, *columns.values(), strict=True), start=1):
        marks = ["unstable"] * (not result.stable) + [str(notes.index(n) + 1) for n in result.notes]
        name = one_line(result.policy) + (f" ({', '.join(marks)})" if marks else "")
        label = "ref" if result.reference else str(rank)
        table.add_row(label, name, *cells, style=None if result.stable else "dim")
    return table


def footnotes(results: Sequence["Result"]) -> list[str]:
    """Return the results' notes, numbered as in `ranking_table`."""
    return [f"({number}) {note}" for number, note in enumerate(_notes(results), start=1)]


def listing(heading: str, descriptions: Mapping[str, str]) -> Table:
    """Return names with their descriptions as a table."""
    table = _table()
    table.add_column(heading)
    table.add_column("", max_width=64)
    for name, description in descriptions.items():
        table.add_row(name, description)
    return table


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _notes(results: Sequence["Result"]) -> Iterable[str]:
    return dict.fromkeys(note for result in results for note in result.notes)


def _times(times: Sequence[float]) -> list[str]:
    return [f"{time:,.{decimals_for(min(times))}f}" for time in times]
