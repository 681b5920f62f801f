"""`dispatch-env reproduce`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from dispatch_cli import options
from dispatch_cli.tables import listing
from dispatch_cli.terminal import progress_bar, reporting, say, show, show_table
from dispatch_experiments.papers import reproduction
from dispatch_experiments.papers.causes import Cause


def reproduce(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[NAME]...", help="Experiments, or papers such as ps. Default: all."),
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Run a tenth of the jobs.")] = False,
    listed: Annotated[bool, Option("--list", help="Show the experiments, and run none.")] = False,
    out: Annotated[
        str, Option(metavar="DIR", help="The folder for the tables, figures and gallery.")
    ] = reproduction.DEFAULT_FOLDER,
    overwrite: options.Overwrite = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Run the papers' numerical examples, beside what they print. Run it again to carry on."""
    with reporting():
        if listed:
            show_table(listing("experiment", reproduction.experiment_names()))
            return
        with progress_bar(1.0) as bar:
            checks = reproduction.reproduce(
                names or (),
                out,
                quick=quick,
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                on_progress=bar.update,
            )
        for name in dict.fromkeys(check["experiment"] for check in checks):
            show(name)
            for check in (check for check in checks if check["experiment"] == name):
                verdict = "agrees " if check["agrees"] else "DIFFERS"
                lines = [f"  {verdict}  {check['claim']}", check["ours"]]
                if not check["agrees"]:
                    lines.append(str(Cause(check["cause"], check["explanation"])))
                show("\n           ".join(lines).replace("`", ""))
        say(f"Wrote {Path(out, 'gallery.md')}")
