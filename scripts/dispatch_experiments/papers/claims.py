"""Judging a paper's claim by the rows of a sweep. Each judgement is a `Check`."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from dispatch_env.evaluation.result import half_width
from dispatch_experiments.papers.experiment import Check
from dispatch_experiments.sweeps.ranking import Row

# Intervals are widened by this factor, since a claim is tried at many loads and should not fail at
# one of them by chance.
_WIDENING = 1.5


def excesses(rows: Sequence[Row], policy: str, other: str) -> list[tuple[float, float]]:
    """Return by what share one policy costs more than another at each point, with its interval.

    The rows of a point are next to each other, and so in the same order for both.
    """
    found = []
    for own, base in zip(of(rows, policy), of(rows, other), strict=True):
        if _has_cost(own) and _has_cost(base):
            scale = base["cost_per_job"] or math.inf
            pairs = zip(own["samples"], base["samples"], strict=True)
            spread = half_width([a - b for a, b in pairs])
            found.append(((own["cost_per_job"] - base["cost_per_job"]) / scale, spread / scale))
        elif _has_cost(own) or _has_cost(base):
            found.append((-1.0 if _has_cost(own) else math.inf, 0.0))
    return found


def _has_cost(row: Row) -> bool:
    """Return whether a row has a long-run cost. Missed deadlines have one even when unstable."""
    return bool(row["stable"] or row.get("deadline_cost") == row["cost_per_job"])


def unstable_at(rows: Iterable[Row], *policies: str) -> str:
    """Return in words at which loads some policies are unstable, or nothing if they never are."""
    rows = [row for row in rows if not row["stable"]]
    loads = {each: ", ".join(f"{row['load']:g}" for row in of(rows, each)) for each in policies}
    return "; ".join(f"`{each}` is unstable at {found}" for each, found in loads.items() if found)


def of(rows: Iterable[Row], policy: str) -> list[Row]:
    """Return one policy's rows."""
    return [row for row in rows if row["policy"] == policy]


def where(rows: Iterable[Row], field: str, *values: Any) -> list[Row]:
    """Return the rows in which a field has one of some values."""
    return [row for row in rows if row[field] in values]


def ranks(claim: str, rows: Sequence[Row], *policies: str) -> Check:
    """Check that each policy clearly beats the next somewhere, and nowhere clearly loses."""
    texts, agrees = [], True
    for first, second in itertools.pairwise(policies):
        found = excesses(rows, first, second)
        is_better = any(excess < -_WIDENING * spread for excess, spread in found)
        agrees &= is_better and all(excess <= _WIDENING * spread for excess, spread in found)
        texts.append(_range(first, second, found))
    return Check(claim, "; ".join(filter(None, [*texts, unstable_at(rows, *policies)])), agrees)


def usually_beats(claim: str, rows: Sequence[Row], policy: str, other: str) -> Check:
    """Check that one policy clearly beats another at more than half of the points."""
    found = excesses(rows, policy, other)
    wins = sum(excess < -_WIDENING * spread for excess, spread in found)
    text = f"{_range(policy, other, found)}, and is clearly better at {wins} of {len(found)}"
    return Check(claim, text, 2 * wins > len(found))


def within(
    claim: str, rows: Sequence[Row], policy: str, other: str, low: float, high: float
) -> Check:
    """Check that one policy costs between two shares more than another, at every point."""
    found = excesses(rows, policy, other)
    agrees = all(low - _WIDENING * e - 1e-9 <= x <= high + _WIDENING * e + 1e-9 for x, e in found)
    return Check(claim, _range(policy, other, found), bool(found) and agrees)


def equals(claim: str, ours: float, printed: float, tolerance: float) -> Check:
    """Check a number, to within a share of the printed one."""
    return Check(
        f"{claim}: {printed:.4g}", f"{ours:.4g}", abs(ours - printed) <= tolerance * abs(printed)
    )


def compared(rows: Sequence[Row], policy: str, other: str) -> str:
    """Return in words how much more one policy costs than another, for a remark."""
    return _range(policy, other, excesses(rows, policy, other))


def _range(policy: str, other: str, found: list[tuple[float, float]]) -> str:
    finite = [excess for excess, spread in found if -1 < excess < math.inf]
    ends = dict.fromkeys(f"{pick(finite):+.1%}" for pick in (min, max)) if finite else ["nothing"]
    return f"`{policy}` costs {' to '.join(ends)} against `{other}`"
