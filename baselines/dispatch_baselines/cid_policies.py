"""Analysing, making and optimising power-of-d policies from Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from dispatch_baselines.common.baseline import Baseline, Knows
from dispatch_baselines.policies.cid import cid_design
from dispatch_baselines.power_of_d.analysis import Field, MeanField, analyse
from dispatch_baselines.power_of_d.mixes import Assignment, Cid, Mix, Situations
from dispatch_baselines.power_of_d.optimiser import CONTAINS
from dispatch_baselines.power_of_d.queries import best_policy, checked_query
from dispatch_env import NotApplicableError, Query, Scenario, Workload
from dispatch_env.errors import one_of, whole_number
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.scenario.querying import speed_classes


class CidPolicy(Baseline):
    """A querying rule with a class-and-idleness assignment. Its `spec` gives it again.

    Attributes:
        query: The querying rule.
    """

    def __init__(self, name: str, scenario: Scenario, policy: Cid, knows: Knows) -> None:
        super().__init__(
            name, replace(cid_design(scenario, policy), knows=knows), Workload(scenario)
        )
        self.query = policy.query
        self._policy = policy

    def assignment(self, idle: int | None, mix: Mix) -> tuple[float, ...]:
        """Return the probability that each class gets a job. It is a function like a user's own."""
        situation = Situations.of([mix], speed_classes(self._scenario.servers))
        return tuple(self._policy.table_for(situation)[0, -1 if idle is None else idle].tolist())


def mean_field(
    scenario: ScenarioLike, query: Query | Mapping[str, Any], assignment: Assignment | None = None
) -> MeanField:
    """Return the steady state of a ⟨GEN, CID⟩ policy, as the farm grows in the same proportions.

    It covers Poisson arrivals and any sizes, on FCFS, PS and LCFS servers of one core.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        query: A `Query`, or a dict of its fields.
        assignment: Takes the class of the fastest idle server that was queried, or None, and the
            mix: how many of each class were queried. It returns the probability that each class
            gets the job, which is 0 for one that is slower than the idle server. The default takes
            the fastest idle server, or else the fastest.
    """
    scenario = load_scenario(scenario)
    found = analyse(Field.of(scenario), _policy(scenario, query, assignment))
    if scenario.arrivals.is_poisson:
        return found
    return replace(found, notes=(*found.notes, "approximate: it assumes Poisson arrivals."))


def cid_policy(
    scenario: ScenarioLike,
    query: Query | Mapping[str, Any],
    assignment: Assignment | None = None,
    *,
    name: str = "cid",
) -> CidPolicy:
    """Return the policy that `mean_field` analyses for the same arguments. It runs on any farm."""
    scenario = load_scenario(scenario)
    return CidPolicy(name, scenario, _policy(scenario, query, assignment), Knows.NOTHING)


def best_cid_policy(scenario: ScenarioLike, family: str = "gen", *, d: int = 2) -> CidPolicy:
    """Return the policy of a querying family with the least mean-field sojourn time.

    It is the best of several local searches, and never worse than that of a family which this one
    contains. Where it lies in such a family, its `query` has that family's rule.

    Args:
        scenario: As for `mean_field`.
        family: "gen", "ind", "iid", "det", "src" or "sfc"; or "uniform" or "speed", for which only
            the assignment is chosen.
        d: How many servers are queried.

    Raises:
        NotApplicableError: The theory does not cover the farm, or no stable policy was found.
    """
    scenario, d = load_scenario(scenario), whole_number("d", d, 1)
    policy = best_policy(scenario, one_of("family", family, CONTAINS), d)
    if not (found := analyse(Field.of(scenario), policy)).stable:
        raise NotApplicableError(
            f"no {family} policy with d = {d} was found stable. Of the best: {found.notes[0]}"
        )
    return CidPolicy(f"cid:d={d},query={family}", scenario, policy, Knows.POISSON_MODEL)


def _policy(scenario: Scenario, query: object, assignment: Assignment | None) -> Cid:
    policy = Cid.of(checked_query(query), speed_classes(scenario.servers))
    return replace(policy, table=policy.situations.from_function(assignment))
