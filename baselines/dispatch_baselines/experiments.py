"""Policy improvement from a static policy or a value function of one's own."""

from collections.abc import Iterable
from typing import get_args

from dispatch_baselines.catalogue import static_design
from dispatch_baselines.common.baseline import Baseline, Design
from dispatch_baselines.policies.fpi import fpi_on
from dispatch_baselines.policies.lookahead import Second, lookahead_on
from dispatch_baselines.policies.own_value import OwnValue, fpi_by
from dispatch_baselines.policies.routes import Route, routed
from dispatch_env import InputError, Policy, Scenario, Workload
from dispatch_env.errors import one_of
from dispatch_env.scenario.loading import ScenarioLike, load_scenario
from dispatch_env.traces.reading import TraceLike
from dispatch_env.workload import load_workload, model_of

BaseLike = str | Iterable[Route]


def static_policy(
    scenario: ScenarioLike, routes: Iterable[Route], *, name: str = "static"
) -> Policy:
    """Return the static policy that follows some `Route`s. Its results have an exact cost too."""
    scenario = load_scenario(scenario)
    return Baseline(name, routed(scenario, routes), Workload(scenario))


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
    """Return the FPI policy of a static base, or of a value function of your own.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`.
        base: A static policy's spec, or `Route`s. The default is "rnd".
        value: In place of a base, a function that numba can compile. It takes a server's number and
            its jobs' remaining service times, as an array in their order of service with any setup
            counted towards the first. It returns that state's value. A job goes where that rises
            least.
        paid_on_arrival: Whether `value` leaves out the cost if no job ever came again. What the
            job adds to that cost, in all of the scenario's kinds, is then added to the rise.
        switch: Renumber identical servers, for a base.
        trace: Jobs to fit a base on, in place of the scenario's arrivals and sizes.
        name: What results call the policy.
    """
    workload = load_workload(scenario, trace)
    if value is None:
        if paid_on_arrival:
            raise InputError(
                "paid_on_arrival describes a value function. Give one, or leave it out."
            )
        model = model_of(workload)
        design = fpi_on(model, base_of(model, "rnd" if base is None else base), switch)
        return Baseline(name or _name("fpi", base), design, workload)
    if base is not None or switch:
        raise InputError("a value function takes the place of base and switch. Give one or those.")
    design = fpi_by(workload.scenario, value, bool(paid_on_arrival))
    return Baseline(name or _name("fpi", value.__name__), design, workload)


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

    `second` is "static", "lwl", "myopic" or "fpi": how the next job is taken to be sent. The
    other arguments are `fpi_policy`'s.
    """
    one_of("second", second, get_args(Second))
    workload = load_workload(scenario, trace)
    model = model_of(workload)
    design = lookahead_on(model, base_of(model, base), switch, second)
    return Baseline(name or _name("lookahead", base), design, workload)


def base_of(scenario: Scenario, base: BaseLike) -> Design:
    """Return the static policy that a spec or some routes describe."""
    return static_design(base, scenario) if isinstance(base, str) else routed(scenario, base)


def _name(method: str, base: object) -> str:
    return method if base is None else f"{method} on {base if isinstance(base, str) else 'routes'}"
