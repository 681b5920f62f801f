"""The `dispatch-env` command, and its reports. The names in `__all__` are the public interface.

The library takes a second to import, so it is imported only when a command runs.
"""

from dispatch_cli.app import main
from dispatch_cli.figure import comparison_figure
from dispatch_cli.leaderboard import make_leaderboard
from dispatch_cli.saving import save_comparison, save_records
from dispatch_cli.trace_picture import trace_figure
from dispatch_cli.trace_report import save_trace_report

__all__ = [
    "comparison_figure",
    "main",
    "make_leaderboard",
    "save_comparison",
    "save_records",
    "save_trace_report",
    "trace_figure",
]
