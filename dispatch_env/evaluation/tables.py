"""Results as tables, for the command line and for notebooks. A row holds a `Result`'s fields."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dispatch_env.common.text import TextTable, as_html, decimals_for, one_line, with_interval

Row = Mapping[str, Any]

COST_KINDS = ("holding", "running", "deadline", "switching", "backlog", "blocking")
_ENERGY = ("running", "switching")  # which a table of managed servers shows as one
_MOST_GROUPS, _LEAST_CONTRAST = 8, 0.03  # of servers, and between their shares of time
_SPARE_DECIMALS = 2  # that a row far above the best keeps, beyond four significant digits
_EXACT = re.compile(r"[\w -]+:(.*,)?\s*exact\s*=\s*true\s*(,.*)?", re.IGNORECASE)


def heading(rows: Sequence[Row]) -> tuple[str, str]:
    """Return the load and the number of jobs in words."""
    least, most = (f"{pick(row['jobs'] for row in rows):,}" for pick in (min, max))
    load = rows[0]["load"]
    return (
        f"at load {load:.3g}" if math.isfinite(load) else "as one batch",
        f"{least} jobs" if least == most else f"{least} to {most} jobs",
    )


def label(row: Row) -> str:
    """Return what a row is called: its policy, after its autoscaler if it has one."""
    return f"{row['autoscaler']} + {row['policy']}" if row.get("autoscaler") else str(row["policy"])


def is_informed(row: Row) -> bool:
    """Return whether a row is of a baseline that is told the true sizes and the present state."""
    return bool(_EXACT.fullmatch(str(row["policy"])))


def kinds_paid(rows: Sequence[Row]) -> list[str]:
    """Return the kinds of cost that any of the results pays."""
    return [kind for kind in COST_KINDS if any(row[f"{kind}_cost"] for row in rows)]


def ranking_table(rows: Sequence[Row], subject: str | None = None) -> TextTable:
    """Return ranked results of one load as a table. `footnotes` explains its markers."""
    figures = _cost_columns(rows) | _time_columns(rows)
    columns = {
        "#": ["ref" if row["reference"] else str(rank) for rank, row in enumerate(rows, start=1)],
        subject or _subject(rows): _marked_names(rows),
        **{name: figures[name] for name in _leading_columns(rows) if name in figures},
        **figures,
    }
    cells = [list(each) for each in zip(*columns.values(), strict=True)]
    return TextTable(list(columns), cells, (1,), [n for n, r in enumerate(rows) if not r["stable"]])


def footnotes(rows: Sequence[Row]) -> list[str]:
    """Return the results' notes, numbered as in `ranking_table`."""
    shared, own = _notes(rows)
    whose = "All rows" if all(row["stable"] for row in rows) else "All stable rows"
    numbered = [f"({number}) {note}" for number, note in enumerate(own, start=1)]
    common = [f"{whose}: {note}" for note in shared]
    return [*common, *numbered, *nearest_to_slo(rows), *_price_of_not_knowing(rows)]


def _price_of_not_knowing(rows: Sequence[Row]) -> list[str]:
    """Return the sentence that says so, if a row with exact information beats every policy."""
    best = rows[0]
    informed = next((row for row in rows if row["reference"] and is_informed(row)), None)
    if informed is None or best["reference"] or not (best["stable"] and informed["stable"]):
        return []
    saving = best["cost_per_job"] - informed["cost_per_job"]
    if not saving > 0 or best.get("meets_slo") != informed.get("meets_slo"):
        return []
    scale = 100 / best["cost_per_job"]
    share = with_interval(scale * saving, scale * (informed["difference_ci95"] or 0.0), 1)
    return [f"The price of not knowing: {_name(informed)} costs {share}% less than {_name(best)}."]


def reference_notes(rows: Sequence[Row]) -> list[str]:
    """Return a sentence for each kind of row that is marked "ref"."""
    return list(dict.fromkeys(_kind_of_reference(row) for row in rows if row["reference"]))


def _kind_of_reference(row: Row) -> str:
    if is_informed(row):
        return (
            "ref with exact=true is that policy with true sizes and a fresh view. It is unranked."
        )
    if row.get("autoscaler"):
        return "ref is a reference that knows more than an autoscaler can, and is not ranked."
    return "ref is a reference system with the same jobs and speed, not a policy for this farm."


