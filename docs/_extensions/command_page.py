"""Fill the page `reference/commands.md` with each command's arguments and options."""

import inspect
import re
from collections import defaultdict
from collections.abc import Iterator

import typer
from sphinx.application import Sphinx
from typer.core import TyperArgument, TyperCommand, TyperOption

from dispatch_cli.app import app as commands

PAGE = "reference/commands"


def _markdown(help_text: str) -> str:
    """Escape a terminal's plain text, and set the flags that it names as code."""
    escaped = re.sub(r"[*_|<$\[]", r"\\\g<0>", help_text)
    return re.sub(r"(?<![\w`-])--[a-z][a-z-]*", r"`\g<0>`", escaped)


def _row(parameter: TyperArgument | TyperOption) -> str:
    meaning = _markdown(" ".join((parameter.help or "").split()))
    if isinstance(parameter, TyperArgument):
        return f"| `{parameter.metavar or parameter.name.upper()}` | {meaning} |"
    value = "" if parameter.is_flag else f" {parameter.metavar or parameter.name.upper()}"
    flags = ", ".join(f"`{flag}{value}`" for flag in [*parameter.opts, *parameter.secondary_opts])
    if parameter.required:
        meaning += " Required."
    elif parameter.default is not None and not parameter.is_flag:
        meaning += f" Default: `{parameter.default}`."
    return "| " + flags.replace("|", r"\|") + f" | {meaning} |"


def _section(name: str, command: TyperCommand) -> Iterator[str]:
    usage = " ".join(command.collect_usage_pieces(typer.Context(command)))
    yield f"## dispatch-env {name}"
    yield _markdown(inspect.cleandoc(command.help or ""))
    yield f"```text\ndispatch-env {name} {usage}\n```"
    panels = defaultdict(list)
    for parameter in command.params:
        if not parameter.hidden:
            panels[parameter.rich_help_panel].append(_row(parameter))
    for panel, rows in panels.items():
        if panel:
            yield f"**{_markdown(panel)}.**"
        yield "\n".join(["| Argument | Meaning |", "|---|---|", *rows])


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    if page == PAGE:
        for name, command in typer.main.get_command(commands).commands.items():
            source[0] += "\n" + "\n\n".join(_section(name, command)) + "\n"


def setup(app: Sphinx) -> None:
    """Fill the page as it is read."""
    app.connect("source-read", _fill)
