"""`dispatch-env trace`."""

from typing import Annotated

from typer import Argument

from dispatch_cli import options
from dispatch_cli.options import count, option
from dispatch_cli.terminal import reporting, say, show
from dispatch_cli.trace_flags import TraceFlags, with_trace_flags

_FILE = (
    "Give a job log: CSV, JSON, Parquet, an Excel workbook, the Standard Workload Format (SWF), "
    "the output of Slurm's sacct, or a web server's access log. It may be compressed."
)
_OUT = "Also write the summary, a picture and a scenario fitted to the jobs to this folder."
_SERVERS = "Give the fitted scenario this many servers. The default makes its load about 0.7."
_PERIOD = (
    "Look for a cycle of the arrival rate with this period: hour, day, week, or a length in the "
    "log's time. The fitted scenario gets it as a profile. With none, it gets no profile."
)


@with_trace_flags(without=("file", "span", "fit_span"))
def trace(
    file: Annotated[str, Argument(metavar="FILE", help=_FILE)],
    json: options.Json = False,
    out: Annotated[str | None, option("DIR", _OUT)] = None,
    servers: Annotated[int | None, count(_SERVERS)] = None,
    period: Annotated[str, option("LENGTH", _PERIOD)] = "day",
    overwrite: options.Overwrite = False,
    *,
    flags: TraceFlags,
) -> None:
    """Show how a job log is read, and what its jobs are like."""
    with reporting():
        from dispatch_cli.trace_summary import as_text
        from dispatch_env import InputError, summarise_trace
        from dispatch_env.common.text import one_line
        from dispatch_env.traces.cycle import read_period
        from dispatch_experiments import trace_report

        if servers is not None and out is None:
            raise InputError("--servers is for the scenario that --out DIR writes. Add that.")
        length = read_period(period)
        destination = None if out is None else trace_report.destination(out, overwrite)
        jobs = flags.load(file)
        summary = summarise_trace(jobs, period=length)
        for doubt in jobs.source["doubts"]:
            say(f"Warning: {one_line(file)}: {doubt}")
        if json:
            print(trace_report.as_json(summary))
        else:
            show(f"{one_line(file)}\n\n{as_text(jobs, summary)}")
        if destination is not None:
            paths = trace_report.write(destination, jobs, summary, servers, length)
            say("Wrote " + ", ".join(paths))
        elif not json:
            say("\n--out DIR also writes a picture, and a scenario file fitted to these jobs.")
