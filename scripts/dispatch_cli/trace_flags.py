"""The flags that say how to read a job log, declared once for all the commands that take one."""

import functools
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from dispatch_cli.parsing import number
from dispatch_cli.terminal import say

if TYPE_CHECKING:
    from dispatch_env import Trace, Workload

Command = Callable[..., None]


def _flag(panel: str, metavar: str, text: str, *names: str, kind: Any = str) -> Any:
    return Annotated[kind | None, Option(*names, metavar=metavar, help=text, rich_help_panel=panel)]


_replay = functools.partial(_flag, "Replaying the jobs of a log")
_column = functools.partial(
    _flag, "Columns, by name or by number from 1. Usual names need no flag", "COLUMN"
)
_format = functools.partial(_flag, "The log's format, where it cannot be detected")
_rows = functools.partial(_flag, "Doubtful rows of the log", "WHAT")

# These are the keywords of `load_trace`.
_READING = {
    "time": _column("Take the arrival times from this column. DATE+TIME joins two columns."),
    "gaps": _column("Take the times between arrivals from this column, instead of --time."),
    "size": _column("Take the jobs' sizes from this column, as numbers or durations."),
    "start_time": _column("Take the jobs' starts from this column. A size is end minus start."),
    "end_time": _column("Take the jobs' ends from this column. It goes with --start-time."),
    "estimate": _column(
        "Take the jobs' estimated sizes from this column, such as requested_time or Timelimit. "
        "A dispatcher that would see sizes then sees these."
    ),
    "job_class": _column("Take the jobs' classes from this column.", "--job-class", "--class"),
    "holding_cost": _column("Take each job's cost per unit of time in the farm from this column."),
    "deadline": _column("Take each job's time limit, or its due date, from this column."),
    "time_unit": _format("UNIT", "Read plain numbers for times as ns, us, ms, s, min, h or d."),
    "size_unit": _format("UNIT", "Read plain numbers for sizes as ns, us, ms, s, min, h or d."),
    "estimate_unit": _format("UNIT", "Give the estimates' unit, if it is not that of the sizes."),
    "decimal": _format("MARK", "Say whether the decimal mark is a point or a comma."),
    "date_order": _format("ORDER", "Give the order of day, month and year: dmy, mdy or ymd."),
    "timezone": _format("ZONE", "Read local dates in this time zone, such as Europe/Helsinki."),
    "repeated_hour": _format("WHICH", "Where clocks went back, take the first or second hour."),
    "encoding": _format("NAME", "Read the text in this encoding, such as cp1252."),
    "delimiter": _format(
        "NAME", "Split the cells by comma, semicolon, tab, bar, space or aligned."
    ),
    "header": _format("LINE", "Take the header from this line. Give 0 if there is none.", kind=int),
    "sheet": _format("NAME", "Read this sheet of a workbook."),
    "member": _format("NAME", "Read this file of an archive, or this list of a JSON document."),
    "unfinished": _rows("Say whether to skip or keep the jobs that had not ended."),
    "repeats": _rows("Say whether to skip or keep the jobs that are listed twice."),
}
_REPLAYING = {
    "file": _replay("FILE", "Take the jobs' arrival times and sizes from this log.", "--trace"),
    "span": _replay("A:B", "Replay only this share of the jobs. 0.5:1 is the second half."),
    "fit_span": _replay("A:B", "Fit the policies on this share, and not on the replayed jobs."),
}


class TraceFlags(dict[str, Any]):
    """The values of these flags by name. One that was not given is None."""

    def load(self, file: str) -> "Trace":
        """Read a job log."""
        from dispatch_env import load_trace

        return load_trace(file, **{name: self[name] for name in _READING})

    def workloads(self, scenario: str, load: float | None = None) -> tuple["Workload", "Workload"]:
        """Return the workload to run, and the one to fit policies on, at a load if one is given."""
        from dispatch_env import InputError, Workload, load_scenario
        from dispatch_env.traces.estimates import going_by_estimates

        loaded, played, fitted = load_scenario(scenario), None, None
        if self["file"] is not None:
            whole = self.load(self["file"])
            played = _share(whole, "--span", self["span"]) or whole
            fitted = _share(whole, "--fit-span", self["fit_span"]) or played
            loaded = loaded if whole.estimates is None else going_by_estimates(loaded)
        elif given := [name for name, value in self.items() if value is not None]:
            raise InputError(f"--{given[0].replace('_', '-')} needs --trace FILE. Add that.")
        return Workload(loaded, played).at_load(load), Workload(loaded, fitted).at_load(load)

    def jobs(self, jobs: int | None) -> int | None:
        """Return the value of `--jobs`, unless a trace decides the number of jobs."""
        if self["file"] is not None and jobs is not None:
            say("Warning: --jobs is ignored, since a trace is played whole. --span picks a part.")
            return None
        return jobs


def with_trace_flags(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command these flags, and pass their values to it as the argument `flags`."""
    offered = {name: x for name, x in (_REPLAYING | _READING).items() if name not in without}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def gathering(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in offered}
            command(flags=TraceFlags(dict.fromkeys(_READING | _REPLAYING) | given), **arguments)

        *parameters, last = inspect.signature(command).parameters.values()
        for name, annotation in offered.items():
            parameters.append(last.replace(name=name, default=None, annotation=annotation))
        gathering.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        gathering.__annotations__ = {each.name: each.annotation for each in parameters}
        return gathering

    return decorate


def _share(trace: "Trace", flag: str, text: str | None) -> "Trace | None":
    """Return the jobs that a flag such as `--span 0:0.5` picks, if it was given."""
    from dispatch_env import InputError

    if text is None:
        return None
    try:
        start, stop = map(number, text.split(":"))
    except (ValueError, BadParameter):
        raise InputError(f"{flag} takes two shares such as 0:0.5, not {text!r}.") from None
    try:
        return trace.span(start, stop)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
