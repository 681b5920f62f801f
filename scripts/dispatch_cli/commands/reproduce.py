"""`dispatch-env reproduce`."""

import itertools
from pathlib import Path
from typing import Annotated

from typer import Argument

from dispatch_cli import options
from dispatch_cli.options import option, switch
from dispatch_cli.terminal import progress_bar, reporting, say, show

_NAMES = "Name the experiments to run, or whole papers such as ps. The default is all of them."
_OUT = "Save the tables, the figures and the gallery page in this folder."


def reproduce(
    names: Annotated[list[str] | None, Argument(metavar="[NAME]...", help=_NAMES)] = None,
    quick: Annotated[bool, switch("--quick", "Simulate only a tenth of the jobs.")] = False,
    listed: Annotated[bool, switch("--list", "Show the experiments, and run none.")] = False,
    out: Annotated[str, option("DIR", _OUT)] = "reproduced",
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run the numerical examples of five papers, and say whether each paper's result holds.

    If it is stopped, the same command carries on.
    """
    with reporting():
        import dispatch_experiments
        from dispatch_cli.tables import show_listing
        from dispatch_experiments.papers.causes import Cause

        if listed:
            show_listing("experiment", dispatch_experiments.experiment_names())
            return
        with progress_bar() as tell:
            checks = dispatch_experiments.reproduce(
                names or (),
                out,
                quick=quick,
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                on_progress=tell,
            )
        for name, own in itertools.groupby(checks, lambda check: check["experiment"]):
            show(name)
            for check in own:
                verdict = "agrees " if check["agrees"] else "DIFFERS"
                lines = [f"  {verdict}  {check['claim']}", check["ours"]]
                if not check["agrees"]:
                    lines.append(str(Cause(check["cause"], check["explanation"])))
                show("\n           ".join(lines).replace("`", ""))
        say(f"Wrote {Path(out, 'gallery.md')}")
