"""`dispatch-env solve`."""

from typing import Annotated, Any

from typer import Option

from dispatch_cli import options
from dispatch_cli.terminal import progress_bar, reporting, say, show
from dispatch_cli.text import decimals_for, next_comparison, with_interval


def solve(
    scenario: options.ScenarioName,
    out: Annotated[str, Option(metavar="DIR", help="The folder to save the policy in.")],
    load: Annotated[float | None, options.number_option("L", "Solve at this load.")] = None,
    step: Annotated[
        float | None,
        options.number_option("T", "The grid's step. Default: a tenth of a mean service time."),
    ] = None,
    jobs: Annotated[
        int | None, options.count_option("Jobs to simulate the policy on. Default: 4e7.")
    ] = None,
    seed: options.Seed = 0,
    json: Annotated[bool, Option("--json", help="Print the report as JSON.")] = False,
    overwrite: options.Overwrite = False,
) -> None:
    """Find the optimal policy of two FCFS servers with Poisson arrivals, and save it."""
    with reporting():
        import dispatch_baselines
        from dispatch_baselines.optimum.policy import Report
        from dispatch_env import load_scenario
        from dispatch_env.workload import Workload

        farm = Workload(load_scenario(scenario)).at_load(load).scenario
        with progress_bar(1.0) as bar:
            optimum = dispatch_baselines.solve(
                farm,
                out=out,
                step=step,
                jobs=jobs,
                seed=seed,
                overwrite=overwrite,
                on_progress=lambda done: bar.update(done, "iterating"),
            )
        if json:
            print(Report(**optimum.report).model_dump_json(indent=2))
        else:
            show(f"Saved the optimal policy to {out}, after {optimum.report['seconds']:.0f} s.\n")
            show(_summary(optimum.report))
        say(next_comparison(scenario, out, load))


def _summary(report: dict[str, Any]) -> str:
    decimals = decimals_for(report["cost_per_job"]) + 1
    cost = with_interval(report["cost_per_job"], report["ci95"], decimals)
    change = with_interval(report["finer_change"], report["finer_change_ci95"], decimals + 1, "+")
    states, largest = report["states"], report["largest_backlogs"]
    lines = [
        f"Cost per job:  {cost}, simulated on {report['jobs']:,} jobs (95% interval)",
        f"Grid:          {states[0]} × {states[1]} states, in steps from {report['step']:.3g}, "
        f"up to backlogs of {largest[0]:.3g} and {largest[1]:.3g}",
        f"Half the step: the cost changes by {change} on the same jobs",
        f"The two grids' own estimates, which run high, are {report['grid_cost']:,.{decimals}f} "
        f"and {report['finer_grid_cost']:,.{decimals}f}.",
    ]
    if not report["stable"]:
        lines.append("One of its queues drifts upward: with these costs, giving up on it pays.")
    return "\n".join(lines)
