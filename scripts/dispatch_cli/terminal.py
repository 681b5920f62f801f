"""The terminal: results on standard output, and all else on standard error."""

import logging
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer
from rich import progress
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table

from dispatch_cli import interrupts

BAD_INPUT = 2
_NARROWEST_NAMES = 16


def _console(*, stderr: bool) -> Console:
    """Return a console that takes no text for markup, since much of it is the user's."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _printable(text: str) -> str:
    from dispatch_env.common.text import printable

    return printable(text)


def show(text: str) -> None:
    """Print a result."""
    print(_printable(text), flush=True)


def show_table(table: Table, essential_columns: int | None = None) -> None:
    """Print a table. A narrow terminal loses its last, optional columns, and then folds names."""
    console, left_out = _console(stderr=False), list[str]()
    roomy = console.options.update_width(10_000)
    while (needed := console.measure(table, options=roomy).maximum) > console.width:
        if not console.is_terminal or essential_columns is None:
            console.width = needed
        elif len(table.columns) > essential_columns:
            left_out.insert(0, str(table.columns.pop().header))
        else:
            console.width = max(console.width, needed - _fold_names(table, needed - console.width))
            break
    console.print(table)
    if left_out:
        console.print(f"A wider terminal also shows: {', '.join(left_out)}.", style="dim")


def fits(table: Table) -> bool:
    """Return whether a table can be printed whole. A file or a pipe takes any width."""
    console = _console(stderr=False)
    needed = console.measure(table, options=console.options.update_width(10_000)).maximum
    return not console.is_terminal or needed <= console.width


def _fold_names(table: Table, excess: int) -> int:
    """Narrow the widest column of words by up to `excess`, and return by how much."""
    widths = [
        max(cell_len(str(cell)) for cell in column.cells) * (column.justify == "left")
        for column in table.columns
    ]
    saved = max(min(excess, max(widths) - _NARROWEST_NAMES), 0)
    column = table.columns[widths.index(max(widths))]
    column.max_width, column.overflow = max(widths) - saved, "fold"
    return saved


def say(message: str) -> None:
    """Print a remark about the run."""
    print(_printable(message), file=sys.stderr, flush=True)


def suggest_comparison(scenario: str, out: str, load: float | None) -> None:
    """Print the command that ranks a saved policy among the baselines."""
    words = [scenario, "--policy", out if "/" in out else f"./{out}", "--policy", "baselines"]
    words += [] if load is None else ["--load", str(load)]
    say(f"Next: dispatch-env compare {shlex.join(words)}")


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Yield a function that shows the share that is done, and what is going on.

    A terminal gets a bar with the time left. A log gets a line for each tenth.
    """
    console, tenths = _console(stderr=True), -1
    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.description}", markup=False),
    )

    def tell(done: float, description: str) -> None:
        nonlocal tenths
        display.update(task, completed=done, description=_printable(description))
        if hidden and int(10 * done) > tenths:
            tenths = int(10 * done)
            say(f"{done:4.0%} {description}")

    hidden = not console.is_terminal
    with progress.Progress(*columns, console=console, transient=True, disable=hidden) as display:
        task = display.add_task("starting", total=1.0)
        yield tell


class _CompileNotice(logging.Handler):
    """Tells the user, once, that a pause is due to compiling."""

    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        say("Compiling, which can take up to a minute. Later runs reuse the result.")


@contextmanager
def reporting() -> Iterator[None]:
    """Run a command: print its warnings once each, and turn bad input into exit status 2."""
    from dispatch_agents import MissingExtraError
    from dispatch_env import InputError, InputWarning
    from dispatch_env.evaluation.runs import CANCELLED

    seen: set[str] = set()

    def warn_once(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {message}")

    notice, compile_log = _CompileNotice(), logging.getLogger("dispatch_env.compile")
    compile_log.setLevel(logging.INFO)
    compile_log.addHandler(notice)
    hurried = CANCELLED.set(interrupts.hurry)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = warn_once
            yield
    except (InputError, MissingExtraError) as error:
        say(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        say("Error: out of memory. Run fewer jobs, or a farm that is not overloaded.")
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise typer.Exit(interrupts.INTERRUPTED) from None
    finally:
        CANCELLED.reset(hurried)
        compile_log.removeHandler(notice)
