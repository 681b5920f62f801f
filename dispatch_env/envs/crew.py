"""Threads that each take a share of a step. The compiled step releases the GIL."""

import os
import queue
import threading
import weakref
from collections.abc import Callable, Sequence
from typing import Any

Task = Callable[[], int]
_Line = queue.SimpleQueue[Any]


class Crew:
    """The calling thread and some helpers, which end with this object.

    An executor's futures would take a tenth of a large step. A copy, or a forked process, starts
    helpers of its own.
    """

    def __init__(self) -> None:
        self._lines: list[tuple[_Line, _Line]] = []
        self._process = os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        return Crew, ()

    def run(self, tasks: Sequence[Task]) -> list[int]:
        """Run each task on its own thread, and return their answers."""
        if self._process != os.getpid():
            self._lines, self._process = [], os.getpid()
        while len(self._lines) < len(tasks) - 1:
            self._hire()
        for (orders, _), task in zip(self._lines, tasks[1:], strict=True):
            orders.put(task)
        try:
            answers = [tasks[0]()] + [reports.get() for _, reports in self._lines]
        except BaseException:  # such as Ctrl-C, after which a late report must not be misread
            self._dismiss()
            raise
        for answer in answers:
            if isinstance(answer, BaseException):
                raise answer
        return answers

    def _hire(self) -> None:
        orders, reports = _Line(), _Line()
        threading.Thread(target=_serve, args=(orders, reports), daemon=True).start()
        weakref.finalize(self, orders.put, None)
        self._lines.append((orders, reports))

    def _dismiss(self) -> None:
        lines, self._lines = self._lines, []
        for orders, _ in lines:
            orders.put(None)
        for _, reports in lines:
            while reports.get() is not None:
                pass


def _serve(orders: _Line, reports: _Line) -> None:
    while (task := orders.get()) is not None:
        try:
            reports.put(task())
        except Exception as error:
            reports.put(error)
    reports.put(None)
