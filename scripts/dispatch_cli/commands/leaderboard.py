"""`dispatch-env leaderboard`."""

from typing import Annotated

from typer import Argument, Option

from dispatch_cli import options
from dispatch_cli.terminal import progress_bar, reporting, say, show
from dispatch_experiments.leaderboard import SCENARIOS, make_leaderboard


def leaderboard(
    out: Annotated[str, Option(metavar="DIR", help="The folder for the agents and the page.")],
    scenarios: Annotated[
        list[str] | None,
        Argument(metavar="[SCENARIO]...", help="Names or TOML files. Default: the usual nine."),
    ] = None,
    steps: options.Steps = None,
    seconds: options.Seconds = None,
    jobs: Annotated[
        int | None, options.count_option("Jobs to test each policy on. Default: 1e7.")
    ] = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Processes to work in. Default: one for each core.")
    ] = None,
) -> None:
    """Train every agent, and rank them among the baselines. Run it again to carry on."""
    with reporting():
        with progress_bar(1.0) as bar:
            page = make_leaderboard(
                out,
                scenarios or SCENARIOS,
                steps=steps,
                seconds=seconds,
                jobs=jobs,
                workers=workers,
                on_progress=bar.update,
            )
        show(page.read_text("utf-8").rstrip())
        say(f"Wrote {page}")
