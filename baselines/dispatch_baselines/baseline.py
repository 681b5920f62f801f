"""A baseline: a rule that was set up for a scenario, and what its results should say."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dispatch_baselines.theory.queues import exact_cost_of
from dispatch_baselines.theory.splits import Split
from dispatch_env import Exponential, NotApplicableError, Scenario, Trace
from dispatch_env.engine.rules import Rule
from dispatch_env.policy import CompiledPolicy, require_sizes


class Knows(Enum):
    """How much of the workload a policy was set up with."""

    NOTHING = auto()
    SIZES = auto()  # their distribution, or a sample of the jobs
    POISSON_MODEL = auto()  # the sizes, and the rate of arrivals that it takes to be Poisson


@dataclass(frozen=True)
class Design:
    """What a policy's set-up function returns.

    Attributes:
        rule: What decides.
        knows: What it was set up with.
        notes: What its results should say.
        needs_sizes: Whether it looks at sizes or backlogs.
        split: What each server gets, if it is a static policy.
        same_as: For a policy that chose its own parameters, the spec that gives it those at once.
        built_for: Maps a scenario to what must be the same in any other that the rule runs on.
    """

    rule: Rule
    knows: Knows = Knows.NOTHING
    notes: tuple[str, ...] = ()
    needs_sizes: bool = True
    split: Split | None = None
    same_as: str | None = None
    built_for: Callable[[Scenario], object] | None = None


class Baseline(CompiledPolicy):
    """A design under its name, with the workload that it was made for."""

    def __init__(
        self,
        name: str,
        design: Design,
        scenario: Scenario,
        trace: Trace | None,
        spec: str | None = None,
    ) -> None:
        super().__init__(name, design.rule)
        self.spec = design.same_as or spec
        self._design = design
        self._scenario = scenario
        self._trace = trace

    def _check(self, scenario: Scenario) -> None:
        if scenario.num_servers != self._scenario.num_servers:
            raise NotApplicableError(
                f"{self.name} was made for {self._scenario.num_servers} servers, and this farm has "
                f"{scenario.num_servers}. Call make_policy with this scenario."
            )
        if self._design.needs_sizes:
            require_sizes(self.name, scenario)
        built_for = self._design.built_for
        if built_for is not None and built_for(scenario) != built_for(self._scenario):
            raise NotApplicableError(
                f"{self.name} was made for other kinds of server or job than these. "
                "Call make_policy with this scenario."
            )

    def _exact_cost(self, scenario: Scenario) -> float | None:
        return None if self._design.split is None else exact_cost_of(scenario, self._design.split)

    def _notes(self, scenario: Scenario, trace: Trace | None) -> list[str]:
        notes, knows = list(self._design.notes), self._design.knows
        if knows is Knows.NOTHING:
            return notes
        poisson = trace is None and isinstance(scenario.arrivals.gaps, Exponential)
        if knows is Knows.POISSON_MODEL and not poisson:
            notes.append("approximate: its theory assumes Poisson arrivals.")
        if trace is not None and self._trace is not None:
            if np.array_equal(trace.sizes, self._trace.sizes):
                notes.append("fitted on the replayed jobs. --fit-span fits it on others.")
        elif trace is not self._trace or scenario != self._scenario:
            notes.append("fitted on another workload than this one.")
        return notes
