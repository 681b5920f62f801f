"""`dispatch-env simulate`."""

from typing import Annotated

from dispatch_cli import options
from dispatch_cli.options import count, option
from dispatch_cli.terminal import reporting, say, show
from dispatch_cli.trace_flags import TraceFlags, with_trace_flags

_POLICY = (
    "Run this policy. SPEC is a name from the list command, or a folder that train, solve or "
    "improve wrote. sb3:MODEL.zip and python:FILE.py:NAME are policies of your own, and run that "
    "file's code."
)
_AUTOSCALER = (
    "Scale the managed servers with this autoscaler. SPEC is a name from the list command, "
    "pretrained, a folder that train wrote, or python:FILE.py:NAME, which runs that file's code. "
    "Without it, all of them are held."
)
_TIMELINE = (
    "Draw the load, the managed servers and the latency over time in this file. Without --jobs, it "
    "goes on for a whole period or 1,000 intervals, whichever is longer."
)


@with_trace_flags()
def simulate(
    scenario: options.ScenarioName,
    policy: Annotated[str, option("SPEC", _POLICY)],
    records: Annotated[str, option("FILE.csv", "Write a row for each job to this file.")],
    load: options.Load = None,
    jobs: Annotated[int | None, count("Run this many jobs. The default is 1e4.")] = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    autoscaler: Annotated[str | None, option("SPEC", _AUTOSCALER)] = None,
    slo: options.Slo = None,
    timeline: Annotated[str | None, option("FILE.png", _TIMELINE)] = None,
    *,
    flags: TraceFlags,
) -> None:
    """Run one policy from an empty farm, and record what happens to each job."""
    with reporting():
        from dispatch_env.slo import read_slo
        from dispatch_experiments.job_records import sojourn_times
        from dispatch_experiments.simulation import Recording, slo_value

        played, fitted = flags.workloads(scenario, load)
        rows, notes = Recording(
            played=played,
            fitted=fitted,
            policy=policy,
            autoscaler=autoscaler,
            slo=slo,
            jobs=flags.jobs(jobs),
            seed=seed,
            records=records,
            timeline=timeline,
            overwrite=overwrite,
            title=scenario if played.trace is None else f"{played.trace.name} on {scenario}",
        ).run()
        for subject, note in notes:
            say(f"Note on {subject}: {note}")
        served, summary = sojourn_times(rows), "All were lost."
        if len(served):
            lost = len(rows) - len(served)
            whose = f"{lost:,} were lost, and the others'" if lost else "Their"
            summary = f"{whose} mean sojourn time is {served.mean():.4g}."
        show(f"Wrote {len(rows):,} jobs to {records}. {summary}")
        if len(served) and (objective := read_slo(slo)) is not None:
            value = slo_value(objective, served)
            verdict = "meets" if value <= objective.limit else "misses"
            show(f"This run {verdict} the SLO {objective}, with {value:.4g}.")
        if timeline is not None:
            show(f"Wrote the timeline to {timeline}.")
