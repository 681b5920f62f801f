"""The value function and the mean values of a single queue with Poisson arrivals."""

from typing import Any

from dispatch_baselines.theory.queues import value_of
from dispatch_baselines.theory.server_arrivals import ServerArrivals
from dispatch_baselines.theory.switch_off import SwitchOff
from dispatch_env import (
    Exponential,
    InputError,
    JobClass,
    NotApplicableError,
    Server,
    load_scenario,
)
from dispatch_env.errors import one_of

_SLEEP_KEYS = ("setup", "power", "idle_timeout")
_JOB_KEYS = [key for key in JobClass.model_fields if key not in ("name", "share")]
_SERVER_KEYS = [key for key in Server.model_fields if key not in ("count", "dedicated_rate")]


def value_function(arrival_rate: float, *, sees: str = "sizes", **settings: Any) -> Any:
    """Return the value function of one queue with Poisson arrivals.

    It is a `SizeAwareValue`. If only counts are seen, or the server has several cores or a
    capacity, it is a `NumberAwareValue` instead. Those classes give the formulas.

    Args:
        arrival_rate: λ, the jobs that arrive per unit time.
        sees: What a state consists of: the jobs' remaining "sizes", or only their "counts".
        **settings: Any keys of a scenario's `[[servers]]` and `[[jobs]]` tables, such as
            `discipline="srpt"`, `setup=2` or `size=Fixed(value=1)`. The default size is exponential
            with mean 1. For several classes, give their tables as `jobs`.

    Raises:
        NotApplicableError: The queue is not stable, or a moment that the theory needs is infinite.

    Example:
        >>> from dispatch_baselines import value_function
        >>> value = value_function(0.5)  # M/M/1 at load 0.5
        >>> value([2.0])  # one job is there, with the remaining size 2
        4.0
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
    return value_of(ServerArrivals(scenario, scenario.each_server[0]), scenario.sees_sizes)


def mean_sojourn(arrival_rate: float, **settings: Any) -> float:
    """Return the mean sojourn time E[T] of one queue with Poisson arrivals.

    For the service time X and the load ρ = λE[X], it is E[X] + λE[X²] / (2(1 − ρ)) under first
    come, first served. Under preemptive last come, first served and under processor sharing it is
    E[X] / (1 − ρ). A setup time adds to that, as in `setup_penalty`. These are Theorems 7 to 9 and
    Corollary 10 of Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".
    It also covers M/M/s, and the disciplines "spt", "srpt" and "sptp".

    Args:
        arrival_rate: λ, the jobs that arrive per unit time.
        **settings: Any of `size`, `speed`, `cores`, `discipline`, `setup`, `power` and
            `idle_timeout`, as for `value_function`.

    Raises:
        NotApplicableError: The queue is not stable, or theory has no exact result for it.

    Example:
        >>> from dispatch_baselines import mean_sojourn
        >>> mean_sojourn(0.5), round(mean_sojourn(0.5, setup=1.0), 3)
        (2.0, 2.833)
    """
    for key in settings:
        one_of("setting", key, ["size", "speed", "cores", "discipline", *_SLEEP_KEYS])
    return _exact_rate(arrival_rate, settings) / arrival_rate


def setup_penalty(arrival_rate: float, setup: Any) -> float:
    """Return what a setup time S adds to the mean sojourn time: (E[S] + λE[S²]/2) / (1 + λE[S]).

    It assumes Poisson arrivals, and a server that switches off as soon as it is empty. It holds for
    any job sizes under the disciplines "fcfs" and "lcfs", and wherever else that time separates.
    See Theorem 12 of Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".

    Args:
        arrival_rate: λ, the jobs that arrive per unit time.
        setup: S, as a number or a distribution.

    Example:
        >>> from dispatch_baselines import setup_penalty
        >>> round(setup_penalty(0.5, 1.0), 3)
        0.833
    """
    queue = value_function(arrival_rate, setup=setup, capacity=1)  # which is stable at any rate
    switch_off = SwitchOff(queue.server, queue.arrival_rate, queue.load)
    return switch_off.delay(1) / (1 + switch_off.arrival_rate * switch_off.setup_moment(1))


def mean_running_cost(arrival_rate: float, running_cost: float = 1.0, **settings: Any) -> float:
    """Return the mean cost per unit time of keeping one server on, with Poisson arrivals.

    If the server switches off as soon as it is empty, that is e·λ(E[X] + E[S]) / (1 + λE[S]), for
    the service time X and the setup time S. See Theorem 13 of
    Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".

    Args:
        arrival_rate: λ, the jobs that arrive per unit time.
        running_cost: e, the cost per unit time while the server is on.
        **settings: Any of `size`, `speed`, `setup`, `power`, `idle_timeout` and `idle_cost`, as for
            `value_function`.

    Example:
        >>> from dispatch_baselines import mean_running_cost
        >>> round(mean_running_cost(0.5, setup=1.0), 3), mean_running_cost(0.5, power="never-off")
        (0.667, 1.0)
    """
    for key in settings:
        one_of("setting", key, ["size", "speed", *_SLEEP_KEYS, "idle_cost"])
    return _exact_rate(arrival_rate, settings | {"running_cost": running_cost, "holding_cost": 0})


def break_even_running_cost(arrival_rate: float, **settings: Any) -> float:
    """Return the running cost above which switching an empty server off is cheaper than not.

    For Poisson arrivals, the holding cost 1 and the setup time S, it is
    (2λE[S] + λ²E[S²]) / (2(1 − ρ)) under the disciplines "fcfs" and "lcfs". For M/D/1 with
    processor sharing it is 1 + ρ times that. See
    Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".

    Args:
        arrival_rate: λ, the jobs that arrive per unit time.
        **settings: As for `value_function`, but without `power`, `running_cost`, `idle_cost` and
            `idle_timeout`.

    Example:
        >>> from dispatch_baselines import break_even_running_cost
        >>> round(break_even_running_cost(0.5, setup=1.0), 3)
        1.25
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
    for reason in function._why_rate_is_inexact:
        raise NotApplicableError(f"there is no exact result: {reason} Use evaluate.")
    return float(function.cost_rate)
