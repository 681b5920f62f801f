"""The arguments that several commands share."""

import contextlib
import re
from typing import Annotated, Any

from typer import Argument, BadParameter, Option

_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+")


def number(text: str) -> float:
    """Read a number with a decimal point or comma. 1,000 could be either, and is refused."""
    with contextlib.suppress(ValueError):
        if not _THOUSANDS.fullmatch(text.strip()):
            return float(text.replace(",", "."))
    raise BadParameter(f"{text!r} is not one plain number. Write it like 0.5 or 1000.")


def number_option(metavar: str, text: str) -> Any:
    """Return an option for such a number."""
    return Option(metavar=metavar, parser=number, help=text)


ScenarioName = Annotated[
    str, Argument(metavar="SCENARIO", help="A name from the list command, or a TOML file.")
]
Load = Annotated[float | None, number_option("L", "Run at this load. It rescales a trace's time.")]
Seed = Annotated[int, Option(metavar="S", help="Picks the jobs and all else that is random.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace what an earlier run wrote there.")]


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
