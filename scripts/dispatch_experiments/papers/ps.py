"""The examples of a paper on jobs of one size at servers with processor sharing (PS).

The source is Hyytiä, Penttinen, Aalto and Virtamo, "Dispatching Problem with Fixed Size Jobs and
Processor Sharing Discipline".
"""

import math

from dispatch_experiments.papers.claims import equals, excesses, of, ranks, where, within
from dispatch_experiments.papers.experiment import FIXED, Check, Report, Run, farm
from dispatch_experiments.pictures.curves import cost_figure
from dispatch_experiments.pictures.splits import first_share, split_figure

LOADS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9)
AFTER = "lwl:beta=1"
POLICIES = ("rnd", "rnd-opt", AFTER, "lwl", "fpi", "pooled")


def _farm(second: float) -> dict[str, object]:
    return farm({"discipline": "ps"}, {"discipline": "ps", "speed": 1 / second}, size=FIXED)


def identical(run: Run) -> Report:
    """Two identical PS servers."""
    rows = run.sweep(_farm(1), ["rnd", "lwl", "fpi", "pooled"], 6e5, loads=(*LOADS, 0.95))
    heavy = where(rows, "load", 0.95)
    checks = [
        within("FPI is LWL", rows, "fpi", "lwl", 0, 0),
        within(
            "Near load 1, RND takes about twice as long (at 0.95)", heavy, "rnd", "lwl", 0.8, 1.2
        ),
        within("And LWL about as long as one fast server", heavy, "lwl", "pooled", -0.1, 0.1),
    ]
    return Report(rows, {"cost": cost_figure(rows, relative_to="lwl")}, checks)


def moderate(run: Run) -> Report:
    """Service times 1 and 2."""
    rows = run.sweep(_farm(2), POLICIES, loads=LOADS)
    checks = [
        ranks("RND-opt beats RND, and LWL⁺ beats both", rows, AFTER, "rnd-opt", "rnd"),
        ranks("LWL⁻ beats LWL⁺", rows, "lwl", AFTER),
        ranks("FPI is slightly better still", rows, "fpi", "lwl"),
    ]
    return Report(rows, {"cost": cost_figure(rows, relative_to="fpi")}, checks)


def strong(run: Run) -> Report:
    """Service times 1 and 4."""
    rows = run.sweep(_farm(4), POLICIES, loads=LOADS)
    checks = [
        ranks("LWL⁻ is weak at low loads", where(rows, "load", 0.1, 0.3), "fpi", "lwl"),
        ranks("LWL⁺ is weak at high loads", where(rows, "load", 0.7, 0.8, 0.9), "fpi", AFTER),
    ]
    return Report(rows, {"cost": cost_figure(rows, relative_to="fpi")}, checks)


def optimal_split(run: Run) -> Report:
    """The best random split, for service times 1 and 2, and 1 and 4."""
    rows, checks = [], []
    for second in (2, 4):
        for load in (0.1, 0.5, 0.9):
            rate, root = load * (1 + 1 / second), math.sqrt(second)
            printed = min((root - 1 + rate * second) / (rate * root * (1 + root)), 1)
            ours = first_share(_farm(second), "rnd-opt", load)
            rows.append({"service_time": second, "load": load, "share": ours, "formula": printed})
            checks.append(
                equals(f"Its formula, for 1 and {second} at load {load}", ours, printed, 1e-4)
            )
    splits = {f"service times 1 and {second}": (_farm(second), "rnd-opt") for second in (2, 4)}
    return Report(rows, {"splits": split_figure(splits)}, checks)


def beta_family(run: Run) -> Report:
    """The family that takes the least u + βd, for service times 1 and 4."""
    family = [f"lwl:beta={beta}" for beta in (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 1)]
    rows = run.sweep(_farm(4), family, loads=LOADS)
    losses = [
        max(x for x, _ in at)
        for at in zip(*(excesses(rows, family[5], each) for each in family), strict=True)
    ]
    worst = max(zip(losses, (row["load"] for row in of(rows, family[0])), strict=True))
    checks = [
        equals("The most by which β = 0.5 misses the best β, about", worst[0], 0.05, 0.3),
        Check("That is near load 0.7", f"at load {worst[1]}", 0.6 <= worst[1] <= 0.8),
        ranks("β = 0.3 is better there", where(rows, "load", 0.7), family[3], family[5]),
    ]
    return Report(rows, {"cost": cost_figure(rows)}, checks)


EXPERIMENTS = (identical, moderate, strong, optimal_split, beta_family)
