"""The `dispatch-env` command, and its reports. The names in `__all__` are the public interface.

Each is imported when it is first used, so that the command listens for Ctrl-C from its start.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dispatch_cli.leaderboard import make_leaderboard
    from dispatch_cli.papers.interface import experiment_names, reproduce
    from dispatch_cli.pictures.breakdown import class_figure, server_time_figure
    from dispatch_cli.pictures.comparison import comparison_figure
    from dispatch_cli.pictures.curves import cost_figure, energy_figure
    from dispatch_cli.pictures.learning import learning_figure
    from dispatch_cli.pictures.policies import decision_figure, tail_figure, value_figure
    from dispatch_cli.pictures.trace import trace_figure
    from dispatch_cli.saving import save_comparison, save_records
    from dispatch_cli.sweeps.interface import sweep, sweep_training
    from dispatch_cli.trace_report import save_trace_report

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

_HOMES = {
    "leaderboard": ("make_leaderboard",),
    "papers.interface": ("experiment_names", "reproduce"),
    "pictures.breakdown": ("class_figure", "server_time_figure"),
    "pictures.comparison": ("comparison_figure",),
    "pictures.curves": ("cost_figure", "energy_figure"),
    "pictures.learning": ("learning_figure",),
    "pictures.policies": ("decision_figure", "tail_figure", "value_figure"),
    "pictures.trace": ("trace_figure",),
    "saving": ("save_comparison", "save_records"),
    "sweeps.interface": ("sweep", "sweep_training"),
    "trace_report": ("save_trace_report",),
}


def main() -> None:
    """Run the command line."""
    from dispatch_cli.interrupts import ending_promptly

    with ending_promptly():
        from dispatch_cli.app import run

        run()


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


if not TYPE_CHECKING:  # or else a misspelt name would pass the check

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
