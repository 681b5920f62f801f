"""Keeping count of the rows that are left out."""

from typing import NamedTuple

import numpy as np


class Omission(NamedTuple):
    """Rows that were left out for one reason: how many, and the line of the first."""

    rows: int
    first_line: int


class Selection:
    """Which rows are still jobs. Each that is not counts once, for the first reason.

    Attributes:
        lines: Each row's line.
        kept: Which rows are jobs.
        skipped: By reason, the rows that stand for a job which cannot be used.
        passed_over: By kind, the rows that stand for no job of their own, such as a job's steps.
    """

    def __init__(self, lines: np.ndarray) -> None:
        self.lines, self.kept = lines, np.ones(len(lines), bool)
        self.skipped: dict[str, Omission] = {}
        self.passed_over: dict[str, Omission] = {}

    def skip(self, reason: str, rows: np.ndarray) -> None:
        """Leave out jobs that cannot be used."""
        self._leave_out(self.skipped, reason, rows)

    def pass_over(self, kind: str, rows: np.ndarray) -> None:
        """Leave out rows that are no jobs of their own."""
        self._leave_out(self.passed_over, kind, rows)

    def _leave_out(self, omissions: dict[str, Omission], reason: str, rows: np.ndarray) -> None:
        if len(lines := self.lines[rows & self.kept]):
            count, first = omissions.get(reason, Omission(0, int(lines[0])))
            omissions[reason] = Omission(count + len(lines), min(first, int(lines[0])))
            self.kept = self.kept & ~rows