def nearest_to_slo(rows: Sequence[Row]) -> list[str]:
    """Return the sentence that says so, if no ranked row meets the SLO."""
    ranked = [row for row in rows if row.get("slo_value") is not None and not row["reference"]]
    if not ranked or any(row["meets_slo"] for row in ranked):
        return []
    row = min(ranked, key=lambda row: (not row["stable"], row["slo_value"]))
    return [
        f"No row meets the SLO {row['slo']}. The nearest is {_name(row)}, with "
        f"{row['slo_value']:.4g}."
    ]


def class_table(rows: Sequence[Row]) -> TextTable:
    """Return each policy's mean sojourn time by class, and its shares of missed deadlines."""
    has_misses = any(share > 0 for row in rows for share in row["missed_by_class"])
    cells = []
    for row in rows:
        columns = (row["class_names"], row["mean_sojourn_by_class"], row["missed_by_class"])
        for number, (name, sojourn, missed) in enumerate(zip(*columns, strict=True)):
            times = _numbers([sojourn]) + [_percent(missed, ".3g")] * has_misses
            cells.append([_name(row) * (number == 0), one_line(name), *times])
    headings = [_subject(rows), "class", "mean sojourn", *["missed a deadline"] * has_misses]
    return TextTable(headings, cells, (0, 1))


def server_table(rows: Sequence[Row]) -> TextTable:
    """Return each policy's shares of time by server. In a large farm, a row has several."""
    cells, states = [], list[str]()
    for row in (row for row in rows if row["server_time"]):
        states = list(row["server_time"][0])
        shares = np.array([[each[state] for state in states] for each in row["server_time"]])
        for first, end in itertools.pairwise(_group_edges(shares)):
            servers = str(first) if end == first + 1 else f"{first} to {end - 1}"
            means = [_percent(share, ".1f") for share in shares[first:end].mean(axis=0)]
            cells.append([_name(row) * (first == 0), servers, *means])
    return TextTable([_subject(rows), "servers", *states], cells, (0, 1))


def ranking_html(rows: Sequence[Row]) -> str:
    """Return what a notebook shows for a comparison."""
    notes = footnotes(rows) + reference_notes(rows)
    return as_html(f"Policies {', '.join(heading(rows))}", [ranking_table(rows)], notes)


def result_html(row: Row) -> str:
    """Return what a notebook shows for one result."""
    columns = _cost_columns([row]) | _time_columns([row])
    columns.pop("above the best", None)
    tables = [TextTable(list(columns), [[cells[0] for cells in columns.values()]], ())]
    is_by_class = len(row["class_names"]) > 1 or any(row["missed_by_class"])
    for table in [class_table([row])] * is_by_class + [server_table([row])]:
        tables += [TextTable(table.headings[1:], [r[1:] for r in table.rows])] * bool(table.rows)
    notes = [f"Note: {note}" for note in row["notes"]]
    notes += [f"It misses the SLO {row.get('slo')}."] * (row.get("meets_slo") is False)
    return as_html(f"{_name(row)} {', '.join(heading([row]))}", tables, notes)


def _subject(rows: Sequence[Row]) -> str:
    return "autoscaler + policy" if any(row.get("autoscaler") for row in rows) else "policy"


def _leading_columns(rows: Sequence[Row]) -> list[str]:
    """Return the columns that come first, since a narrow terminal loses the last ones."""
    names = ["cost per job", "above the best", "gap %"]
    names += [_limited_by(slo)] if (slo := rows[0].get("slo")) else []
    if rows[0].get("servers_on") is not None:
        names += ["p99 sojourn", "energy", "servers on", "wake-ups/1k", "sojourn"]
    return names


def _limited_by(slo: str) -> str:
    """Return the heading of the column that an SLO limits."""
    statistic = slo.partition("=")[0]
    return "sojourn" if statistic == "mean" else f"{statistic} sojourn"


