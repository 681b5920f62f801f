"""Finding which column of a job log holds the arrivals, which the sizes, and so on."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from dispatch_env.errors import InputError, shown, unknown
from dispatch_env.traces import names
from dispatch_env.traces.cells.column import Column
from dispatch_env.traces.columns import first_row, label, numbered, sample
from dispatch_env.traces.formats import sacct
from dispatch_env.traces.formats.layout import plain_name
from dispatch_env.traces.formats.table import Table
from dispatch_env.traces.options import INSTANTS, ROLES, flag

_LISTED = 40


@dataclass
class Roles:
    """The columns that a job is read from.

    Attributes:
        indices: The column for each role.
        partners: For a role whose date and time of day stand apart, the other column; or None if
            the user has said that there is none.
        warnings: Texts for the user, each of which is to follow the file's name.
    """

    indices: dict[str, int] = field(default_factory=dict)
    partners: dict[str, int | None] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def columns_of(self, role: str) -> list[int]:
        """Return a role's one or two columns."""
        partner = self.partners.get(role)
        return [self.indices[role]] if partner is None else sorted([self.indices[role], partner])

    @property
    def ends_share_a_date(self) -> bool:
        """Whether starts and ends are times of day, with one column of dates for both."""
        ends = [self.columns_of(r) for r in ("start_time", "end_time") if r in self.indices]
        return bool(ends and set(ends[0]) & set(ends[1]))

    @property
    def used(self) -> set[int]:
        """All the columns."""
        return {index for role in self.indices for index in self.columns_of(role)}


def find_roles(table: Table, given: dict[str, str]) -> Roles:
    """Return the column for each role: as given, or else as the header's names tell."""
    roles = Roles()
    for role, name in given.items():
        first, plus, second = name.rpartition("+")
        is_name = plain_name(name) in map(plain_name, table.header)
        if first and plus and not is_name and role in (*INSTANTS, "deadline"):
            is_alone = plain_name(second) == "none"
            roles.indices[role] = _find(table, role, first)
            roles.partners[role] = None if is_alone else _find(table, role, second)
        else:
            roles.indices[role] = _find(table, role, name)
    found = roles.indices
    if not found.keys() & {"time", "gaps"}:
        found["time"] = _usual_time(table, roles)
    if "size" not in found:
        found |= _usual_sizes(table, roles, is_time_given=bool(given.keys() & {"time", "gaps"}))
    roles.indices = found = {role: found[role] for role in ROLES if role in found}
    if "estimate" in found and found["estimate"] in (found.get(r) for r in (*INSTANTS, "gaps")):
        raise InputError(
            f"{table.origin}: the column {shown(label(table, found['estimate']))} has the jobs' "
            f"times, so it cannot have their estimates. Name another with {flag('estimate')}."
        )
    both = (("time", "size"), ("gaps", "size"), ("start_time", "end_time"))
    if any(
        one in found and other in found and roles.columns_of(one) == roles.columns_of(other)
        for one, other in both
    ):
        raise InputError(
            f"{table.origin}: one column cannot be both the time and the size, or both the start "
            "and the end. Name two columns."
        )
    return roles


def find_clues(
    table: Table, roles: Roles, sampled: Callable[[], dict[int, Column]]
) -> dict[str, int]:
    """Return the columns that tell which rows are jobs: an id, a state and so on."""
    wanted = names.CLUES | (names.SACCT_CLUES if table.is_sacct else {})
    wanted |= names.SWF_CLUES if table.format == "swf" else {}
    found = {clue: names.called(table.header, patterns) for clue, patterns in wanted.items()}
    for clue in ("start", "end", "day"):  # as a role, each is looked at anyway
        found[clue] = [] if roles.used.intersection(found[clue]) else found[clue]
    clues = {clue: indices[-1] for clue, indices in found.items() if indices}
    if table.is_sacct and "id" not in clues:
        unused = {i: each.cells.to_pylist() for i, each in sampled().items() if i not in roles.used}
        return sacct.sacct_columns(unused, bool(table.header)) | clues
    return clues


