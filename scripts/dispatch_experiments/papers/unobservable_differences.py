"""What is known not to reproduce in Konovalov and Razumchik's tables, and why."""

import math
from typing import Literal, NamedTuple

from dispatch_experiments.papers.causes import Cause
from dispatch_experiments.papers.unobservable_tables import DEVIATIONS, MEANS

Statistic = Literal["mean", "std"]


class Difference(NamedTuple):
    """What is wrong with some cells of a row.

    Attributes:
        cause: It holds only if our figure agrees with the expected one in each cell that differs.
        expected: By column, the figure to which the paper's other numbers point.
    """

    cause: Cause
    expected: dict[int, float]


_SAME_SHARES = (
    "The paper's footnote 18 gives SG-opt the shares of RND-opt, and at the other loads their "
    "{figures} are within 3% of each other. At load 0.75 it prints SG-opt's {gap} RND-opt's, "
    "while ours stay close under either reading of SG. The printed shares do not give this cell, "
    "and the paper does not show whether it is misprinted or was run with others."
)
_UNBALANCED = (
    "The paper's RND-lb row cannot have been run with equal loads. With them {bound}, yet it "
    "prints {printed} at the lowest load. Ours matches its SG-lb row, which has the same shares."
)

DIFFERENCES: dict[tuple[int, str, Statistic], Difference] = {
    (3, "aa", "std"): Difference(
        Cause(
            "misprint",
            "The 7.75 at load 0.54 repeats that cell of Table 2, which is for a single job. At "
            "every other load a batch's figure is 11% to 14% above a job's, which makes it about "
            "8.7.",
        ),
        {2: 1.12 * DEVIATIONS[2, "aa"][2]},
    ),
    (4, "rnd-lb", "std"): Difference(
        Cause(
            "misprint",
            "The 3873 at load 0.52 is the root of 15 million, and the root of 1.5 million is 1225, "
            "so the variance seems to have a zero too many. The printed figure is above the one "
            "for load 0.75, and over three times SG-lb's, which the rest of the row follows.",
        ),
        {3: math.sqrt(1.5e6)},
    ),
    (4, "sg", "std"): Difference(
        Cause("disagreement", _SAME_SHARES.format(figures="deviations", gap="22% above")),
        {4: DEVIATIONS[4, "rnd"][4]},
    ),
    (5, "rnd-lb", "mean"): Difference(
        Cause(
            "disagreement",
            _UNBALANCED.format(bound="a job's service alone takes 128 on average", printed=123),
        ),
        dict(enumerate(MEANS[5, "sg-lb"])),
    ),
    (5, "rnd-lb", "std"): Difference(
        Cause(
            "disagreement",
            _UNBALANCED.format(bound="the sizes alone give a deviation of 316", printed=272),
        ),
        dict(enumerate(DEVIATIONS[5, "sg-lb"])),
    ),
    (5, "sg", "mean"): Difference(
        Cause("disagreement", _SAME_SHARES.format(figures="means", gap="9% below")),
        {4: MEANS[5, "rnd"][4]},
    ),
    (5, "sg", "std"): Difference(
        Cause("disagreement", _SAME_SHARES.format(figures="deviations", gap="11% below")),
        {4: DEVIATIONS[5, "rnd"][4]},
    ),
}

# By the row of a table: the policy of `Cell.other_reading`, and what it means if that one fits.
OTHER_READINGS = {
    "sg": Cause(
        "choice",
        "The paper has the servers of a speed class take turns, but does not say whether SG's "
        "sequence runs over the 8 classes or over the 128 servers. Ours runs over the classes. One "
        "over the servers gives a class its 16 turns in one stretch, which is less even and costs "
        "a little more.",
    ),
    "aa": Cause(
        "disagreement",
        "The paper says that this row is for the AA that draws down periods for itself, which is "
        "what ran here. But its figures are those of the plain AA, which ignores breakdowns, with "
        "the same c.",
    ),
}

NOT_BEST = Cause(
    "disagreement",
    "The printed shares give the means of RND-opt in Tables 4 and 5, so they are the ones that the "
    "paper ran. They are not the best: ours cost less, on other jobs than they were tuned on. The "
    "paper found its shares by simulation, and warns that such a search may not be feasible on a "
    "large farm.",
)
