"""Value functions and mean-value results, for one queue or for a farm under a static policy."""

from typing import Any

from dispatch_baselines.experiments import BaseLike, base_of
from dispatch_baselines.theory.feed import Feed
from dispatch_baselines.theory.power import Power
from dispatch_baselines.theory.queues import exact_cost_of, value_of, values_of
from dispatch_env import (
    Exponential,
    InputError,
    JobClass,
    NotApplicableError,
    Server,
    load_scenario,
)
from dispatch_env.errors import one_of
from dispatch_env.scenario.loading import ScenarioLike

_JOB_KEYS = [key for key in JobClass.model_fields if key not in ("name", "share")]
_SERVER_KEYS = [key for key in Server.model_fields if key not in ("count", "dedicated_rate")]


def value_function(arrival_rate: float, *, sees: str = "sizes", **settings: Any) -> Any:
    """Return the value function of one queue with Poisson arrivals.

    It is a `SizeAwareValue`; or a `NumberAwareValue` if only counts are seen, or the server has
    several cores or a capacity.

    Args:
        arrival_rate: Jobs per unit time.
        sees: "sizes" or "counts".
        **settings: Any keys of a scenario's `[[servers]]` and `[[jobs]]` tables, such as
            `discipline="srpt"`, `setup=2` or `size=Fixed(value=1)`. The default size is exponential
            with mean 1. For several classes, give their tables as `jobs`.
    """
    for key in settings:
        one_of("setting", key, [*_JOB_KEYS, *_SERVER_KEYS, "jobs"])
    job, server = (
        {k: settings[k] for k in keys if k in settings} for keys in (_JOB_KEYS, _SERVER_KEYS)
    )
    if job and "jobs" in settings:
        raise InputError(f"{next(iter(job))} belongs in the tables of jobs. Move it there.")
    tables = {
        "arrivals": {"rate": arrival_rate},
        "jobs": settings.get("jobs", [{"size": Exponential()} | job]),
        "servers": [server],
        "dispatcher": {"sees": sees},
    }
    scenario = load_scenario(tables)
    return value_of(Feed(scenario, scenario.each_server[0]), scenario.sees_sizes)


def value_functions(scenario: ScenarioLike, base: BaseLike = "rnd") -> list[Any]:
    """Return each server's value function under a static policy: a spec, or `Route`s."""
    scenario = load_scenario(scenario)
    return values_of(scenario, base_of(scenario, base).split or [], scenario.sees_sizes)


def exact_cost(scenario: ScenarioLike, base: BaseLike = "rnd") -> float | None:
    """Return a static policy's long-run cost per job, or None where theory has no finite one."""
    scenario = load_scenario(scenario)
    return exact_cost_of(scenario, base_of(scenario, base).split or [])


def mean_sojourn(arrival_rate: float, **settings: Any) -> float:
    """Return a queue's mean sojourn time E[T], with `value_function`'s settings other than costs.

    This is the Tutorial's Theorems 7 to 9 and Corollary 10, and covers SPT, SRPT, SPTP and M/M/s.
    """
    for key in settings:
        one_of(
            "setting",
            key,
            ["size", "speed", "cores", "discipline", "setup", "power", "idle_timeout"],
        )
    return _exact_rate(arrival_rate, settings) / arrival_rate


def setup_penalty(arrival_rate: float, setup: Any) -> float:
    """Return (E[S] + λE[S²]/2) / (1 + λE[S]): what a setup time S adds to the mean sojourn time.

    It holds under FCFS and LCFS, and wherever else that time separates (Theorem 12).
    """
    feed: Feed = value_function(arrival_rate, setup=setup, capacity=1)._feed  # stable at any rate
    power = Power(feed.server, feed.arrival_rate, feed.load)
    return power.delay(1) / (1 + feed.arrival_rate * power.setup_moment(1))


def mean_running_cost(arrival_rate: float, running_cost: float = 1.0, **settings: Any) -> float:
    """Return a queue's mean running cost per unit time, with `value_function`'s settings.

    Under instant-off it is e·λ(E[X] + E[S]) / (1 + λE[S]), the Tutorial's Theorem 13.
    """
    for key in settings:
        one_of("setting", key, ["size", "speed", "setup", "power", "idle_timeout", "idle_cost"])
    return _exact_rate(arrival_rate, settings | {"running_cost": running_cost, "holding_cost": 0})


def break_even_running_cost(arrival_rate: float, **settings: Any) -> float:
    """Return the running cost above which instant-off is cheaper than never-off.

    For holding cost 1 under FCFS and LCFS it is (2λE[S] + λ²E[S²]) / (2(1 − ρ)), and for M/D/1-PS
    1 + ρ times that. It takes `value_function`'s settings, other than those about power.
    """
    for key in ("power", "running_cost", "idle_cost", "idle_timeout"):
        if key in settings:
            raise InputError(f"{key} is what this weighs up, so leave it out.")
    free, dear = (
        _exact_rate(arrival_rate, settings | {"running_cost": cost})
        - _exact_rate(arrival_rate, settings | {"running_cost": cost, "power": "never-off"})
        for cost in (0.0, 1.0)
    )
    return free / (free - dear)


def _exact_rate(arrival_rate: float, settings: dict[str, Any]) -> float:
    function = value_function(arrival_rate, **settings)
    if not function._has_exact_rate:
        reason = next(caveat.reason for caveat in function._caveats if caveat.affects_rate)
        raise NotApplicableError(f"there is no exact result: {reason} Use evaluate.")
    return float(function.cost_rate)
