"""Which column of a job log holds what."""

from dispatch_env.errors import InputError, shown, unknown
from dispatch_env.traces.formats.layout import plain_name
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.options import flag

_LISTED = 40


def find_columns(table: Table, given: dict[str, str]) -> dict[str, int]:
    """Return the index of the column for each role: as given, or else as is usual."""
    wanted, names = dict(given), set(map(plain_name, table.header))
    times, sizes = ["arrival"], ["size"]
    if table.format == "swf" or table.parts:
        times, sizes = [*times, "submit"], [*sizes, "run", "elapsed", "elapsedraw"]
    if not wanted.keys() & {"time", "gaps"}:
        wanted["time"] = next((name for name in times if name in names), times[0])
    usual_size = next((name for name in sizes if name in names), None)
    is_timed = bool(wanted.keys() & {"start_time", "end_time"})
    if is_timed or not ("size" in wanted or usual_size or not {"start", "end"} <= names):
        wanted = {"start_time": "start", "end_time": "end"} | wanted
    else:
        wanted.setdefault("size", usual_size or sizes[0])
    columns = {
        role: _find(table, role, name)
        for role, name in sorted(wanted.items(), key=lambda each: each[0] != "time")
    }
    arrival = columns.get("time", columns.get("gaps"))
    if arrival == columns.get("size") or columns.get("start_time", -1) == columns.get("end_time"):
        raise InputError(
            f"{table.origin}: one column cannot be both the time and the size, or both the start "
            "and the end. Name two columns."
        )
    return columns


def label(table: Table, index: int) -> str:
    """Return a column's name, or its number if it has none."""
    return (table.header[index] if table.header else "") or str(index + 1)


def _find(table: Table, role: str, name: str) -> int:
    """Return the column with exactly this name, or with it in another case, or with this number."""
    exact = [index for index, each in enumerate(table.header) if each == name]
    loose = [i for i, each in enumerate(table.header) if plain_name(each) == plain_name(name)]
    matches, origin = exact or loose, table.origin
    if len(matches) > 1:
        numbers = " or ".join(str(index + 1) for index in matches[:_LISTED])
        raise InputError(
            f"{origin}: {len(matches)} columns are called {shown(name)}. Give the number of one, "
            f"as in {flag(role, numbers)}."
        )
    if matches:
        return matches[0]
    if name.strip().isdecimal() and len(name) < 10:
        if not 1 <= int(name) <= table.width:
            raise InputError(
                f"{origin}: there is no column {int(name)}. They count from 1 to {table.width}: "
                f"correct {flag(role)}."
            )
        return int(name) - 1
    what = role.replace("_", " ")
    if not table.header:
        raise InputError(
            f"{origin}: it has no header, so give the number of its {what} column, from 1 to "
            f"{table.width}, with {flag(role, 'N')}."
        )
    known = [each[:60] for each in table.header[:_LISTED] if each]
    raise InputError(
        f"{origin}: {unknown('column', name, known)} Then name its {what} column with {flag(role)}."
    )
