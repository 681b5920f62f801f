"""Learning curves, beside the baselines."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispatch_agents import storage
from dispatch_agents.training.checkpoints import CURVE
from dispatch_agents.training.revalidation import validation_cost
from dispatch_env import InputError, Trace
from dispatch_env.common.files import read_text
from dispatch_env.errors import listed
from dispatch_experiments.pictures.style import finished, label_axes, line_styles, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Folder = str | os.PathLike[str]


def learning_figure(
    folders: Iterable[Folder] | Mapping[str, Folder],
    baselines: Iterable[str] = (),
    *,
    trace: Trace | None = None,
    title: str = "",
) -> "Figure":
    """Draw learning curves: each training's cost on its validation jobs, against its steps.

    A hollow point marks a policy that was unstable on those jobs.

    Args:
        folders: The folders that `train` wrote, as a list or as a dict by label.
        baselines: The specs of baselines to draw as level lines. They are measured on the
            validation jobs of the first training. If that learned an autoscaler, they are
            autoscalers.
        trace: The trace that the first agent was trained on, if any. The baselines need it.
        title: The picture's title.

    Returns:
        A Matplotlib figure, which `savefig` writes to a file.

    Example:
        >>> from dispatch_agents import train
        >>> from dispatch_experiments import learning_figure
        >>> _ = train("two-servers", "search", steps=1, out="agent")
        >>> figure = learning_figure(["agent"], baselines=["lwl"])
        >>> [text.get_text() for text in figure.legends[0].get_texts()]
        ['agent', 'lwl']
    """
    if not isinstance(folders, Mapping):
        folders = {str(folder): folder for folder in listed("folders", folders)}
    paths, specs = [Path(folder).expanduser() for folder in folders.values()], list(baselines)
    agents = [storage.read(path) for path in paths]
    styles = line_styles([*(agent.kind for agent in agents), *specs])
    figure, (axes,) = panels(1, size=(5.5, 4))
    for (name, folder), style in zip(folders.items(), styles, strict=False):
        rows = list(csv.DictReader(io.StringIO(read_text(Path(folder, CURVE)))))
        try:
            millions = [float(row["steps"]) / 1e6 for row in rows]
            costs = [float(row["validation_cost"]) for row in rows]
            unstable = [i for i, row in enumerate(rows) if row["stable"] != "True"]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{Path(folder, CURVE)} is damaged. Copy it again.") from None
        axes.plot(millions, costs, gid=name, **style)
        hollow: dict[str, Any] = style | {"linestyle": "", "markerfacecolor": "white"}
        axes.plot(millions, costs, markevery=unstable, **hollow)
    for spec, style in zip(specs, styles[len(agents) :], strict=True):
        style["marker"] = ""
        axes.axhline(validation_cost(paths[0], spec, trace), gid=spec, **style)
    label_axes(axes, "Training steps (millions of jobs)", "Cost per job on the validation jobs")
    return finished(figure, title)
