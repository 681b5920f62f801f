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


@with_trace_flags()
def simulate(
    scenario: options.ScenarioName,
    policy: Annotated[str, option("SPEC", _POLICY)],
    records: Annotated[str, option("FILE.csv", "Write a row for each job to this file.")],
    load: options.Load = None,
    jobs: Annotated[int | None, count("Run this many jobs. The default is 1e4.")] = None,
    seed: options.Seed = 0,
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Run one policy from an empty farm, and record what happens to each job."""
    with reporting():
        from dispatch_experiments.job_records import record_jobs, records_destination, sojourn_times

        played, fitted = flags.workloads(scenario, load)
        destination = records_destination(records, overwrite)
        rows, notes = record_jobs(played, fitted, policy, flags.jobs(jobs), seed, destination)
        for note in notes:
            say(f"Note on {policy}: {note}")
        served, summary = sojourn_times(rows), "All were lost."
        if len(served):
            lost = len(rows) - len(served)
            whose = f"{lost:,} were lost, and the others'" if lost else "Their"
            summary = f"{whose} mean sojourn time is {served.mean():.4g}."
        show(f"Wrote {len(rows):,} jobs to {records}. {summary}")
