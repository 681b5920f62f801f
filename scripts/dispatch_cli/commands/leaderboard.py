"""`dispatch-env leaderboard`."""

from typing import Annotated

from typer import Argument

from dispatch_cli import options
from dispatch_cli.options import count, option
from dispatch_cli.terminal import progress_bar, reporting, say, show

_SCENARIOS = "Give names or TOML files. The default is the scenarios of the leaderboard."
_JOBS = "Test each policy on this many jobs. The default is 1e7."


def leaderboard(
    out: Annotated[str, option("DIR", "Save the agents and the page in this folder.")],
    scenarios: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help=_SCENARIOS)
    ] = None,
    steps: options.Steps = None,
    seconds: options.Seconds = None,
    jobs: Annotated[int | None, count(_JOBS)] = None,
    workers: options.Workers = None,
) -> None:
    """Train an agent with every learning method, and rank the agents among the baselines.

    If it is stopped, the same command carries on.
    """
    with reporting():
        from dispatch_experiments.leaderboard import SCENARIOS, make_leaderboard

        with progress_bar() as tell:
            page = make_leaderboard(
                out,
                scenarios or SCENARIOS,
                steps=steps,
                seconds=seconds,
                jobs=jobs,
                workers=workers,
                on_progress=tell,
            )
        show(page.read_text("utf-8").rstrip())
        say(f"Wrote {page}")
