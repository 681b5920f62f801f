"""Loading an autoscaler by its spec."""

from dispatch_baselines import make_autoscaler
from dispatch_env import Autoscaler, Policy
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.traces.reading import TraceLike


def load_autoscaler(
    spec: str,
    scenario: ScenarioLike,
    *,
    policy: Policy | str | None = None,
    trace: TraceLike | None = None,
    slo: str | None = None,
) -> Autoscaler:
    """Make or read any autoscaler that the command line's `--autoscaler` takes.

    Args:
        spec: A baseline with its options, such as "hpa:target=0.8", as for `make_autoscaler`.
        scenario: The scenario that it will run on: a name, a TOML file, a dict or a `Scenario`.
        policy: What dispatches the jobs while a baseline is tuned, as for `make_autoscaler`.
        trace: Jobs to tune a baseline on, in place of the scenario's.
        slo: A limit on the sojourn time for a baseline's tuning to keep to, such as "p99=8".

    Example:
        >>> from dispatch_agents import load_autoscaler
        >>> load_autoscaler("fixed:n=18", "daily-cycle").name
        'fixed:n=18'
    """
    return make_autoscaler(spec, scenario, policy=policy, trace=trace, slo=slo)
