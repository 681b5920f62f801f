"""The steps of policy iteration, from Python.

They are a static base policy, its exact cost and value functions, and the policies that improve on
it: first policy iteration (FPI) and lookahead.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, get_args

from dispatch_baselines.common.definition import Baseline, PolicyDefinition
from dispatch_baselines.estimates import fitted_to_estimates
from dispatch_baselines.factory import define_static
from dispatch_baselines.policies.fpi import fpi_on
from dispatch_baselines.policies.fpi_own_value import OwnValue, fpi_by
from dispatch_baselines.policies.lookahead import Second, lookahead_on
from dispatch_baselines.policies.static.routes import Route, routed
from dispatch_baselines.theory.queues import exact_cost_of, values_of
from dispatch_env import InputError, Policy, Scenario, Workload
from dispatch_env.errors import one_of
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload, model_of

BaseLike = str | Iterable[Route]


def static_policy(
    scenario: ScenarioLike, routes: Iterable[Route], *, name: str = "static"
) -> Policy:
    """Return the static policy that follows some routes. Its results have an exact cost too.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        routes: `Route` objects. For every job, the shares of those that fit it must sum to 1.
        name: What results call the policy.

    Example:
        >>> from dispatch_baselines import Route, static_policy
        >>> from dispatch_env import evaluate
        >>> halves = static_policy("two-servers", [Route(0, share=0.5), Route(1, share=0.5)])
        >>> round(evaluate("two-servers", halves, jobs=1000).exact_cost, 3)
        5.0
    """
    scenario = load_scenario(scenario)
    return Baseline(name, routed(scenario, routes), Workload(scenario))


def value_functions(scenario: ScenarioLike, base: BaseLike = "rnd") -> list[Any]:
    """Return the value function of each server under a static policy.

    Under Poisson arrivals such a policy splits the farm into independent queues, so the value of
    the farm is the sum of these. Each is a `SizeAwareValue` or a `NumberAwareValue`, as for
    `value_function`.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        base: The spec of a static policy, such as "sita-e", or a list of `Route` objects.

    Raises:
        NotApplicableError: A queue is not stable, or a moment that the theory needs is infinite.

    Example:
        >>> from dispatch_baselines import value_functions
        >>> short, long = value_functions("two-servers", "sita-e")
        >>> round(short.arrival_rate, 2), round(long.arrival_rate, 2), round(long.load, 2)
        (1.3, 0.3, 0.8)
    """
    scenario = load_scenario(scenario)
    return values_of(scenario, _base_of(scenario, base).split or [], as_seen=True)


def exact_cost(scenario: ScenarioLike, base: BaseLike = "rnd") -> float | None:
    """Return a static policy's long-run cost per job, or None if theory has no finite, exact one.

    It is the sum of the servers' mean cost rates, divided by the arrival rate. It assumes Poisson
    arrivals and servers that never break down. Batches are covered for a random split over plain
    first-come, first-served servers.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        base: The spec of a static policy, such as "sita-e", or a list of `Route` objects.

    Example:
        >>> from dispatch_baselines import exact_cost
        >>> round(exact_cost("two-servers", "rnd"), 3)  # two M/M/1 queues at load 0.8
        5.0
    """
    scenario = load_scenario(scenario)
    return exact_cost_of(scenario, _base_of(scenario, base).split or [])


def fpi_policy(
    scenario: ScenarioLike,
    base: BaseLike | None = None,
    *,
    value: OwnValue | None = None,
    paid_on_arrival: bool = False,
    switch: bool = False,
    trace: TraceLike | None = None,
    name: str | None = None,
) -> Policy:
    """Return first policy iteration (FPI) on a static base, or on a value function of your own.

    FPI sends each job to the server where it adds the least cost, now and later, if the base policy
    sends all later jobs.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        base: The spec of a static policy, such as "sita-e", or a list of `Route` objects.
            The default is "rnd".
        value: In place of a base, a function that numba can compile. It takes a server's number and
            its jobs' remaining service times, as an array in their order of service with any setup
            counted towards the first. It returns that state's value. A job goes where that rises
            least.
        paid_on_arrival: Whether `value` covers only the jobs that are still to come. The arriving
            job's immediate cost, in all of the scenario's kinds, is then added to the rise.
        switch: Whether identical servers may swap the roles that the base gives them, whenever
            that lowers the value. This is also called renumbering.
        trace: Jobs to fit a base on, in place of the scenario's arrivals and sizes.
        name: What results call the policy.

    Example:
        >>> from dispatch_baselines import exact_cost, fpi_policy
        >>> from dispatch_env import evaluate
        >>> result = evaluate("two-servers", fpi_policy("two-servers", "rnd"), jobs=20_000)
        >>> result.policy, result.cost_per_job < exact_cost("two-servers", "rnd")
        ('fpi on rnd', True)
    """
    workload = load_workload(scenario, trace)
    if value is None:
        if paid_on_arrival:
            raise InputError(
                "paid_on_arrival describes a value function. Give one, or leave it out."
            )
        static = "rnd" if base is None else base
        definition = _fitted(lambda model: fpi_on(model, _base_of(model, static), switch), workload)
        return Baseline(name or _name("fpi", base), definition, workload)
    if base is not None or switch:
        raise InputError("a value function takes the place of base and switch. Give one or those.")
    definition = fpi_by(workload.scenario, value, bool(paid_on_arrival))
    return Baseline(name or _name("fpi", value.__name__), definition, workload)


def lookahead_policy(
    scenario: ScenarioLike,
    base: BaseLike = "rnd",
    *,
    second: Second = "static",
    switch: bool = False,
    trace: TraceLike | None = None,
    name: str | None = None,
) -> Policy:
    """Return the lookahead policy of a static base.

    It is like `fpi_policy`, but it also plans where the next job goes, and supposes that the base
    policy takes over only after that job.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        base: The spec of a static policy, such as "sita-e", or a list of `Route` objects.
        second: How the next job is supposed to be sent. With "static" its server is fixed before
            it arrives. With "lwl", "myopic" or "fpi" it follows that policy.
        switch: Whether identical servers may swap the roles that the base gives them. It needs
            the static second action.
        trace: Jobs to fit the base on, in place of the scenario's arrivals and sizes.
        name: What results call the policy.

    Example:
        >>> from dispatch_baselines import exact_cost, lookahead_policy
        >>> from dispatch_env import evaluate
        >>> result = evaluate("two-servers", lookahead_policy("two-servers", "rnd"), jobs=20_000)
        >>> result.policy, result.cost_per_job < exact_cost("two-servers", "rnd")
        ('lookahead on rnd', True)
    """
    one_of("second", second, get_args(Second))
    workload = load_workload(scenario, trace)
    definition = _fitted(lambda m: lookahead_on(m, _base_of(m, base), switch, second), workload)
    return Baseline(name or _name("lookahead", base), definition, workload)


def _fitted(set_up: Callable[[Scenario], PolicyDefinition], workload: Workload) -> PolicyDefinition:
    return fitted_to_estimates(set_up, replace(workload, scenario=model_of(workload)), True)


def _base_of(scenario: Scenario, base: BaseLike) -> PolicyDefinition:
    """Return the static policy that a spec or some routes describe."""
    return define_static(base, scenario) if isinstance(base, str) else routed(scenario, base)


def _name(method: str, base: object) -> str:
    return method if base is None else f"{method} on {base if isinstance(base, str) else 'routes'}"
