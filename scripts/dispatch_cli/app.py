"""The `dispatch-env` command, which gathers the commands of `dispatch_cli.commands`."""

import importlib.metadata
import io
import sys
from typing import Annotated

import typer

from dispatch_cli.commands.compare import compare
from dispatch_cli.commands.improve import improve
from dispatch_cli.commands.leaderboard import leaderboard
from dispatch_cli.commands.listing import list_names
from dispatch_cli.commands.power import power
from dispatch_cli.commands.reproduce import reproduce
from dispatch_cli.commands.score import score
from dispatch_cli.commands.simulate import simulate
from dispatch_cli.commands.solve import solve
from dispatch_cli.commands.trace import trace
from dispatch_cli.commands.train import train

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("list")(list_names)
_OTHERS = (compare, simulate, train, solve, improve, trace, reproduce, score, leaderboard, power)
for command in _OTHERS:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dispatch-env {importlib.metadata.version('dispatch-env')}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Dispatch jobs to a server farm, and see whether learning beats queueing theory."""


def run() -> None:
    """Run the command that the arguments name."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII terminal has no ±
        sys.stdout.reconfigure(errors="replace")
    app(prog_name="dispatch-env")