def _usual_time(table: Table, roles: Roles) -> int:
    if name := _first_of(table, ["arrival", *["submit"] * _is_schedulers(table)]):
        return _find(table, "time", name)
    found = _only(table, "time", names.ARRIVALS, roles.used)
    if found is None and (found := _only(table, "time", [names.START], ())) is not None:
        roles.warnings.append(
            f": no column is named like arrivals, so the starts in {shown(label(table, found))} "
            f"were taken. Jobs that waited came earlier. Name the column with {flag('time')}."
        )
    if found is None and {"JobID", "ExitCode"} <= set(table.header):  # as sacct's default is
        raise InputError(
            f"{table.origin}: these columns of sacct have no times. Export the jobs again with "
            "sacct's --format JobID,Submit,Elapsed,State."
        )
    if found is None:
        return _find(table, "time", _first_of(table, ["date"]) or "arrival")
    return found


def _usual_sizes(table: Table, roles: Roles, is_time_given: bool) -> dict[str, int]:
    """Return the column of sizes, or those of starts and ends."""
    is_timed, used = bool(roles.indices.keys() & {"start_time", "end_time"}), roles.used
    has_ids = _is_schedulers(table) and bool(_first_of(table, ["job", "jobid", "jobidraw"]))
    exact = ["size", *["run", "elapsed", "elapsedraw"] * has_ids]
    if not is_timed and (name := _first_of(table, exact)):
        if not (is_time_given or _is_schedulers(table) or _first_of(table, ["arrival"])):
            # In a log that is not written for this package, a size may be in bytes.
            _only(table, "size", [f"{names.SIZES}|{names.RESPONSE_TIMES}"], used)
        return {"size": _find(table, "size", name)}
    is_timed |= bool(_first_of(table, ["start"]) and _first_of(table, ["end"]))
    usual = ["elapsed", names.SIZES] if table.is_sacct else [names.SIZES]
    if not is_timed and (size := _only(table, "size", usual, used)) is not None:
        return {"size": size}
    ends = {"start_time": ("start", names.START), "end_time": ("end", names.END)}
    if is_timed or all(names.called(table.header, [pattern]) for _, pattern in ends.values()):
        found = {}
        for role, (name, pattern) in ends.items():
            if role not in roles.indices:
                index = None if _first_of(table, [name]) else _only(table, role, [pattern], ())
                found[role] = _find(table, role, name) if index is None else index
        return found
    size = _only(table, "size", [names.RESPONSE_TIMES], used)
    return {"size": _find(table, "size", "size") if size is None else size}


def _is_schedulers(table: Table) -> bool:
    return table.format == "swf" or table.is_sacct


def _first_of(table: Table, wanted: list[str]) -> str | None:
    header = set(map(plain_name, table.header))
    return next((name for name in wanted if name in header), None)


def _only(table: Table, role: str, patterns: Collection[str], used: Collection[int]) -> int | None:
    """Return the column with a usual name, if there is one. Several are an error."""
    header = ["" if index in used else name for index, name in enumerate(table.header)]
    found = names.called(header, patterns)
    keys = [names.name_key(header[index]) for index in found]
    if len(found) == 2 and sorted(key[-4:] for key in keys) == ["date", "time"]:
        return found[keys[1].endswith("time")]  # its date will be found
    if len(found) > 1:
        choices = " or ".join(shown(header[index]) for index in found[:_LISTED])
        raise InputError(
            f"{table.origin}: its {role.replace('_', ' ')} column could be {choices}. Name one "
            f"with {flag(role)}."
        )
    return found[0] if found else None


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
                f"correct {flag(role)}.{_numbering(table)}"
            )
        return int(name) - 1
    what = role.replace("_", " ")
    if not table.header:
        raise InputError(
            f"{origin}: it has no header, so give the number of its {what} column, from 1 to "
            f"{table.width}, with {flag(role, 'N')}.{_numbering(table)}"
        )
    known = [each[:60] for each in table.header[:_LISTED] if each]
    raise InputError(
        f"{origin}: {unknown('column', name, known)} Then name its {what} column with {flag(role)}."
    )


def _numbering(table: Table) -> str:
    cells = table.header or first_row(sample(table))
    return f" The columns are {numbered(cells)}." * bool(cells)
