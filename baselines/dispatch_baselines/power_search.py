"""Which servers should switch off when empty, and which should stay on."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from dispatch_baselines.catalogue import make_policy
from dispatch_env import Policy, Result, Scenario, evaluate, load_scenario
from dispatch_env.evaluation.ranking import paired_with
from dispatch_env.scenario.loading import ScenarioLike

_POWERS = ("instant-off", "never-off")
_LARGEST_FULL_SEARCH = 6


@dataclass(frozen=True)
class PowerChoice:
    """One way to set every server's power, and how it did.

    Attributes:
        power: "instant-off" or "never-off" for each server.
        scenario: The scenario with those settings.
        result: The policy's result there, with its paired `difference` from the best choice.
    """

    power: tuple[str, ...]
    scenario: Scenario
    result: Result


def search_power(
    scenario: ScenarioLike,
    policy: str | Callable[[Scenario], Policy],
    *,
    jobs: int | None = None,
    seed: int = 0,
) -> list[PowerChoice]:
    """Try instant-off and never-off at each server under a policy. Return the choices, best first.

    Up to six servers it tries every combination. Beyond, it starts from all off and from all on,
    and changes one server at a time for as long as that helps. All face the same jobs. The best
    one's cost is the least of many, so evaluate it with another seed before you report it.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. Its own `power` and `idle_timeout`
            settings are ignored.
        policy: A spec, or a function that makes a policy for a scenario. It is set up anew for each
            choice.
        jobs: As for `evaluate`.
        seed: As for `evaluate`.
    """
    scenario = load_scenario(scenario)
    servers = [kind for kind in scenario.servers for _ in range(kind.count)]
    tried: dict[tuple[str, ...], PowerChoice] = {}

    def rank(power: tuple[str, ...]) -> tuple[bool, float]:
        if power not in tried:
            tables = tuple(
                server.model_copy(update={"count": 1, "power": each, "idle_timeout": 0.0})
                for server, each in zip(servers, power, strict=True)
            )
            farm = scenario.model_copy(update={"servers": tables})
            made = policy(farm) if callable(policy) else make_policy(policy, farm)
            tried[power] = PowerChoice(power, farm, evaluate(farm, made, jobs=jobs, seed=seed))
        return not tried[power].result.stable, tried[power].result.cost_per_job

    if len(servers) <= _LARGEST_FULL_SEARCH:
        choices = sorted(itertools.product(_POWERS, repeat=len(servers)), key=rank)
    else:
        for each in _POWERS:
            _descend((each,) * len(servers), rank)
        choices = sorted(tried, key=rank)
    best = tried[choices[0]].result
    return [PowerChoice(p, tried[p].scenario, paired_with(best, tried[p].result)) for p in choices]


def _descend(power: tuple[str, ...], rank: Callable[[tuple[str, ...]], tuple[bool, float]]) -> None:
    start = None
    while power != start:
        start = power
        for server in range(len(power)):
            other = _POWERS[power[server] == _POWERS[0]]
            power = min(power, (*power[:server], other, *power[server + 1 :]), key=rank)
