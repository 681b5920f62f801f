"""Tidy rows, and the ranking at one point of a sweep that they come from."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dispatch_env import Result

Row = dict[str, Any]


@dataclass(frozen=True)
class Ranking:
    """What `compare` gives for one load, seed and setting of the varied fields."""

    settings: dict[str, Any]
    seed: int
    results: list["Result"]

    def rows(self) -> list[Row]:
        """Return a row for each policy. The columns with a dot are the varied fields."""
        return [{"policy": r.policy, **self.settings} | r.to_dict() for r in self.results]

    def caption(self, with_seed: bool) -> str:
        """Return what sets it apart from the others, besides its load."""
        parts = [f"{path} = {value}" for path, value in self.settings.items()]
        return "".join(f", {part}" for part in parts + [f"seed {self.seed}"] * with_seed)
