"""What a policy's set-up function returns, and the `Policy` that is made from it.

A baseline is two functions. Its rule is compiled, and picks a server for each job. Its set-up
function runs once for a scenario, and returns a `PolicyDefinition` with that rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from dispatch_baselines.theory.queues import MOST_TERMS, exact_cost_of, overloaded_server, terms_of
from dispatch_baselines.theory.splits import Split
from dispatch_baselines.theory.value_function import ASSUMES_CONSTANT_RATE
from dispatch_env import NotApplicableError, Query, Scenario, Workload
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Rule
from dispatch_env.information import (
    Needs,
    has_old_view,
    ranks_by_estimates,
    require,
    with_exact_information,
)
from dispatch_env.policy import made_for

_LONGEST_NOTED_SPEC = 300


class FittedOn(Enum):
    """What a policy used of the workload when it was set up. Its results warn of a mismatch."""

    NOTHING = auto()
    SIZES = auto()  # their distribution, or a sample of the jobs
    POISSON_MODEL = auto()  # the sizes, and the rate of arrivals that it takes to be Poisson


@dataclass(frozen=True)
class PolicyDefinition:
    """A rule that was set up for a scenario, and what is known about it. Only `rule` is required.

    Attributes:
        rule: The compiled function that picks a server, with its arrays.
        fitted_on: What the set-up used of the workload.
        notes: Sentences that the policy's results should carry.
        needs: What the rule looks at. It is refused where the dispatcher sees less.
        query: How it draws the servers that it asks, if it asks only some.
        lifts_query: Whether it runs without the scenario's query, as a reference row.
        is_informed: Whether it runs without the scenario's estimates and old view, as such a row.
        overload: A function that says why it is unstable on a scenario, if theory can tell.
        split: The jobs that each server gets, if it is a static policy.
        same_as: If it chose its own parameters, the spec that gives it those without a search.
        tuned_by: How it chose those parameters, if its results are to name them.
        is_on_subfarm: Whether it sees only some of the servers, or sees them in another order.
        built_for: A function of a scenario. The rule is refused on any scenario for which this
            gives another answer than for the one that it was set up for.
    """

    rule: Rule
    fitted_on: FittedOn = FittedOn.NOTHING
    notes: tuple[str, ...] = ()
    needs: Needs = Needs.BACKLOGS
    query: Query | None = None
    lifts_query: bool = False
    is_informed: bool = False
    overload: Callable[[Scenario], str | None] | None = None
    split: Split | None = None
    same_as: str | None = None
    tuned_by: Literal["simulation", "formula"] | None = None
    is_on_subfarm: bool = False
    built_for: Callable[[Scenario], object] | None = None


class Entry(NamedTuple):
    """A policy's line in the catalogue.

    Attributes:
        set_up: Its set-up function.
        is_ordered: Whether it gives each server a role by its place in the farm, as SITA does. It
            then takes the option `order`.
        ties_by_number: Whether it takes the first among idle servers of one speed. Under the
            option `servers`, the cheapest of those is then put first.
        effort: Whether its time for a job is the same on any farm, it scans all servers, or it is
            also tuned by simulation. This decides on which large farms it is no default.
        keeps_to_open: Whether its rule picks only servers that are open, as `is_available` and
            `is_open` tell. Otherwise it is refused where servers are managed.
        corrects: If it can go by sizes, whether it corrects estimates unless the option `correct`
            says otherwise. Its set-up function then gets them as the scenario's sizes.
    """

    set_up: Callable[..., PolicyDefinition]
    is_ordered: bool = False
    ties_by_number: bool = False
    effort: Literal["constant", "scan", "tuned"] = "scan"
    keeps_to_open: bool = False
    corrects: bool | None = None


def unused_note(unused: int, scenario: Scenario) -> tuple[str, ...]:
    """Return the note for a static policy that has chosen to send some servers no jobs."""
    return (f"it leaves {unused} of the {scenario.num_servers} servers unused.",) * bool(unused)


class Baseline(CompiledPolicy):
    """A `PolicyDefinition` as a `Policy`, with its name and the workload that it was set up for."""

    def __init__(
        self,
        name: str,
        definition: PolicyDefinition,
        workload: Workload,
        spec: str | None = None,
        keeps_to_open: bool = False,
    ) -> None:
        super().__init__(name, definition.rule)
        self.spec = definition.same_as or spec
        self.split = definition.split
        self._definition, self._keeps_to_open = definition, keeps_to_open
        self._scenario, self._trace = workload.scenario, workload.trace
        made_for(self, workload)

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit a scenario."""
        if scenario.num_servers != self._scenario.num_servers:
            raise NotApplicableError(
                f"{self.name} was made for {self._scenario.num_servers} servers, and this farm has "
                f"{scenario.num_servers}. Call make_policy with this scenario."
            )
        if scenario.num_managed and not self._keeps_to_open:
            raise NotApplicableError(
                f"{self.name} was not made to keep to the managed servers that are held. "
                "Call make_policy with this scenario."
            )
        if self._definition.is_informed and with_exact_information(scenario) is not scenario:
            raise NotApplicableError(
                f"{self.name} is a reference row, which sees more than this env shows. "
                "Pass it to evaluate, or leave out exact=true."
            )
        require(self.name, self._definition.needs, scenario, self._definition.query)
        built_for, original = self._definition.built_for, self.simulated_scenario(self._scenario)
        if built_for is not None and built_for(scenario) != built_for(original):
            raise NotApplicableError(
                f"{self.name} was made for other kinds of server or job than these. "
                "Call make_policy with this scenario."
            )

    def simulated_scenario(self, scenario: Scenario) -> Scenario:
        """Return the scenario that runs in place of the given one."""
        if self._definition.is_informed:
            scenario = with_exact_information(scenario)
        if not self._definition.lifts_query or scenario.dispatcher.query is None:
            return scenario
        dispatcher = scenario.dispatcher.model_copy(update={"query": None})
        return scenario.model_copy(update={"dispatcher": dispatcher})

    def keeps_to_query(self, scenario: Scenario) -> bool:
        """Return whether it chooses among the servers that an env of a scenario shows."""
        query = scenario.dispatcher.query
        return query is None or (
            query == self._definition.query and not self._definition.is_on_subfarm
        )

    def instability(self, scenario: Scenario) -> str | None:
        """Return why it is unstable on a scenario, if theory says that it is."""
        definition = self._definition
        if scenario.num_managed:  # the autoscaler decides which servers share the jobs
            return None
        if definition.split is not None:
            return overloaded_server(definition.split, scenario)
        return None if definition.overload is None else definition.overload(scenario)

    def exact_cost(self, scenario: Scenario) -> float | None:
        """Return the long-run cost per job on a scenario, if theory gives it exactly."""
        split = self._definition.split
        if split is None or len(set(split)) * terms_of(scenario) > MOST_TERMS:
            return None
        return exact_cost_of(scenario, split)

    def notes(self, workload: Workload) -> list[str]:
        """Return what a reader of its result on a workload should know."""
        scenario, trace = workload.scenario, workload.trace
        notes, fitted_on = list(self._definition.notes), self._definition.fitted_on
        if self._definition.tuned_by:
            is_short = len(self.spec or "") <= _LONGEST_NOTED_SPEC
            told = f" to {self.spec}" if is_short else ", as its spec attribute says"
            notes.insert(0, f"tuned by {self._definition.tuned_by}{told}.")
        if fitted_on is FittedOn.NOTHING:
            return notes
        if fitted_on is FittedOn.POISSON_MODEL:
            if trace is None and scenario.arrivals.varies:
                notes += [ASSUMES_CONSTANT_RATE] * (ASSUMES_CONSTANT_RATE not in notes)
            elif trace is not None or not scenario.arrivals.is_poisson:
                notes.append("approximate: its theory assumes Poisson arrivals.")
            if scenario.has_breakdowns:
                notes.append("approximate: its theory assumes that no server breaks down.")
            notes += _unknown_to_theory(self._definition.needs, self.simulated_scenario(scenario))
        fitted = self._scenario
        if self._definition.is_informed:
            fitted, scenario = map(with_exact_information, (fitted, scenario))
        return notes + notes_on_fit(Workload(fitted, self._trace), Workload(scenario, trace))


def _unknown_to_theory(needs: Needs, scenario: Scenario) -> list[str]:
    assumptions = {
        "the dispatcher knows the sizes": scenario.sees_estimates and Needs.SIZES in needs,
        "the servers rank jobs by their true sizes": ranks_by_estimates(scenario),
        "the view is never old": has_old_view(scenario) and needs & (Needs.QUEUES | Needs.QUERIED),
    }
    return [f"approximate: its theory assumes that {a}." for a in assumptions if assumptions[a]]


def notes_on_fit(fitted_on: Workload, run_on: Workload) -> list[str]:
    """Return a note if a fit was made on the very log that is replayed, or on another workload."""
    if fitted_on.trace is not None and run_on.trace is not None:
        is_same = np.array_equal(fitted_on.trace.sizes, run_on.trace.sizes)
        return ["fitted on the replayed jobs. --fit-span fits it on others."] * is_same
    is_other = fitted_on.trace is not run_on.trace or fitted_on.scenario != run_on.scenario
    return ["fitted on another workload than this one."] * is_other
