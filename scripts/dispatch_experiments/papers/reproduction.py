"""Running the papers' experiments, and writing what they find."""

import importlib
import os
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from dispatch_env.errors import listed, spelled
from dispatch_env.evaluation.progress import OnProgress
from dispatch_experiments.papers import gallery
from dispatch_experiments.papers.experiment import Experiment, Run
from dispatch_experiments.sweeps.folder import claimed

PAPERS = ("Tutorial", "Deadlines", "PS", "Power-of-d", "Unobservable")


def _module(paper: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{paper.lower().replace('-', '_')}")


def _experiments() -> dict[str, Experiment]:
    pairs = ((paper.lower(), each) for paper in PAPERS for each in _module(paper).EXPERIMENTS)
    return {f"{paper}-{each.__name__.replace('_', '-')}": each for paper, each in pairs}


def experiment_names() -> dict[str, str]:
    """Return the names of the experiments that `reproduce` can run.

    Returns:
        Each experiment's title by its name. A name begins with that of its paper.

    Example:
        >>> from dispatch_experiments import experiment_names
        >>> experiment_names()["ps-identical"]
        'Two identical PS servers.'
    """
    return {name: str(experiment.__doc__) for name, experiment in _experiments().items()}


def reproduce(
    names: Iterable[str] = (),
    out: str | os.PathLike[str] = "reproduced",
    *,
    quick: bool = False,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
) -> list[dict[str, Any]]:
    """Run the papers' numerical examples, and check the papers' numbers and claims against them.

    Each experiment writes its table and figures to a folder of its own, and gallery.md shows all
    the experiments that `out` holds. If you call it again with the same folder, it carries on.

    Args:
        names: The experiments to run. A paper's name, such as "ps", stands for all its experiments.
            The default is every experiment, and `experiment_names` lists them.
        out: The folder to write to.
        quick: Simulate only a tenth of the jobs.
        overwrite: Use the folder even if it holds another gallery.md, or a different experiment.
        workers: How many cores to use. The default is all of them.
        scheduler: The address of a Dask scheduler, to run the sweeps on its workers.
        on_progress: Is called with the share that is done, and the experiment that starts.

    Returns:
        A row for each number or claim of a paper. It has the `experiment`, the `claim`, what was
        found here as `ours`, and whether that `agrees`. If it does not, the `cause` is "misprint",
        "choice" (one of ours, where the paper is silent), "disagreement" or "unknown", and there is
        an `explanation`. Otherwise both of those are None.

    Example:
        >>> from dispatch_experiments import reproduce
        >>> [check] = reproduce(["deadlines-value"], out="papers")
        >>> check["claim"], check["agrees"]
        ('The admission cost jumps at the deadline by: 1', True)
    """
    known, papers = _experiments(), [paper.lower() for paper in PAPERS]
    wanted = [spelled("experiment", x, [*known, *papers]) for x in listed("names", names or papers)]
    chosen = [name for name in known if any(f"{name}-".startswith(f"{x}-") for x in wanted)]
    introductions = {paper: str(_module(paper).__doc__) for paper in PAPERS}
    form, checks = "quick" if quick else "full", []
    # The folder is this command's own, so a sweep that has changed may be replaced.
    settings = {"overwrite": True, "workers": workers, "scheduler": scheduler}
    with claimed(out, {"papers": "all"}, [gallery.PAGE], overwrite):
        for done, name in enumerate(chosen):
            if on_progress:
                on_progress(done / len(chosen), name)
            report = known[name](Run(Path(out, name, form), quick, settings))
            gallery.save(Path(out, name), str(known[name].__doc__), form, report)
            checks += [{"experiment": name} | check.to_dict() for check in report.checks]
            gallery.write_page(Path(out), known, introductions)
    return checks