def _cost_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    finest = decimals_for(rows[0]["cost_per_job"])
    coarse = (row["cost_per_job"] / 10**_SPARE_DECIMALS for row in rows)
    decimals = [min(finest, decimals_for(cost)) if cost else finest for cost in coarse]

    def intervals(key: str, width: str, sign: str = "") -> list[str]:
        return [
            with_interval(row[key] or 0.0, row[width] or 0.0, places, sign)
            for row, places in zip(rows, decimals, strict=True)
        ]

    def costs(key: str) -> list[str]:
        pairs = zip((row[key] for row in rows), decimals, strict=True)
        return ["" if cost is None else f"{cost:,.{places}f}" for cost, places in pairs]

    columns = {
        "cost per job": intervals("cost_per_job", "ci95"),
        "above the best": intervals("difference", "difference_ci95", "+"),
    }
    columns["above the best"][0] = "" if rows[0]["reference"] else "best"
    if any(row["gap"] is not None for row in rows):
        columns["gap %"] = [
            with_interval(100 * (row["gap"] or 0.0), 100 * (row["gap_ci95"] or 0.0), 2, "+")
            for row in rows
        ]
    if any(exact := costs("exact_cost")):
        columns["exact"] = exact
    if len(kinds := kinds_paid(rows)) > 1:
        columns |= {kind: costs(f"{kind}_cost") for kind in kinds}
    if all(row.get("servers_on") is not None for row in rows):
        energy = (row["running_cost"] + row["switching_cost"] for row in rows)
        columns = {key: cells for key, cells in columns.items() if key not in _ENERGY}
        columns["energy"] = [f"{e:,.{places}f}" for e, places in zip(energy, decimals, strict=True)]
        columns["servers on"] = [f"{row['servers_on']:,.1f}" for row in rows]
        columns["wake-ups/1k"] = [f"{1000 * row['wake_ups']:,.2f}" for row in rows]
    if any(row["blocked"] for row in rows):
        columns["lost"] = [_percent(row["blocked"], ".3g") for row in rows]
    return columns


def _time_columns(rows: Sequence[Row]) -> dict[str, list[str]]:
    keys = {}
    if any(abs(r["mean_sojourn"] - r["holding_cost"]) > 1e-9 * r["mean_sojourn"] for r in rows):
        keys["sojourn"] = "mean_sojourn"
    keys["p99 sojourn"] = "p99_sojourn"
    if all(row["mean_batch_sojourn"] for row in rows):
        keys["sojourn std"] = "std_sojourn"
        keys |= {"batch sojourn": "mean_batch_sojourn", "batch std": "std_batch_sojourn"}
    if slo := rows[0].get("slo"):
        keys[_limited_by(slo)] = "slo_value"
    return {name: _numbers([row[key] or 0.0 for row in rows]) for name, key in keys.items()}


def _name(row: Row) -> str:
    return one_line(label(row)) + " (unstable)" * (not row["stable"])


def _marked_names(rows: Sequence[Row]) -> list[str]:
    names, notes = [], _notes(rows)[1]
    for row in rows:
        numbers = sorted(notes.index(note) + 1 for note in row["notes"] if note in notes)
        misses = row["stable"] and row.get("meets_slo") is False
        marks = ["unstable"] * (not row["stable"]) + ["misses SLO"] * misses + [*map(str, numbers)]
        names.append(one_line(label(row)) + (f" ({', '.join(marks)})" if marks else ""))
    return names


def _notes(rows: Sequence[Row]) -> tuple[list[str], list[str]]:
    """Return the notes that would mark every stable row, and the others."""
    notes = list(dict.fromkeys(note for row in rows for note in row["notes"]))
    stable = [row for row in rows if row["stable"]]
    shared = [n for n in notes if len(stable) > 1 and all(n in row["notes"] for row in stable)]
    return shared, [note for note in notes if note not in shared]


def _group_edges(shares: np.ndarray) -> list[int]:
    """Cut a large farm into a few runs of servers, each time where the two sides differ most."""
    if len(shares) <= _MOST_GROUPS:
        return list(range(len(shares) + 1))
    edges = [0, len(shares)]
    while len(edges) <= _MOST_GROUPS:
        gain, cut = max(_best_cut(shares, first, end) for first, end in itertools.pairwise(edges))
        if not gain > 0:
            break
        edges = sorted([*edges, cut])
    return edges


def _best_cut(shares: np.ndarray, first: int, end: int) -> tuple[float, int]:
    """Return how much of the squared deviation in a run of servers one cut removes, and where."""
    sums, left = np.cumsum(shares[first:end], axis=0), np.arange(1, end - first)[:, None]
    right = end - first - left
    contrasts = np.abs(sums[:-1] / left - (sums[-1] - sums[:-1]) / right)
    gains = (left * right / (end - first) * contrasts**2).sum(axis=1)
    gains[~(contrasts.max(axis=1) >= _LEAST_CONTRAST)] = 0
    return (float(gains.max()), first + 1 + int(gains.argmax())) if len(gains) else (0.0, first)


def _numbers(values: Sequence[float]) -> list[str]:
    places = decimals_for(min(values))
    return ["" if math.isnan(value) else f"{value:,.{places}f}" for value in values]


def _percent(share: float, form: str) -> str:
    return "" if math.isnan(share) else f"{100 * share:{form}}%"
