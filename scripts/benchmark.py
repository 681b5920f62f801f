"""Speed and memory beside the peers. Run it with `make bench`, on a quiet machine.

Arguments pick parts by name, as in `python scripts/benchmark.py envs memory`.
"""

import platform
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.table import Table

from benchmarks import ctrl_c, iteration, large_inputs, memory, overheads, races, racing

_RACE: Sequence[str] = (
    "work",
    "against",
    "a second",
    "its own",
    "ratio (range)",
    "target",
    "mean sojourn times",
)
_OTHER: Sequence[str] = ("work", "measured", "target")
_GROUPS = {group.__name__: group for group in races.GROUPS}
_OTHERS = {
    "memory": memory.rows,
    "start-up": overheads.start_up,
    "defaults": overheads.defaults,
    "large": large_inputs.rows,
    "ctrl-c": ctrl_c.rows,
    "training": overheads.training,
    "iteration": iteration.rows,
}


def show(name: str, folder: Path) -> None:
    """Measure one part, and print its table. The folder is for scratch files."""
    if name in _GROUPS:
        columns, rows = _RACE, list(map(racing.run, _GROUPS[name](folder)))
    else:
        columns, rows = _OTHER, list(_OTHERS[name](folder))
    table = Table(*columns, title=name, title_justify="left", box=None)
    for row in rows:
        table.add_row(*row)
    Console(width=150, highlight=False, markup=False).print(table, "")


def main(wanted: Sequence[str]) -> None:
    """Print the figures of some parts, or of all."""
    names = [*_GROUPS, *_OTHERS]
    if unknown := set(wanted) - set(names):
        sys.exit(f"There is no part {unknown.pop()}. Choose from {', '.join(names)}.")
    print(f"{platform.machine()}, Python {platform.python_version()}\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        for name in wanted or names:
            memory.in_new_process(show, name, Path(scratch))


if __name__ == "__main__":
    main(sys.argv[1:])
