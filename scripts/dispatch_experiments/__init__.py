"""Sweeps, pictures, the papers' experiments, the leaderboard, scores, and the saving of results.

The names in `__all__` are the public interface. Matplotlib is imported when a picture is drawn.
"""

from dispatch_experiments.autoscaling import tradeoff_figure
from dispatch_experiments.comparison import sweep
from dispatch_experiments.job_records import save_records
from dispatch_experiments.leaderboard import make_leaderboard
from dispatch_experiments.papers.reproduction import experiment_names, reproduce
from dispatch_experiments.pictures.by_class_and_server import class_figure, server_time_figure
from dispatch_experiments.pictures.comparison import comparison_figure
from dispatch_experiments.pictures.curves import cost_figure, energy_figure
from dispatch_experiments.pictures.improvement import disagreement_figure, rounds_figure
from dispatch_experiments.pictures.learning import learning_figure
from dispatch_experiments.pictures.policies import decision_figure, tail_figure, value_figure
from dispatch_experiments.pictures.timeline import timeline_figure
from dispatch_experiments.pictures.trace import trace_figure
from dispatch_experiments.saving import save_comparison
from dispatch_experiments.score.picture import score_figure
from dispatch_experiments.score.scoring import score_policy
from dispatch_experiments.trace_report import save_trace_report
from dispatch_experiments.training import sweep_training

__all__ = [
    "class_figure",
    "comparison_figure",
    "cost_figure",
    "decision_figure",
    "disagreement_figure",
    "energy_figure",
    "experiment_names",
    "learning_figure",
    "make_leaderboard",
    "reproduce",
    "rounds_figure",
    "save_comparison",
    "save_records",
    "save_trace_report",
    "score_figure",
    "score_policy",
    "server_time_figure",
    "sweep",
    "sweep_training",
    "tail_figure",
    "timeline_figure",
    "trace_figure",
    "tradeoff_figure",
    "value_figure",
]
