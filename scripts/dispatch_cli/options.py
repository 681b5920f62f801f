"""The arguments and flags that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option

from dispatch_cli import parsing


def option(metavar: str, text: str, parser: Any = None) -> Any:
    """Return a flag that takes a value, with its help text."""
    return Option(metavar=metavar, help=text, parser=parser)


def count(text: str) -> Any:
    """Return a flag that takes a number of jobs or steps, which may be written like 1e6."""
    return option("N", text, parsing.count)


def switch(flag: str, text: str) -> Any:
    """Return a flag that takes no value."""
    return Option(flag, help=text)


_SCENARIO = "Give the name of a scenario, as the list command shows it, or a TOML file."
_LOAD = "Run at this load, the offered work over the total speed. It rescales a trace's time."
_SEED = "Seed the jobs and everything else that is random."
_LOADS = f"{_LOAD} For several loads, repeat the flag or write first:last:step."
_SLO = (
    "Hold the sojourn time to this service-level objective, such as p99=8 or mean=2. Baselines are "
    "tuned to keep to it, and a run that misses it is marked."
)
_STEPS = "Let each agent learn from this many jobs. The default takes a minute or two on one core."

ScenarioName = Annotated[str, Argument(metavar="SCENARIO", help=_SCENARIO)]
Load = Annotated[float | None, option("L", _LOAD, parsing.number)]
Loads = Annotated[list[str] | None, option("L", _LOADS)]
Seed = Annotated[int, option("S", _SEED)]
Seeds = Annotated[list[int] | None, option("S", f"{_SEED} Repeat the flag for several seeds.")]
SeedCount = Annotated[
    int | None, option("N", "Run this many seeds, counting up from --seed.", parsing.seed_count)
]
Slo = Annotated[str | None, option("p99=T", _SLO)]
Steps = Annotated[int | None, count(_STEPS)]
Seconds = Annotated[
    float | None, option("T", "Learn for this many seconds, instead of --steps.", parsing.number)
]
Workers = Annotated[int | None, option("N", "Use this many cores. The default is all of them.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Run on the workers of this Dask scheduler.")]
Json = Annotated[bool, switch("--json", "Print the results as JSON, instead of as text.")]
Overwrite = Annotated[bool, switch("--overwrite", "Replace the files that an earlier run wrote.")]
