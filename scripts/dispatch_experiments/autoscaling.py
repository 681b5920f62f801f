"""The two pictures of a comparison of autoscalers, which both take some short runs of their own."""

from typing import TYPE_CHECKING, Any

from dispatch_baselines import make_autoscaler
from dispatch_env import Result, timeline
from dispatch_env.evaluation.measure import read_workload
from dispatch_env.evaluation.runs import available_cores
from dispatch_env.evaluation.tables import heading, label
from dispatch_env.scenario.loading import ScenarioLike
from dispatch_env.slo import slo_text
from dispatch_env.traces.reading import TraceLike
from dispatch_experiments.pictures.style import shortened
from dispatch_experiments.pictures.timeline import timeline_figure
from dispatch_experiments.pictures.tradeoff import curves_figure
from dispatch_experiments.sweeps.cells import RunLength, ScaledResult, Shared, policy_at, run_cell
from dispatch_experiments.sweeps.grid import Point, read_seeds
from dispatch_experiments.sweeps.plan import build_autoscalers, build_policies, plan_cells
from dispatch_experiments.sweeps.ranking import Ranking
from dispatch_experiments.tradeoff import headroom_curve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TIMELINE, TRADEOFF = "timeline.png", "tradeoff.png"


def tradeoff_figure(
    scenario: ScenarioLike,
    autoscalers: Any = "baselines",
    *,
    policy: Any = "baselines",
    jobs: int | None = None,
    seed: int = 0,
    trace: TraceLike | None = None,
    slo: str | None = None,
    title: str = "",
) -> "Figure":
    """Evaluate autoscalers, and draw their energy against the 99th percentile of the sojourn time.

    Each autoscaler is a large point. A baseline also has a curve, along which its headroom changes
    while its other options stay as they were tuned. The curves are measured in shorter runs,
    and so may pass beside their points. Under a policy that is not compiled there are no curves.

    Args:
        scenario: A name, a TOML file, a dict or a `Scenario`. It must have managed servers.
        autoscalers: Specs as `--autoscaler` takes them, or autoscalers as `evaluate` takes them.
            "baselines" stands for every baseline. Options that a spec leaves out are tuned.
        policy: What dispatches the jobs: a spec, a policy as `evaluate` takes it, or a list of
            them. The default is "lwl", or "jsq" if the dispatcher sees only counts.
        jobs: The jobs to count for each point. The default is as for `evaluate`.
        seed: Seeds the jobs, which are the same for every autoscaler.
        trace: Recorded jobs to tune on and to replay whole, in place of the scenario's.
        slo: A limit on the sojourn time for the tuning to keep to. One on p99 is drawn as a line.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_experiments import tradeoff_figure
        >>> figure = tradeoff_figure("daily-cycle", ["fixed:n=18"], jobs=1)
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['fixed:n=18 + lwl']
    """
    workload, slo = read_workload(scenario, trace, jobs=jobs), slo_text(slo)
    point, trace = Point(workload.scenario, None, {}), workload.trace
    scalers = build_autoscalers(autoscalers or [], [point], trace, slo)
    length = RunLength.of(jobs, None, None, None)
    shared = Shared(trace, trace, length, build_policies(policy, workload), scalers, slo)
    cells = plan_cells([point], read_seeds([seed]), shared, lambda reason: None)
    outcomes = (run_cell(cell, shared, available_cores()) for cell in cells)
    return _tradeoff([each for each in outcomes if isinstance(each, Result)], point, shared, title)


def autoscaling_pictures(
    rankings: list[Ranking], shared: Shared, title: str
) -> dict[str, "Figure"]:
    """Return the pictures of the first ranking with autoscalers, if any. None is tuned again."""
    ranking = next((each for each in rankings if each.results[0].autoscaler is not None), None)
    if ranking is None or (point := ranking.point) is None:
        return {}
    best = ranking.results[0]
    played, fitted = point.workload(shared.trace), point.workload(shared.fit_trace)
    autoscaler = shared.autoscalers.fresh(str(best.autoscaler))
    if autoscaler is None and (spec := _tuned_spec(best)):
        autoscaler = make_autoscaler(spec, fitted.scenario, trace=fitted.trace)
    policy = policy_at(point, best.policy, shared)
    intervals = timeline(
        played.scenario, policy, autoscaler=autoscaler, seed=best.seed, trace=played.trace
    )
    title = f"{title} {heading([vars(best)])[0]}{ranking.caption}".strip()
    name = shortened(label(vars(best)))
    return {
        TIMELINE: timeline_figure(intervals, slo=shared.slo, title=f"{title}: {name}"),
        TRADEOFF: _tradeoff(ranking.results, point, shared, title),
    }


def _tradeoff(results: list[Result], point: Point, shared: Shared, title: str) -> "Figure":
    played, fitted = point.workload(shared.trace), point.workload(shared.fit_trace)

    def curve_of(result: Result) -> list[Result]:
        if (spec := _tuned_spec(result)) is None or shared.policies.is_python(result.policy):
            return []
        return headroom_curve(spec, policy_at(point, result.policy, shared), played, fitted, result)

    return curves_figure(results, list(map(curve_of, results)), title)


def _tuned_spec(result: Result) -> str | None:
    return result.autoscaler_spec if isinstance(result, ScaledResult) else None
