"""`dispatch-env solve`."""

from typing import Annotated, Any

from dispatch_cli import options, parsing
from dispatch_cli.options import count, option
from dispatch_cli.terminal import progress_bar, reporting, show, suggest_comparison

_LOAD = "Solve at this load, the offered work over the total speed."
_STEP = (
    "Put the grid's backlogs this far apart. The default is a tenth of a mean service time for two "
    "servers, a quarter for three and a third for four."
)
_JOBS = "Measure the policy's cost on this many jobs. The default is 4e7."


def solve(
    scenario: options.ScenarioName,
    out: Annotated[str, option("DIR", "Save the policy in this folder.")],
    load: Annotated[float | None, option("L", _LOAD, parsing.number)] = None,
    step: Annotated[float | None, option("T", _STEP, parsing.number)] = None,
    jobs: Annotated[int | None, count(_JOBS)] = None,
    seed: options.Seed = 0,
    json: options.Json = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Find and save the optimal policy of two to four first-come-first-served servers.

    The jobs must arrive as a Poisson process. Four servers fit in memory only if most of them are
    identical.
    """
    with reporting():
        import dispatch_baselines
        from dispatch_baselines.optimum.policy import Report
        from dispatch_env import Workload, load_scenario

        workload = Workload(load_scenario(scenario)).at_load(load)
        with progress_bar() as tell:
            optimum = dispatch_baselines.solve(
                workload.scenario,
                out=out,
                step=step,
                jobs=jobs,
                seed=seed,
                overwrite=overwrite,
                on_progress=lambda done: tell(done, "iterating"),
            )
        if json:
            print(Report(**optimum.report).model_dump_json(indent=2))
        else:
            show(f"Saved the optimal policy to {out}, after {optimum.report['seconds']:.0f} s.\n")
            show(_summary(optimum.report))
        suggest_comparison(scenario, out, load)


def _summary(report: dict[str, Any]) -> str:
    from dispatch_env.common.text import decimals_for, with_interval

    decimals = decimals_for(report["cost_per_job"]) + 1
    cost = with_interval(report["cost_per_job"], report["ci95"], decimals)
    change = with_interval(report["finer_change"], report["finer_change_ci95"], decimals + 1, "+")
    states = " × ".join(map(str, report["states"]))
    *others, last = (f"{backlog:.3g}" for backlog in report["largest_backlogs"])
    lines = [
        f"Cost per job:  {cost}, simulated on {report['jobs']:,} jobs (95% interval)",
        f"Grid:          {states} states, in steps from {report['step']:.3g}, "
        f"up to backlogs of {', '.join(others)} and {last}",
        f"Half the step: the cost changes by {change} on the same jobs",
        f"The two grids' own estimates, which run high, are {report['grid_cost']:,.{decimals}f} "
        f"and {report['finer_grid_cost']:,.{decimals}f}.",
    ]
    if not report["stable"]:
        lines.append("One of its queues drifts upward: with these costs, giving up on it pays.")
    return "\n".join(lines)
