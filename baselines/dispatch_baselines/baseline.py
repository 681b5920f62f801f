"""A baseline: a rule that was set up for a scenario, and what its results should say."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dispatch_env import Exponential, NotApplicableError, Scenario, Trace
from dispatch_env.engine.rules import Rule
from dispatch_env.policy import CompiledPolicy


class Knows(Enum):
    """How much of the workload a policy was set up with."""

    NOTHING = auto()
    SIZES = auto()  # their distribution
    POISSON_MODEL = auto()  # the sizes, and the rate of arrivals that it takes to be Poisson


@dataclass(frozen=True)
class Design:
    """What a policy's set-up function returns."""

    rule: Rule
    knows: Knows = Knows.NOTHING
    notes: tuple[str, ...] = ()


class Baseline(CompiledPolicy):
    """A design under its name, with the workload that it was made for."""

    def __init__(self, name: str, design: Design, scenario: Scenario, trace: Trace | None) -> None:
        self.name = name
        self._design = design
        self._scenario = scenario
        self._trace = trace

    def _rule(self, scenario: Scenario) -> Rule:
        if scenario.num_servers != self._scenario.num_servers:
            raise NotApplicableError(
                f"{self.name} was made for {self._scenario.num_servers} servers, and this farm has "
                f"{scenario.num_servers}. Call make_policy with this scenario."
            )
        return self._design.rule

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
