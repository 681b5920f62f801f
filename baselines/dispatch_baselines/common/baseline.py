"""A baseline: a rule that was set up for a scenario, and what its results should say."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal

import numpy as np

from dispatch_baselines.theory.overload import overloaded_server
from dispatch_baselines.theory.queues import MOST_TERMS, exact_cost_of, terms_of
from dispatch_baselines.theory.splits import Split
from dispatch_env import NotApplicableError, Query, Scenario, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Rule
from dispatch_env.information import Needs, require

_LONGEST_NOTED_SPEC = 300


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
        needs: What it looks at.
        query: The servers that it asks, if it asks only some.
        lifts_query: Whether it runs without a scenario's query, as a reference.
        overload: Says why it is unstable on a scenario, if theory can tell.
        split: What each server gets, if it is a static policy.
        same_as: For a policy that chose its own parameters, the spec that gives it those at once.
        tuned_by: How it chose those, if its results are to name them.
        is_on_subfarm: Whether it sees only some of the servers, or sees them in another order.
        built_for: Maps a scenario to what must be the same in any other that the rule runs on.
    """

    rule: Rule
    knows: Knows = Knows.NOTHING
    notes: tuple[str, ...] = ()
    needs: Needs = Needs.BACKLOGS
    query: Query | None = None
    lifts_query: bool = False
    overload: Callable[[Scenario], str | None] | None = None
    split: Split | None = None
    same_as: str | None = None
    tuned_by: Literal["simulation", "formula"] | None = None
    is_on_subfarm: bool = False
    built_for: Callable[[Scenario], object] | None = None


def unused_note(unused: int, scenario: Scenario) -> tuple[str, ...]:
    """Return the note for a static policy that has chosen to send some servers no jobs."""
    return (f"it leaves {unused} of the {scenario.num_servers} servers unused.",) * bool(unused)


class Baseline(CompiledPolicy):
    """A design under its name, with the workload that it was made for."""

    def __init__(
        self,
        name: str,
        design: Design,
        workload: Workload,
        spec: str | None = None,
    ) -> None:
        super().__init__(name, design.rule)
        self.spec = design.same_as or spec
        self._design = design
        self._scenario, self._trace = workload.scenario, workload.trace

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        if scenario.num_servers != self._scenario.num_servers:
            raise NotApplicableError(
                f"{self.name} was made for {self._scenario.num_servers} servers, and this farm has "
                f"{scenario.num_servers}. Call make_policy with this scenario."
            )
        require(self.name, self._design.needs, scenario, self._design.query)
        built_for = self._design.built_for
        if built_for is not None and built_for(scenario) != built_for(self._scenario):
            raise NotApplicableError(
                f"{self.name} was made for other kinds of server or job than these. "
                "Call make_policy with this scenario."
            )

    def simulated_scenario(self, scenario: Scenario) -> Scenario:
        """Return the scenario that runs in place of the given one."""
        if not self._design.lifts_query or scenario.dispatcher.query is None:
            return scenario
        dispatcher = scenario.dispatcher.model_copy(update={"query": None})
        return scenario.model_copy(update={"dispatcher": dispatcher})

    def keeps_to_query(self, scenario: Scenario) -> bool:
        """Return whether it chooses among the servers that an env of a scenario shows."""
        query = scenario.dispatcher.query
        return query is None or (query == self._design.query and not self._design.is_on_subfarm)

    def instability(self, scenario: Scenario) -> str | None:
        """Return why it is unstable on a scenario, if theory says that it is."""
        design = self._design
        if design.split is not None:
            return overloaded_server(design.split, scenario)
        return None if design.overload is None else design.overload(scenario)

    def exact_cost(self, scenario: Scenario) -> float | None:
        """Return the long-run cost per job on a scenario, if theory gives it exactly."""
        split = self._design.split
        if split is None or len(set(split)) * terms_of(scenario) > MOST_TERMS:
            return None
        return exact_cost_of(scenario, split)

    def notes(self, workload: Workload) -> list[str]:
        """Return what a reader of its result on a workload should know."""
        scenario, trace = workload.scenario, workload.trace
        notes, knows = list(self._design.notes), self._design.knows
        if self._design.tuned_by:
            is_short = len(self.spec or "") <= _LONGEST_NOTED_SPEC
            told = f" to {self.spec}" if is_short else ", as its spec attribute says"
            notes.insert(0, f"tuned by {self._design.tuned_by}{told}.")
        if knows is Knows.NOTHING:
            return notes
        if knows is Knows.POISSON_MODEL:
            if trace is not None or not scenario.arrivals.is_poisson:
                notes.append("approximate: its theory assumes Poisson arrivals.")
            if scenario.has_breakdowns:
                notes.append("approximate: its theory assumes that no server breaks down.")
        if trace is not None and self._trace is not None:
            if np.array_equal(trace.sizes, self._trace.sizes):
                notes.append("fitted on the replayed jobs. --fit-span fits it on others.")
        elif trace is not self._trace or scenario != self._scenario:
            notes.append("fitted on another workload than this one.")
        return notes
