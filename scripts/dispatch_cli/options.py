"""The arguments that several commands share."""

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Option

from dispatch_cli.terminal import say

if TYPE_CHECKING:
    from dispatch_env import Trace

_TRACE = "Real jobs"

ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A name from the list command, or a TOML file.")
]
Load = Annotated[
    float | None, Option(metavar="L", help="Run at this load. It rescales a trace's time.")
]
Seed = Annotated[int, Option(metavar="S", help="Picks the jobs and all else that is random.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]


def count(text: str) -> int:
    """Read a whole number, also from 1e6 or 1_000_000."""
    with contextlib.suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise BadParameter(f"{text!r} is not a whole number. Write it like 1000000 or 1e6.")


def count_option(text: str) -> Any:
    """Return an option for a number of jobs or steps."""
    return Option(metavar="N", parser=count, help=text)


Steps = Annotated[
    int | None, count_option("Jobs to learn from. The default takes a minute or two on one core.")
]
Seconds = Annotated[
    float | None, Option(metavar="T", help="Seconds to learn for, instead of --steps.")
]


def _trace_option(flag: str, metavar: str, text: str) -> Any:
    return Option(flag, metavar=metavar, help=text, rich_help_panel=_TRACE)


TraceFile = Annotated[
    str | None, _trace_option("--trace", "FILE", "A CSV file to take arrivals and sizes from.")
]
TimeColumn = Annotated[
    str | None,
    _trace_option("--time", "COLUMN", "Its arrivals: numbers or ISO dates. Default: arrival."),
]
SizeColumn = Annotated[str | None, _trace_option("--size", "COLUMN", "Its sizes. Default: size.")]
Span = Annotated[
    str | None, _trace_option("--span", "A:B", "The share of its jobs to play, such as 0.5:1.")
]
FitSpan = Annotated[
    str | None,
    _trace_option("--fit-span", "A:B", "The share to fit policies on. Default: the jobs played."),
]


@dataclass(frozen=True)
class TraceFlags:
    """`--trace` and the flags that go with it."""

    file: str | None
    time: str | None
    size: str | None
    span: str | None
    fit_span: str | None = None

    def read(self) -> tuple["Trace | None", "Trace | None"]:
        """Return the jobs to play, and those to fit policies on."""
        from dispatch_env import InputError, load_trace

        if self.file is None:
            for name, value in vars(self).items():
                if value is not None:
                    raise InputError(f"--{name.replace('_', '-')} needs --trace FILE. Add that.")
            return None, None
        whole = load_trace(self.file, time=self.time or "arrival", size=self.size or "size")
        played = _share(whole, "--span", self.span) or whole
        return played, _share(whole, "--fit-span", self.fit_span) or played

    def jobs(self, jobs: int | None) -> int | None:
        """Return `--jobs`, unless a trace makes it void."""
        if self.file is not None and jobs is not None:
            say("Warning: --jobs is ignored, since a trace is played whole. --span picks a part.")
            return None
        return jobs


def _share(trace: "Trace", flag: str, text: str | None) -> "Trace | None":
    from dispatch_env import InputError

    if text is None:
        return None
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"{flag} takes two shares such as 0:0.5, not {text!r}.") from None
    try:
        return trace.span(start, stop)
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
