"""The figures in Konovalov and Razumchik's tables, with the parameters of their policies."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dispatch_env import Scenario, load_scenario

RATES = (0.05, 0.1, 0.18, 0.2, 0.23, 0.25, 0.32)
LOADS = (0.0825, 0.165, 0.34375, 0.515625, 0.75)

Rows = dict[str, tuple[float, ...]]

# The printed parameters on two servers, at each rate: the share of server 0, or the c of `aa`.
WHOLE: Rows = {
    "rnd": (0, 0.129, 0.254, 0.269, 0.288, 0.297, 0.322),
    "sg": (0, 0.212, 0.27, 0.3, 0.3, 0.31, 0.322),
    "aa": (1, 3.9, 4.26, 4.25, 3.85, 3.6, 3.5),
}
SPLIT: Rows = {
    "rnd": (0.25, 0.27, 0.3, 0.31, 0.315, 0.32, 0.322),
    "sg": (0.25, 0.29, 0.31, 0.32, 0.315, 0.31, 0.322),
    "aa": (0.75, 1.2, 1.25, 1, 1.1, 1.15, 1),
}
UNRELIABLE: Rows = {
    "rnd": (0.001, 0.157, 0.26, 0.276, 0.289, 0.305),
    "sg": (0.001, 0.25, 0.31, 0.315, 0.32, 0.325),
    "aa": (5.7, 5.5, 4.7, 4.4, 4, 3.8),
}
# Table 6, in thousandths: the shares of classes 2 to 8 at each load.
SHARES = {
    4: (
        (1, 68, 119, 159, 186, 213, 246),
        (1, 25, 101, 157, 204, 233, 270),
        (3, 52, 102, 157, 201, 222, 261),
        (40, 63, 116, 152, 180, 212, 235),
        (43, 77, 116, 145, 176, 206, 236),
    ),
    5: (
        (1, 67, 127, 167, 183, 214, 239),
        (1, 13, 111, 166, 207, 234, 265),
        (29, 62, 106, 154, 189, 213, 247),
        (18, 54, 120, 162, 187, 216, 243),
        (42, 71, 122, 152, 173, 204, 233),
    ),
}
_SERVERS_PER_CLASS = 16
WORK = {4: (14, 13, 10, 7, 6), 5: (6, 4, 2.3, 1.7, 1.3)}

MEANS: dict[tuple[int, str], tuple[float, ...]] = {
    (1, "rnd"): (5.73, 7.68, 12.29, 14.22, 18.48, 22.99, 145.12),
    (1, "sg"): (5.725, 7.2, 10.42, 11.81, 14.96, 18.4, 112),
    (1, "aa"): (5.709, 6.99, 10.35, 11.81, 15.08, 18.5, 112),
    (2, "rnd"): (4.64, 5.64, 8.59, 9.89, 12.8, 15.9, 100),
    (2, "sg"): (4.27, 5.11, 7.69, 8.83, 11.4, 14.1, 88.6),
    (2, "aa"): (4.17, 5.05, 7.66, 8.79, 11.4, 14, 86.7),
    (3, "rnd"): (5.39, 6.58, 10.1, 11.7, 15.2, 19, 120),
    (3, "sg"): (5, 6.05, 9.1, 10.5, 13.5, 16.5, 100),
    (3, "aa"): (4.84, 5.98, 9.06, 10.3, 13.6, 16.7, 100),
    (4, "rnd-lb"): (481, 488, 579, 792, 1620),
    (4, "rnd"): (401, 389, 483, 700, 1510),
    (4, "sg-lb"): (483, 491, 572, 780, 1550),
    (4, "sg"): (400, 390, 478, 686, 1510),
    (4, "aa"): (298, 338, 473, 703, 1560),
    (5, "rnd-lb"): (123, 147, 229, 374, 982),
    (5, "rnd"): (111, 131, 209, 354, 912),
    (5, "sg-lb"): (134, 157, 241, 383, 899),
    (5, "sg"): (111, 130, 207, 351, 830),
    (5, "aa"): (97.7, 126, 208, 348, 857),
    (7, "rnd"): (7.012, 9.603, 16.71, 20.2, 29.15, 40.56),
    (7, "sg"): (7.011, 8.81, 14.01, 16.6, 23.38, 32.62),
    (7, "aa"): (6.762, 8.569, 14, 16.66, 23.53, 32.63),
}
DEVIATIONS: dict[tuple[int, str], tuple[float, ...]] = {
    (1, "rnd"): (5.74, 7.87, 12.69, 14.63, 18.97, 23.66, 145),
    (1, "sg"): (5.74, 7.35, 10.44, 12.08, 15.07, 18.7, 110),
    (1, "aa"): (5.74, 7, 10.58, 12.2, 15.59, 18.97, 118),
    (2, "rnd"): (4.69, 5.66, 8.66, 10, 13.04, 16.12, 100),
    (2, "sg"): (4.24, 5.1, 7.68, 8.89, 11.4, 14.14, 88.31),
    (2, "aa"): (4.17, 5.1, 7.75, 8.83, 11.4, 14.14, 86.6),
    (3, "rnd"): (5.1, 6.24, 9.53, 11.13, 14.49, 18.16, 110),
    (3, "sg"): (4.58, 5.66, 8.54, 9.9, 12.65, 15.49, 94),
    (3, "aa"): (4.69, 5.75, 7.75, 9.85, 13, 15.8, 96),
    (4, "rnd-lb"): (800, 806, 927, 3873, 2450),
    (4, "rnd"): (583, 557, 600, 849, 1673),
    (4, "sg-lb"): (800, 806, 905, 1183, 2280),
    (4, "sg"): (574, 548, 600, 825, 2049),
    (4, "aa"): (361, 400, 575, 819, 2280),
    (5, "rnd-lb"): (272, 302, 424, 640, 1612),
    (5, "rnd"): (232, 251, 346, 520, 1183),
    (5, "sg-lb"): (332, 361, 500, 721, 1483),
    (5, "sg"): (232, 249, 346, 510, 1049),
    (5, "aa"): (187, 228, 331, 510, 1225),
    (7, "rnd"): (7.2, 10, 17, 21, 30, 41),
    (7, "sg"): (7.2, 9.2, 14.6, 17, 24, 34),
    (7, "aa"): (7, 8.9, 14.5, 17, 24, 34),
}


class Cell(NamedTuple):
    """A place in one of the tables."""

    table: int
    row: str
    column: int

    @property
    def printed(self) -> float:
        """The mean that the paper has there."""
        return MEANS[self.table, self.row][self.column]

    @property
    def printed_deviation(self) -> float:
        """The standard deviation that the paper has there."""
        return DEVIATIONS[self.table, self.row][self.column]

    @property
    def tolerance(self) -> float:
        """The share by which the paper's own simulation may be off."""
        return 0.02 if self.table in (4, 5) else 0.04 if self.column == len(RATES) - 1 else 0.01

    @property
    def scenario(self) -> Scenario:
        """The farm and its load."""
        large = self.table in (4, 5)
        name = "unobservable-128" if large else "unreliable" if self.table == 7 else "unobservable"
        tables = load_scenario(name).model_dump()
        pace = {"load": LOADS[self.column]} if large else {"load": None, "rate": RATES[self.column]}
        tables["arrivals"] |= pace | {"split": self.table in (2, 3, 5)}
        return load_scenario(tables)

    @property
    def spec(self) -> str:
        """The policy, with the printed parameters."""
        if self.table not in (4, 5):
            x = {1: WHOLE, 7: UNRELIABLE}.get(self.table, SPLIT)[self.row][self.column]
            sample = ",breakdowns=sample" * (self.table == 7)
            return f"aa:c={x}{sample}" if self.row == "aa" else f"{self.row}:p={x}/{1 - x}"
        if self.row == "aa":
            return f"aa:c={WORK[self.table][self.column]}"
        if self.row.endswith("-lb"):
            return f"{self.row[:-3]}:p=balanced,within=rr"
        return f"{self.row}:p={_as_shares(self._weights)},within=rr"

    @property
    def other_reading(self) -> str | None:
        """Another policy that the paper may have run there, if its figures suggest one."""
        if (self.table, self.row) == (7, "aa"):
            return f"aa:c={UNRELIABLE['aa'][self.column]}"
        if self.table not in (4, 5) or self.row not in ("sg", "sg-lb"):
            return None
        if self.row == "sg-lb":
            return "sg:p=balanced"
        return f"sg:p={_as_shares(np.repeat(self._weights, _SERVERS_PER_CLASS))}"

    @property
    def _weights(self) -> list[int]:
        rest = SHARES[self.table][self.column]
        return [max(1000 - sum(rest), 0), *rest]


def _as_shares(weights: ArrayLike) -> str:
    return "/".join(map(str, np.divide(weights, np.sum(weights))))


CELLS = [Cell(*key, column) for key, row in MEANS.items() for column in range(len(row))]
