"""`dispatch-env trace`."""

from typing import Annotated

from typer import Argument, Option

from dispatch_cli import options
from dispatch_cli.terminal import reporting, say, show
from dispatch_cli.text import one_line
from dispatch_cli.trace_flags import ReadingFlags, with_flags


@with_flags()
def trace(
    file: Annotated[
        str,
        Argument(
            metavar="FILE",
            help="CSV, JSON, Parquet, xlsx, SWF, sacct's output or an access log, even packed.",
        ),
    ],
    json: Annotated[bool, Option("--json", help="Print JSON instead of a table.")] = False,
    out: Annotated[
        str | None,
        Option(metavar="DIR", help="Also write JSON, a picture and a fitted scenario file there."),
    ] = None,
    servers: Annotated[
        int | None, options.count_option("That scenario's servers. Default: for a load near 0.7.")
    ] = None,
    overwrite: options.Overwrite = False,
    *,
    flags: ReadingFlags,
) -> None:
    """Show how a job log is read, and what its jobs are like."""
    with reporting():
        from dispatch_cli.trace_summary import as_text
        from dispatch_env import InputError, summarise_trace
        from dispatch_experiments import trace_report

        if servers is not None and out is None:
            raise InputError("--servers is for the scenario that --out DIR writes. Add that.")
        destination = None if out is None else trace_report.destination(out, overwrite)
        jobs = flags.load(file)
        summary = summarise_trace(jobs)
        for doubt in jobs.source["doubts"]:
            say(f"Warning: {one_line(file)}: {doubt}")
        if json:
            print(trace_report.as_json(summary))
        else:
            show(f"{one_line(file)}\n\n{as_text(jobs, summary)}")
        if destination is not None:
            trace_report.write(destination, jobs, summary, servers)
            say("Wrote " + ", ".join(str(destination.folder / name) for name in destination.names))
        elif not json:
            say("\n--out DIR also writes a picture, and a scenario file fitted to these jobs.")
