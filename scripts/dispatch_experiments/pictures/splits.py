"""How a random split of two servers changes with the load."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from dispatch_baselines import value_functions
from dispatch_env import load_scenario
from dispatch_experiments.pictures.style import finished, label_axes, line_styles, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LOADS = [step / 25 for step in range(1, 25)]


def first_share(scenario: Any, spec: str, load: float) -> float:
    """Return the share of the jobs that a static policy sends to server 0."""
    loaded = load_scenario(scenario).at_load(load)
    return float(value_functions(loaded, spec)[0].arrival_rate / loaded.arrival_rate)


def split_figure(splits: Mapping[str, tuple[Any, str]]) -> "Figure":
    """Draw the share of server 0 against the load. `splits` has a scenario and a spec by label."""
    figure, (axes,) = panels(1, size=(5.5, 4))
    for (name, split), style in zip(splits.items(), line_styles(splits), strict=True):
        axes.plot(_LOADS, [first_share(*split, load) for load in _LOADS], gid=name, **style)
    label_axes(axes, "Load (offered work ÷ total speed)", "Share of the jobs for the fast server")
    return finished(figure, "")
