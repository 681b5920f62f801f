"""Searching for the servers that should switch off when empty, and those that should stay on."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

from dispatch_baselines.factory import make_policy
from dispatch_baselines.tuning.trials import Rank, rank_of
from dispatch_env import NotApplicableError, Policy, Result, Scenario, evaluate, load_scenario
from dispatch_env.evaluation.ranking import paired_with
from dispatch_env.scenario.loading import ScenarioLike

_POWERS = ("instant-off", "never-off")
_LARGEST_FULL_SEARCH = 6


@dataclass(frozen=True)
class PowerChoice:
    """One way to set every server's `power`, and how it did. `search_power` returns a list of them.

    Attributes:
        power: "instant-off" or "never-off" for each server.
        scenario: The scenario with those settings.
        result: The policy's result there, with its paired `difference` from the best choice.

    Example:
        >>> from dispatch_baselines import search_power
        >>> farm = {
        ...     "arrivals": {"load": 0.5},
        ...     "jobs": [{"size": {"dist": "exponential"}}],
        ...     "servers": [{"count": 1, "setup": 2.0, "running_cost": 50.0}],
        ... }
        >>> best, other = search_power(farm, "lwl", jobs=2000)
        >>> best.power, other.power, other.result.difference > 0
        (('instant-off',), ('never-off',), True)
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
    """Try "instant-off" and "never-off" at each server, and return the choices, the best first.

    Up to six servers it tries every combination. Beyond, it starts from all off and from all on,
    and changes one server at a time for as long as that helps. All face the same jobs. The best
    one's cost is the least of many, so evaluate it with another seed before you report it.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. Its own `power` and `idle_timeout`
            settings are ignored.
        policy: The dispatching policy: a spec, or a function that makes a policy for a scenario.
            It is set up anew for each choice.
        jobs: How many jobs each choice is simulated on, as for `evaluate`.
        seed: Picks those jobs.

    Example:
        >>> from dispatch_baselines import search_power
        >>> farm = {
        ...     "arrivals": {"load": 0.5},
        ...     "jobs": [{"size": {"dist": "exponential"}}],
        ...     "servers": [{"count": 2, "setup": 2.0}],
        ... }
        >>> search_power(farm, "lwl", jobs=2000)[0].power  # staying on costs nothing here
        ('never-off', 'never-off')
    """
    scenario = load_scenario(scenario)
    if scenario.num_managed:
        raise NotApplicableError(
            "an autoscaler switches managed servers on and off, so there is no setting to search "
            "for. Compare autoscalers instead, with compare."
        )
    servers = [kind for kind in scenario.servers for _ in range(kind.count)]
    tried: dict[tuple[str, ...], PowerChoice] = {}

    def rank(power: tuple[str, ...]) -> Rank:
        if power not in tried:
            tables = tuple(
                server.model_copy(update={"count": 1, "power": each, "idle_timeout": 0.0})
                for server, each in zip(servers, power, strict=True)
            )
            farm = scenario.model_copy(update={"servers": tables})
            made = policy(farm) if callable(policy) else make_policy(policy, farm)
            tried[power] = PowerChoice(power, farm, evaluate(farm, made, jobs=jobs, seed=seed))
        return rank_of(tried[power].result)

    if len(servers) <= _LARGEST_FULL_SEARCH:
        choices = sorted(itertools.product(_POWERS, repeat=len(servers)), key=rank)
    else:
        for each in _POWERS:
            _descend((each,) * len(servers), rank)
        choices = sorted(tried, key=rank)
    best = tried[choices[0]].result
    return [PowerChoice(p, tried[p].scenario, paired_with(best, tried[p].result)) for p in choices]


def _descend(power: tuple[str, ...], rank: Callable[[tuple[str, ...]], Rank]) -> None:
    start = None
    while power != start:
        start = power
        for server in range(len(power)):
            other = _POWERS[power[server] == _POWERS[0]]
            power = min(power, (*power[:server], other, *power[server + 1 :]), key=rank)
