"""A log's column of estimates: noticing one, and giving every job an estimate from it."""

import contextlib
import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from dispatch_env.errors import InputError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.traces import names
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.columns import read_columns, sample
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.options import flag

StandIns = dict[str, dict[str, Any]]  # by reason: the "jobs", the "first" line, their "estimate"

_PLAUSIBLE = 0.1, 500  # median ratios to the sizes. Minutes for seconds fall below, and ms above
_REASONS = {
    "missing": ("missing, 0 or negative", "median"),
    "unlimited": ("unlimited", "largest"),
}


def likely(table: Table, used: Collection[int]) -> str | None:
    """Return the name of an unused column that is called like estimates, and begins with some."""
    found = [index for index in names.called(table.header, names.ESTIMATES) if index not in used]
    with contextlib.suppress(InputError):  # nobody has asked for this column
        for column in sample(table, found).values():
            if column.matching(r"[\d.,:]*[1-9].*", nulls=False).any():
                return column.label
    return None


def processors(table: Table, columns: Mapping[str, Column], kept: np.ndarray) -> Column | None:
    """Return the jobs' numbers of processors, if sizes are summed over those and limits are not."""
    size, limit = columns.get("size"), columns["estimate"]
    if size is None or not (
        re.fullmatch(names.PROCESSOR_TIMES, names.name_key(size.label))
        and names.name_key(limit.label) in ("timelimit", "timelimitraw")
    ):
        return None
    if not (found := names.called(table.header, names.PROCESSORS)):
        raise InputError(
            f"{table.origin}: {size.name} is summed over a job's processors, and {limit.name} is "
            f"not. Export the column AllocCPUS too, or give {flag('size', 'Elapsed')}."
        )
    counts = read_columns(table, found[:1])[found[0]]
    return counts.only(kept & ~counts.is_one_of([""]))


def filled(
    column: Column, given: Floats, is_unlimited: np.ndarray, kept: np.ndarray
) -> tuple[Floats, StandIns]:
    """Return the estimates of some rows, and what stands in where a row has none.

    A stand-in comes from the other estimates alone. One that came from sizes would give them away.
    """
    estimates, lines, is_unlimited = given[kept], column.lines[kept], is_unlimited[kept]
    is_usable = estimates > 0
    if not is_usable.any():
        raise InputError(
            f"{column.origin}: the column {column.name} has no usable estimate: each job's is "
            f"missing, 0, negative or unlimited. Name another with {flag('estimate')}, or leave "
            "that out."
        )
    usable, stand_ins = estimates[is_usable], StandIns()
    for reason, rows, value in (
        ("missing", ~is_usable & ~is_unlimited, np.quantile(usable, 0.5, method="lower")),
        ("unlimited", is_unlimited, usable.max()),
    ):
        if rows.any():
            estimates[rows] = value
            count, first = int(rows.sum()), int(lines[np.argmax(rows)])
            stand_ins[reason] = {"jobs": count, "first": first, "estimate": float(value)}
    return estimates, stand_ins


def described(reason: str, stand_in: Mapping[str, Any], unit: str) -> str:
    """Return how many jobs lack an estimate for a reason, and what stands in for it."""
    (what, which), jobs = _REASONS[reason], stand_in["jobs"]
    return (
        f"{jobs:,} {'is' if jobs == 1 else 'are'} {what} ({'the first ' * (jobs > 1)}on {unit} "
        f"{stand_in['first']}), and the {which} estimate, {stand_in['estimate']:,.10g}, stands in"
    )


def warnings(
    column: Column, stand_ins: StandIns, estimates: Floats, sizes: Floats
) -> Iterator[str]:
    """Yield what the user should know of the estimates. Each text follows the file's name."""
    if stand_ins:
        counts = "; ".join(described(*each, column.unit) for each in stand_ins.items())
        yield f": of the {len(estimates):,} jobs' estimates in {column.name}, {counts}."
    with np.errstate(all="ignore"):  # `Trace` refuses what overflows
        ratio = float(np.median(estimates / sizes))
    if not _PLAUSIBLE[0] <= ratio <= _PLAUSIBLE[1]:
        yield (
            f": the median estimate in {column.name} is {ratio:,.4g} times its job's size. If the "
            f"two have different units, give {flag('estimate_unit')} and {flag('size_unit')}."
        )
