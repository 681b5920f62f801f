"""Reference systems: the same jobs on one merged server, which shows what dispatching itself costs.

They are no policies, but specs name them and comparisons list them. Each is a function from a
scenario to that one server.
"""

from collections.abc import Callable
from typing import Any, Literal

from dispatch_baselines.policies.static.rnd import rnd
from dispatch_baselines.theory.queues import exact_cost_of
from dispatch_baselines.theory.splits import Substream
from dispatch_env import Dispatcher, InputError, NotApplicableError, Scenario, Server
from dispatch_env.compiled_policy import CompiledPolicy
from dispatch_env.engine.api import Rule
from dispatch_env.scenario.servers import BY_SIZE, DisciplineName
from dispatch_env.user_models.faults import about

_SUMMED = ("running_cost", "idle_cost", "off_cost", "switch_cost", "dedicated_rate")
_SHARED = ("discipline", "setup", "power", "idle_timeout", "backlog_cost", "squared_backlog_cost")
_IN_A_SHARED_QUEUE = {"count", "speed", "cores", "discipline", "ranks_by", "power"}


class _SharedQueue(Server):
    """One queue for cores of any speeds. The job of the lowest rank gets the fastest."""

    speeds: tuple[float, ...]

    @property
    def core_speeds(self) -> tuple[float, ...]:
        return self.speeds if len(set(self.speeds)) > 1 else ()


class Reference(CompiledPolicy):
    """A farm merged into one server, which `evaluate` runs in place of the farm."""

    def __init__(self, name: str, merge: Callable[[Scenario], Server]) -> None:
        self.name = self.spec = name
        self._merge = merge

    def act(self, env: Any) -> Any:
        """Refuse: there is nothing to decide."""
        raise InputError(f"{self.name} is a reference system, not a policy. Pass it to evaluate.")

    def decide(self, **state: Any) -> Any:
        """Refuse, as `act` does."""
        return self.act(None)

    def simulated_scenario(self, scenario: Scenario) -> Scenario:
        """Return the scenario that runs in place of the given one."""
        with about(self.name):
            server = self._merge(scenario)
        return scenario.model_copy(update={"servers": (server,), "dispatcher": Dispatcher()})

    def rule_for(self, scenario: Scenario) -> Rule:
        """Return the rule that sends every job to the one server."""
        return rnd(scenario).rule

    def exact_cost(self, scenario: Scenario) -> float | None:
        """Return the long-run cost per job on a scenario, if theory gives it exactly."""
        if scenario.servers[0].core_speeds:
            return None
        return exact_cost_of(scenario, [(Substream(),)])


def pooled(scenario: Scenario, *, discipline: Literal[DisciplineName, "same"] = "same") -> Server:
    """Reference: one server with the whole farm's speed, and its discipline or discipline=srpt.

    It sums speeds, capacities and cost rates, and keeps the settings on which all servers agree.
    """
    if scenario.num_managed:
        raise NotApplicableError("one server cannot be scaled as managed ones are. Leave it out.")
    changes = {} if discipline == "same" else {"discipline": discipline}
    kinds = [(each.count, each.canonical.model_copy(update=changes)) for each in scenario.servers]
    settings: dict[str, Any] = {"speed": scenario.total_speed}
    for setting in _SHARED:
        if len({getattr(kind, setting) for _, kind in kinds}) > 1:
            cure = (
                "Name one: pooled:discipline=fcfs." if setting == "discipline" else "Leave it out."
            )
            raise NotApplicableError(
                f"the servers differ in {setting}, so no one server is their sum. {cure}"
            )
        settings[setting] = getattr(kinds[0][1], setting)
    if settings["discipline"] in BY_SIZE and all(k.ranks_by == "estimates" for _, k in kinds):
        settings["ranks_by"] = "estimates"
    if any(kind.size_factor != 1 for _, kind in kinds):
        raise NotApplicableError(
            "sizes depend on the server, so there is no one sum. Leave it out."
        )
    if scenario.has_breakdowns:
        raise NotApplicableError("servers break down apart, so there is no one sum. Leave it out.")
    for setting in _SUMMED:
        settings[setting] = sum(count * getattr(kind, setting) for count, kind in kinds)
    if all(kind.capacity for _, kind in kinds):
        settings["capacity"] = sum(count * (kind.capacity or 0) for count, kind in kinds)
    return Server.model_construct(**settings)


def shared_srpt(scenario: Scenario) -> Server:
    """Reference: one SRPT queue for all servers, with the shortest job on the fastest."""
    if scenario.num_managed:
        raise NotApplicableError("a shared queue cannot be scaled as servers are. Leave it out.")
    usual = Server().canonical
    for kind in scenario.servers:
        for setting in sorted(Server.model_fields.keys() - _IN_A_SHARED_QUEUE):
            if getattr(kind.canonical, setting) != getattr(usual, setting):
                raise NotApplicableError(
                    f"a shared queue has no counterpart of the servers' {setting}. Leave it out."
                )
    speeds = [kind.speed for kind in scenario.servers for _ in range(kind.count * kind.cores)]
    relative = tuple(sorted((speed / max(speeds) for speed in speeds), reverse=True))
    return _SharedQueue.model_construct(
        speed=max(speeds), cores=len(speeds), discipline="srpt", speeds=relative
    )


REFERENCES: dict[str, Callable[..., Server]] = {"pooled": pooled, "shared-srpt": shared_srpt}
