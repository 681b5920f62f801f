"""Policies that are compiled rules, as the baselines, the agents and the optimum are."""

import functools
from collections.abc import Callable
from dataclasses import replace

from dispatch_env.engine.compiling.record import Array
from dispatch_env.engine.rules import Rule
from dispatch_env.engine.simulation import Simulation
from dispatch_env.envs.episodes import Episodes
from dispatch_env.errors import NotApplicableError
from dispatch_env.policy import Policy
from dispatch_env.scenario.model import Scenario
from dispatch_env.workload import Workload


class CompiledPolicy(Policy):
    """A policy that is a compiled rule, and so runs inside the engine's own loop.

    This class and the methods that it adds are for the project's own packages. They may change.
    """

    def __init__(self, name: str, rule: Rule) -> None:
        self.name = name
        self._rule = rule
        self._last_checked: Scenario | None = None

    def check(self, workload: Workload) -> None:
        """Raise a `NotApplicableError` if the policy cannot run on a workload."""
        self.rule_for(self.simulated_scenario(workload.scenario))

    def check_rule(self, scenario: Scenario) -> None:
        """Raise an `InputError` if the rule does not fit the scenario that is simulated."""

    def rule_for(self, scenario: Scenario) -> Rule:
        """Return the rule, having checked that it fits the scenario that is simulated."""
        if scenario is not self._last_checked:  # `act` asks at every step
            self.check_rule(scenario)
            self._last_checked = scenario
        return self._rule

    def simulated_scenario(self, scenario: Scenario) -> Scenario:
        """Return the scenario to simulate. Only a reference system runs another than the user's."""
        return scenario

    def keeps_to_query(self, scenario: Scenario) -> bool:
        """Return whether the rule chooses among the servers that an env of a scenario shows."""
        return True

    def fingerprint(self, scenario: Scenario) -> list[Array] | None:
        """Return the arrays that tell this policy from any other, unless it holds a user's code."""
        rule = self.rule_for(self.simulated_scenario(scenario))
        return [*rule.arrays, rule.table] if rule.choose.is_shipped else None

    def _runs_on(self, workload: Workload) -> Workload:
        return simulated_workload(self, workload)

    def _actions(self, episodes: Episodes) -> Array:
        if not self.keeps_to_query(episodes.simulation.scenario):
            raise NotApplicableError(
                f"{self.name} does not choose among the servers of this env's query, and an action "
                "does. Use a policy such as sed:d=2 with the scenario's d, or pass it to evaluate."
            )
        return episodes.actions_for(self._servers(episodes.simulation))

    def _servers(self, simulation: Simulation) -> Array:
        return simulation.decide(self.name, self.rule_for(simulation.scenario))

    def _chooser(self, simulation: Simulation) -> Callable[[], Array]:
        return functools.partial(self._servers, simulation)


def simulated_workload(policy: Policy, workload: Workload) -> Workload:
    """Return the workload itself, or the one that a reference system runs in its place."""
    if isinstance(policy, CompiledPolicy):
        scenario = policy.simulated_scenario(workload.scenario)
        return workload if scenario is workload.scenario else replace(workload, scenario=scenario)
    return workload
