"""Rows with more cells than the table has columns, since an unquoted cell holds the delimiter.

sacct writes a job's name or constraints as they are, bars and all. Which cell was split is told
by the kinds of cell that each column has in the other rows. The kinds of a row are letters, and
the columns are a regular expression for them. If its greedy and its lazy match agree on a cell,
all do. Arrow's engine finds them in linear time.
"""

import functools
import itertools
import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from dispatch_env.traces.cells.date_patterns import DAY_IN_DIGITS
from dispatch_env.traces.formats.layout import is_value, plain_name

_KINDS = re.compile(
    rf"""(?P<e>|-|(?i:none|unknown|null|n/a|invalid|unlimited|partition_limit))  # no value
      | (?P<d>{DAY_IN_DIGITS}(?:[T\ ]\d.*)?|(?:\d+-)?\d+:\d\d[\d:.]*)  # a time
      | (?P<n>[+-]?\.?\d\S*)  # a number, or an id
      | (?P<s>[A-Z_]{{6,}}(?:\ by\ \d+)?)  # a state
      | (?P<t>.*)  # other text""",
    re.VERBOSE | re.DOTALL,
)
_FREE_TEXT_IN_SACCT = {
    *("jobname", "constraints", "comment", "admincomment", "systemcomment", "extra", "licenses"),
    *("submitline", "workdir", "container", "stdin", "stdout", "stderr"),
}
_IN_SACCT = {"state": "[es]"} | dict.fromkeys(("submit", "start", "end", "elapsed"), "[den]")
_ANY_TEXT, _VALUE_OR_TEXT = ".[^d]*", "[dn]|[est][^d]*"
_MOST_CELLS = 500


class Columns:
    """What a table's columns hold, as the rows of the right width show."""

    def __init__(
        self, header: Sequence[str], width: int, rows: Sequence[list[str]], is_sacct: bool
    ) -> None:
        self._header, self._width, self._rows, self._is_sacct = header, width, rows, is_sacct
        self._places = functools.lru_cache(4096)(self._find_places)

    def fit(self, cells: list[str]) -> bool:
        """Return whether a row's first cells are of their columns' kinds."""
        return self._places(_kinds(cells[: self._width])) is not None

    def rejoined(self, cells: list[str], delimiter: str) -> list[str] | None:
        """Return a row with its split cells whole again; or None if a value is in doubt.

        Where it is unknown which of some texts was split, each has all the pieces that it may have.
        """
        if (places := self._places(_kinds(cells))) is None:
            return None
        return [delimiter.join(cells[place]) for place in places]

    def _find_places(self, kinds: str) -> list[slice] | None:
        if not self._width <= len(kinds) <= _MOST_CELLS:
            return None
        edges = []
        for manner in ("?", ""):
            groups = (
                f"(?P<c{i}>{pattern}{manner * pattern.endswith('*')})"
                for i, pattern in enumerate(self._patterns)
            )
            found = pc.extract_regex(pa.array([kinds]), f"^{''.join(groups)}$")[0].as_py()
            if found is None:
                return None
            edges.append([0, *itertools.accumulate(map(len, found.values()))])
        places = list(map(slice, edges[0], edges[1][1:]))
        for place, pattern in zip(places, self._patterns, strict=True):
            is_in_doubt = place.stop - place.start > 1 and not pattern.endswith("*")
            if is_in_doubt and set(kinds[place]) & set("dn"):
                return None
        return places

    @functools.cached_property
    def _patterns(self) -> list[str]:
        rows = [cells for cells in self._rows if len(cells) == self._width]
        columns = list(zip(*rows, strict=True)) or [()] * self._width
        names = map(plain_name, self._header) if self._header else [None] * self._width
        return list(map(self._pattern, names, columns))

    def _pattern(self, name: str | None, cells: Sequence[str]) -> str:
        """Any text may have been split, but no date or duration is a piece of it."""
        seen = set(_kinds(cells)) - {"e"}
        if self._is_sacct and name in _FREE_TEXT_IN_SACCT:
            return _ANY_TEXT
        if seen and "t" not in seen:
            return f"[e{''.join(seen)}]"
        if name == "" and not seen:  # after a last delimiter
            return "e"
        if self._is_sacct and name:
            return _IN_SACCT.get(name, ".")
        return _ANY_TEXT if seen else _VALUE_OR_TEXT


def _kinds(cells: Sequence[str]) -> str:
    return "".join(_kind(cell.strip()) for cell in cells)


def _kind(cell: str) -> str:
    found = _KINDS.fullmatch(cell)
    kind = found and found.lastgroup
    return "d" if kind == "t" and is_value(cell) else kind or "t"
