"""The `dispatch-env` command, which parses its flags, calls the library and prints.

The names in `__all__` other than `main` are from `dispatch_experiments`, and are here for programs
that import them from this package. The library is imported when one of them is first used, so that
the command listens for Ctrl-C from its start.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dispatch_experiments import *

__all__ = [
    "class_figure",
    "comparison_figure",
    "cost_figure",
    "decision_figure",
    "energy_figure",
    "experiment_names",
    "learning_figure",
    "main",
    "make_leaderboard",
    "reproduce",
    "save_comparison",
    "save_records",
    "save_trace_report",
    "server_time_figure",
    "sweep",
    "sweep_training",
    "tail_figure",
    "trace_figure",
    "value_figure",
]


def main() -> None:
    """Run the `dispatch-env` command with the arguments in `sys.argv`.

    Raises:
        SystemExit: Always. Its status is 0 for success, 1 if memory ran out, 2 for bad input and
            130 after Ctrl-C.

    Example:
        >>> import contextlib
        >>> from unittest import mock
        >>> from dispatch_cli import main
        >>> arguments = ["dispatch-env", "--version"]
        >>> with mock.patch("sys.argv", arguments), contextlib.suppress(SystemExit):
        ...     main()
        dispatch-env 0...
    """
    from dispatch_cli.interrupts import ending_promptly

    with ending_promptly():
        from dispatch_cli.app import run

        run()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or else a misspelt name would pass the check

    def __getattr__(name: str) -> object:
        if name in __all__:
            return getattr(importlib.import_module("dispatch_experiments"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
