"""`dispatch-env simulate`."""

from typing import Annotated

from typer import Option

from dispatch_cli import options
from dispatch_cli.terminal import reporting, say, show
from dispatch_cli.trace_flags import TraceFlags, with_flags
from dispatch_experiments import saving


@with_flags()
def simulate(
    scenario: options.ScenarioName,
    policy: Annotated[
        str,
        Option(
            metavar="SPEC",
            help="A policy, or an agent's folder; or sb3:MODEL.zip or python:FILE.py:NAME, "
            "which run that file's code.",
        ),
    ],
    records: Annotated[str, Option(metavar="FILE.csv", help="Where to write a row for each job.")],
    load: options.Load = None,
    jobs: Annotated[int | None, options.count_option("Jobs to run. Default: 1e4.")] = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Run one policy from an empty farm, and record what happens to each job."""
    with reporting():
        import dispatch_env
        from dispatch_agents import load_policy
        from dispatch_env.workload import Workload

        base, (played, fitted) = dispatch_env.load_scenario(scenario), flags.read()
        workload, fitted = (
            Workload(base, played).at_load(load),
            Workload(base, fitted).at_load(load).trace,
        )
        farm, played = workload.scenario, workload.trace
        destination = saving.records_destination(records, overwrite)
        chosen = load_policy(policy, farm, trace=fitted)
        rows = dispatch_env.simulate(farm, chosen, jobs=flags.jobs(jobs), seed=seed, trace=played)
        saving.write_records(destination, rows)
        for note in chosen.notes(workload):
            say(f"Note on {policy}: {note}")
        sojourns = rows["departure"] - rows["arrival"]
        served = sojourns[sojourns >= 0]  # a lost job's is NaN
        lost = len(rows) - len(served)
        whose = f"{lost:,} were lost, and the others'" if lost else "Their"
        mean = (
            f"{whose} mean sojourn time is {served.mean():.4g}."
            if len(served)
            else "All were lost."
        )
        show(f"Wrote {len(rows):,} jobs to {records}. {mean}")
