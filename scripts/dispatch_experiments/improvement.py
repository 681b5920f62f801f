"""The folder of `dispatch-env improve`: an improved policy, and pictures that belong to it."""

import json
import os
from pathlib import Path

from dispatch_agents.loading import is_saved, load_policy
from dispatch_baselines import ImprovedPolicy, improve
from dispatch_baselines.numerical_iteration.policy import MANIFEST, check_destination
from dispatch_env import Policy, Workload
from dispatch_env.common.cleanup import undoing
from dispatch_env.common.files import Destination, read_text
from dispatch_env.evaluation.progress import OnProgress
from dispatch_experiments.files import write_files
from dispatch_experiments.pictures.improvement import rounds_figure
from dispatch_experiments.pictures.policies import decision_figure

_ROUNDS, _DECISIONS = "rounds.png", "decisions.png"
_MOST_CLASSES = 8  # in a decision map, which has a row for each


class Improvement:
    """One run of policy iteration from a spec into a folder. Making one checks the folder."""

    def __init__(
        self, workload: Workload, spec: str, out: str | os.PathLike[str], overwrite: bool
    ) -> None:
        scenario = workload.scenario
        self._workload, self._folder, self._overwrite = workload, Path(out), overwrite
        self._has_map = scenario.num_servers == 2 and len(scenario.jobs) <= _MOST_CLASSES
        check_destination(out, overwrite)
        Destination(out, [_ROUNDS, _DECISIONS] if self._has_map else [_ROUNDS], overwrite)
        self._earlier = self._stamp()
        # A baseline stays a spec, so that `improve` can refuse a farm before the baseline is tuned.
        self._start: Policy | str = spec
        if is_saved(spec):
            self._start = load_policy(spec, scenario, trace=workload.trace)

    def improve(
        self, rounds: int, step: float | None, jobs: int | None, seed: int, on_progress: OnProgress
    ) -> ImprovedPolicy:
        """Do the rounds, and save each. The arguments are those of `dispatch_baselines.improve`."""

        def tell(done: float, words: str) -> None:
            self._remove_stale_pictures()  # a run that is killed gets no later chance
            on_progress(done, words)

        with undoing(self._remove_stale_pictures):
            return improve(
                self._workload.scenario,
                self._start,
                rounds,
                trace=self._workload.trace,
                out=self._folder,
                step=step,
                jobs=jobs,
                seed=seed,
                overwrite=self._overwrite,
                on_progress=tell,
            )

    def save_pictures(self, improved: ImprovedPolicy) -> list[str]:
        """Draw the cost by round and, for two servers, the decisions. Return the files' paths."""
        scenario, trace = self._workload.scenario, self._workload.trace
        pictures = {_ROUNDS: rounds_figure(improved)}
        if self._has_map:
            fitted = None if trace is None else trace.span(0, 0.5)  # as `improve` tunes a baseline
            rounds = map(improved.after, range(1, len(improved.rounds)))
            pictures[_DECISIONS] = decision_figure(scenario, [self._start, *rounds], trace=fitted)
        return write_files(self._folder, pictures, self._overwrite)

    def saved_rounds(self) -> int:
        """Return how many rounds this run has saved so far."""
        if self._stamp() in (None, self._earlier):
            return 0
        return len(json.loads(read_text(self._folder / MANIFEST))["report"]["rounds"]) - 1

    def _remove_stale_pictures(self) -> None:
        """Remove the pictures of an earlier run's policy, once this run has replaced it."""
        if self._earlier is not None and self._stamp() != self._earlier:
            for path in (self._folder / _ROUNDS, self._folder / _DECISIONS):
                if path.is_file():
                    path.unlink()

    def _stamp(self) -> tuple[int, int] | None:
        """Return something that changes whenever a policy is saved in the folder."""
        try:
            status = (self._folder / MANIFEST).stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns
