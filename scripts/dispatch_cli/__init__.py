"""The `dispatch-env` command, and its reports. The names in `__all__` are the public interface.

The library takes a second to import, so it is imported only when a command runs.
"""

from dispatch_cli.app import main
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
