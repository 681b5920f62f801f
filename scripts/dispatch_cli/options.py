"""The arguments that several commands share."""

import contextlib
import re
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")
_LONGEST_RANGE = 10_000


def number(text: str) -> float:
    """Read a number with a decimal point or comma. 1,000 could be either, and is refused."""
    with contextlib.suppress(ValueError):
        if not _THOUSANDS.fullmatch(text.strip()):
            return float(text.replace(",", "."))
    raise BadParameter(f"{text!r} is not one plain number. Write it like 0.5 or 1000.")


def _seed_count(text: str) -> int:
    with contextlib.suppress(ValueError):
        return int(text)
    raise BadParameter(f"{text!r} is not a number of seeds. Give how many, or repeat --seed.")


def number_option(metavar: str, text: str) -> Any:
    """Return an option for such a number."""
    return Option(metavar=metavar, parser=number, help=text)


ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A name from the list command, or a TOML file.")
]
Load = Annotated[float | None, number_option("L", "Run at this load. It rescales a trace's time.")]
Seed = Annotated[int, Option(metavar="S", help="Picks the jobs and all else that is random.")]
Loads = Annotated[
    list[str] | None,
    Option(
        metavar="L",
        help="Run at this load. It rescales a trace's time. Repeat it, or give first:last:step.",
    ),
]
Seeds = Annotated[
    list[int] | None, Option(metavar="S", help="Picks all that is random. Repeat it for more.")
]
SeedCount = Annotated[
    int | None, Option(metavar="N", parser=_seed_count, help="Run so many seeds, from --seed on.")
]
Workers = Annotated[int | None, Option(metavar="N", help="The cores to use. Default: all.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the workers of this Dask scheduler.")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]


def numbers(texts: list[str] | None) -> list[float] | None:
    """Read a repeated flag. Each value is a number, or a range such as 0.1:0.9:0.2."""
    values = []
    for text in texts or ():
        parts = list(map(number, text.split(":")))
        if len(parts) == 1:
            values += parts
        elif (
            len(parts) == 3
            and parts[2] > 0
            and 0 <= (parts[1] - parts[0]) / parts[2] <= _LONGEST_RANGE
        ):
            steps = int((parts[1] - parts[0]) / parts[2] + 1e-9)
            values += [float(f"{parts[0] + step * parts[2]:.12g}") for step in range(steps + 1)]
        else:
            raise BadParameter(f"{text!r} is no range. Write first:last:step, as in 0.1:0.9:0.2.")
    return values or None


def seeds_of(given: list[int] | None, how_many: int | None) -> list[int]:
    """Return the seeds that --seed and --seeds mean."""
    if how_many is None:
        return given or [0]
    if len(given or ()) > 1 or not 1 <= how_many <= _LONGEST_RANGE:
        raise BadParameter(f"--seeds takes 1 to {_LONGEST_RANGE:,} seeds, from one --seed on.")
    first = given[0] if given else 0
    return list(range(first, first + how_many))


def count(text: str) -> int:
    """Read a whole number, also from 1e6, 1_000_000 or 1,000,000."""
    with contextlib.suppress(ValueError, BadParameter):
        whole = number(text.replace(",", "") if _THOUSANDS.fullmatch(text) else text)
        if whole.is_integer():
            return int(whole)
    raise BadParameter(f"{text!r} is not a whole number. Write it like 1000000 or 1e6.")


def count_option(text: str) -> Any:
    """Return an option for a number of jobs or steps."""
    return Option(metavar="N", parser=count, help=text)


Steps = Annotated[
    int | None, count_option("Jobs to learn from. The default takes a minute or two on one core.")
]
Seconds = Annotated[float | None, number_option("T", "Seconds to learn for, instead of --steps.")]
