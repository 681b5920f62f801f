"""The flags that say how to read a job log, declared once for all the commands that take one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from dispatch_cli.options import number
from dispatch_cli.terminal import say

if TYPE_CHECKING:
    from dispatch_env import Trace

Command = Callable[..., None]


def _option(panel: str, metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


_jobs = functools.partial(_option, "Real jobs")
_column = functools.partial(
    _option, "The log's columns, by name or by number from 1. Usual names need no flag", "COLUMN"
)
_rows = functools.partial(_option, "The log's rows", "WHAT")
_spelling = functools.partial(_option, "The log's spelling, where it cannot be told")


@dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    """`load_trace`'s keywords."""

    time: Annotated[str | None, _column("Arrivals: numbers or dates. Or DATE+TIME, for two.")] = (
        None
    )
    gaps: Annotated[str | None, _column("Times since the job before, instead of --time.")] = None
    size: Annotated[str | None, _column("Sizes: numbers or durations.")] = None
    start_time: Annotated[str | None, _column("Starts, for sizes as end minus start.")] = None
    end_time: Annotated[str | None, _column("Ends, for the same.")] = None
    job_class: Annotated[
        str | None, _column("Classes, as the scenario names them.", "--job-class", "--class")
    ] = None
    holding_cost: Annotated[str | None, _column("Each job's own holding cost.")] = None
    deadline: Annotated[str | None, _column("Each job's time limit, or its due date.")] = None
    time_unit: Annotated[
        str | None, _spelling("UNIT", "Of times that are numbers: ns, us, ms, s, min, h or d.")
    ] = None
    size_unit: Annotated[str | None, _spelling("UNIT", "The same for sizes.")] = None
    decimal: Annotated[str | None, _spelling("MARK", "point or comma.")] = None
    date_order: Annotated[str | None, _spelling("ORDER", "dmy, mdy or ymd.")] = None
    timezone: Annotated[str | None, _spelling("ZONE", "Of local dates: Europe/Helsinki.")] = None
    repeated_hour: Annotated[
        str | None, _spelling("WHICH", "first or second, where the clocks went back.")
    ] = None
    encoding: Annotated[str | None, _spelling("NAME", "Such as cp1252.")] = None
    delimiter: Annotated[
        str | None, _spelling("NAME", "comma, semicolon, tab, bar, space or aligned.")
    ] = None
    header: Annotated[int | None, _spelling("LINE", "The header's line, or 0 for none.")] = None
    sheet: Annotated[str | None, _spelling("NAME", "A workbook's sheet.")] = None
    member: Annotated[str | None, _spelling("NAME", "An archive's file, or JSON's list.")] = None
    unfinished: Annotated[str | None, _rows("skip or keep jobs that had not ended.")] = None
    repeats: Annotated[str | None, _rows("skip or keep jobs that are there twice.")] = None

    def load(self, file: str) -> "Trace":
        """Read a job log."""
        from dispatch_env import load_trace

        return load_trace(
            file, **{f.name: getattr(self, f.name) for f in dataclasses.fields(ReadingFlags)}
        )


@dataclass(frozen=True, kw_only=True)
class TraceFlags(ReadingFlags):
    """`--trace` and the flags that go with it."""

    file: Annotated[
        str | None, _jobs("FILE", "A job log to take arrivals and sizes from.", "--trace")
    ] = None
    span: Annotated[str | None, _jobs("A:B", "The share of its jobs to play, such as 0.5:1.")] = (
        None
    )
    fit_span: Annotated[
        str | None, _jobs("A:B", "The share to fit policies on. Default: the jobs played.")
    ] = None

    def read(self) -> tuple["Trace | None", "Trace | None"]:
        """Return the jobs to play, and those to fit policies on."""
        from dispatch_env import InputError

        if self.file is None:
            for name, value in vars(self).items():
                if value is not None:
                    raise InputError(f"--{name.replace('_', '-')} needs --trace FILE. Add that.")
            return None, None
        whole = self.load(self.file)
        played = _share(whole, "--span", self.span) or whole
        return played, _share(whole, "--fit-span", self.fit_span) or played

    def jobs(self, jobs: int | None) -> int | None:
        """Return `--jobs`, unless a trace makes it void."""
        if self.file is not None and jobs is not None:
            say("Warning: --jobs is ignored, since a trace is played whole. --span picks a part.")
            return None
        return jobs


def with_flags(*, without: tuple[str, ...] = ()) -> Callable[[Command], Command]:
    """Give a command an option for each field of its argument `flags`, and gather them there."""

    def decorate(command: Command) -> Command:
        parameters = dict(inspect.signature(command).parameters)
        group = parameters.pop("flags").annotation
        fields = inspect.signature(group).parameters
        names = sorted(
            fields.keys() - without, key=lambda n: (hasattr(ReadingFlags, n), list(fields).index(n))
        )

        @functools.wraps(command)
        def gathering(**arguments: Any) -> None:
            command(flags=group(**{name: arguments.pop(name) for name in names}), **arguments)

        signature = inspect.Signature([*parameters.values(), *(fields[name] for name in names)])
        gathering.__signature__ = signature  # type: ignore[attr-defined]
        gathering.__annotations__ = {n: p.annotation for n, p in signature.parameters.items()}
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
