"""`reproduce`: running the papers' experiments."""

import importlib
import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from dispatch_experiments.papers.experiment import Experiment, Run

PAPERS = {
    "tutorial": "Tutorial",
    "deadlines": "Deadlines",
    "ps": "PS",
    "power-of-d": "Power-of-d",
    "unobservable": "Unobservable",
}
DEFAULT_FOLDER = "reproduced"


def _experiments() -> dict[str, Experiment]:
    return {
        f"{paper}-{experiment.__name__.replace('_', '-')}": experiment
        for paper in PAPERS
        for experiment in importlib.import_module(
            f"{__package__}.{paper.replace('-', '_')}"
        ).EXPERIMENTS
    }


def experiment_names() -> dict[str, str]:
    """Return each experiment's name, with its title."""
    return {name: str(experiment.__doc__) for name, experiment in _experiments().items()}


def reproduce(
    names: Iterable[str] = (),
    out: str | os.PathLike[str] = DEFAULT_FOLDER,
    *,
    quick: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float, str], object] | None = None,
) -> list[dict[str, Any]]:
    """Run the papers' numerical examples, and write each one's table and figures to a folder.

    Called again with the same folder, it carries on. `gallery.md` there shows all that it holds.

    Args:
        names: Of experiments, or of papers for all of theirs. The default is all.
        out: The folder.
        quick: Run a tenth of the jobs.
        overwrite: As for `sweep`, and so are the next three.
        workers: The cores to use.
        scheduler: A Dask scheduler for the sweeps.
        on_progress: Is called with the share that is done, and what is going on.

    Returns:
        A row for each number or claim of a paper: its `experiment`, the `claim`, `ours`, and
        whether that `agrees`. If it does not, the `cause` is "misprint", "choice" (ours, where the
        paper is silent), "disagreement" or "unknown", with an `explanation`. Else both are None.
    """
    from dispatch_env.errors import listed, spelled
    from dispatch_experiments.papers import gallery
    from dispatch_experiments.sweeps.folder import claimed

    known = _experiments()
    wanted = [
        spelled("experiment", name, [*known, *PAPERS])
        for name in listed("names", names or PAPERS.keys())
    ]
    chosen = [
        name
        for name in known
        if any(name == each or name.startswith(f"{each}-") for each in wanted)
    ]
    form, checks = "quick" if quick else "full", []
    with claimed(out, {"papers": "all"}, [gallery.PAGE], overwrite):
        for done, name in enumerate(chosen):
            (on_progress or (lambda *_: None))(done / len(chosen), name)
            # The folder is this command's own, so a sweep that has changed may be replaced.
            settings = {"overwrite": True, "workers": workers, "scheduler": scheduler}
            report = known[name](Run(Path(out, name, form), quick, settings))
            gallery.save(Path(out, name), str(known[name].__doc__), form, report)
            checks += [{"experiment": name} | check.to_dict() for check in report.checks]
            gallery.write_page(Path(out), known, PAPERS)
    return checks
