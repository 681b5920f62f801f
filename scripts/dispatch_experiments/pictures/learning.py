"""Learning curves, beside the baselines."""

import csv
import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dispatch_experiments.pictures.style import finished, label_axes, line_styles, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from dispatch_env import Trace

Folder = str | os.PathLike[str]


def learning_figure(
    folders: Iterable[Folder] | Mapping[str, Folder],
    baselines: Iterable[str] = (),
    *,
    trace: "Trace | None" = None,
    title: str = "",
) -> "Figure":
    """Draw the validation cost of trainings against their steps. A hollow point was unstable.

    Args:
        folders: What `train` wrote, perhaps by label.
        baselines: Specs. Each is a level line, measured on the first training's validation jobs.
        trace: The trace that it was trained on, if any, for that.
        title: The picture's title.
    """
    from dispatch_agents import load_agent
    from dispatch_agents.training.checkpoints import CURVE
    from dispatch_agents.training.validation import validation_cost
    from dispatch_env import InputError
    from dispatch_env.common.files import read_text
    from dispatch_env.errors import listed

    named = (
        dict(folders)
        if isinstance(folders, Mapping)
        else {str(f): f for f in listed("folders", folders)}
    )
    agents, specs = [load_agent(folder) for folder in named.values()], list(baselines)
    styles = line_styles([*(agent.kind for agent in agents), *specs])
    figure, (axes,) = panels(1, size=(5.5, 4))
    for (name, folder), style in zip(named.items(), styles, strict=False):
        rows = list(csv.DictReader(io.StringIO(read_text(Path(folder, CURVE)))))
        try:
            steps, costs = (
                [float(row[key]) for row in rows] for key in ("steps", "validation_cost")
            )
            unstable = [i for i, row in enumerate(rows) if row["stable"] != "True"]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{Path(folder, CURVE)} is damaged. Copy it again.") from None
        millions = [each / 1e6 for each in steps]
        axes.plot(millions, costs, gid=name, **style)
        hollow: dict[str, Any] = style | {"linestyle": "", "markerfacecolor": "white"}
        axes.plot(millions, costs, markevery=unstable, **hollow)
    for spec, style in zip(specs, styles[len(agents) :], strict=True):
        style["marker"] = ""
        axes.axhline(validation_cost(agents[0], spec, trace), gid=spec, **style)
    label_axes(axes, "Training steps (millions of jobs)", "Cost per job on the validation jobs")
    return finished(figure, title)
