"""Query mixes, and the class-and-idleness (CID) rules that assign a job within one."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import ValidationError

from dispatch_env import InputError, NotApplicableError, Query, Scenario
from dispatch_env.engine.api import Array
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.problems import describe
from dispatch_env.scenario.querying import SpeedClass, check_probabilities, speed_classes

Mix = tuple[int, ...]  # how many servers of each speed class are queried
QueryLike = Query | Mapping[str, Any]
Assignment = Callable[[int | None, Mix], Sequence[float]]

_MOST_ENTRIES = 2_000_000  # of an assignment's table


def mix_probabilities(query: Query, classes: Sequence[SpeedClass]) -> dict[Mix, float]:
    """Return the probability of each mix of a query in a large farm, with the mixes falling."""
    total: dict[Mix, float] = defaultdict(float)
    for chance, plan in zip(*query.as_mixture(classes), strict=True):
        mixes = {(0,) * len(classes): float(chance)}
        for row in plan:
            longer: dict[Mix, float] = defaultdict(float)
            for mix, probability in mixes.items():
                for i in np.flatnonzero(row):
                    longer[(*mix[:i], mix[i] + 1, *mix[i + 1 :])] += probability * row[i]
                if len(longer) * len(classes) ** 2 > _MOST_ENTRIES:
                    raise NotApplicableError(
                        f"a query of {query.d} among {len(classes)} speed classes has too many "
                        "mixes to list. Lower d, or give the servers fewer different speeds."
                    )
            mixes = longer
        for mix, probability in mixes.items():
            total[mix] += probability
    return dict(sorted(total.items(), reverse=True))


@dataclass(frozen=True, eq=False)
class Situations:
    """What a CID rule can face: a mix, and the class of its fastest idle server, or none.

    Tables are indexed by mix, by that class (the last for none), and by the class that is chosen.

    Attributes:
        mixes: How many of each class are queried, a row for each mix.
        speeds: Of the classes.
    """

    mixes: Array
    speeds: Floats

    @classmethod
    def of(cls, mixes: Sequence[Mix], classes: Sequence[SpeedClass]) -> Self:
        """Return the situations of some mixes."""
        return cls(np.array(mixes, np.int64), np.array([each.speed for each in classes]))

    @cached_property
    def is_faster(self) -> Array:
        """Whether the class of a column is faster than that of a row. All are faster than none."""
        return np.asarray(self.speeds > np.append(self.speeds, 0.0)[:, None])

    @cached_property
    def allowed(self) -> Array:
        """Where a job may go: to the fastest idle class, or to a faster one that was queried."""
        queried, classes = self.mixes > 0, len(self.speeds)
        can_occur = np.column_stack([queried, np.ones(len(queried), bool)])
        fits = self.is_faster | np.eye(classes + 1, classes, dtype=bool)
        return np.asarray(can_occur[:, :, None] & queried[:, None, :] & fits)

    @cached_property
    def free(self) -> Array:
        """The entries of a table that are a real choice."""
        return np.asarray(self.allowed & (self.allowed.sum(axis=-1, keepdims=True) > 1))

    def fastest_idle(self) -> Floats:
        """Return the table that takes the fastest idle server, or else the fastest."""
        classes = len(self.speeds)
        table = np.zeros(self.allowed.shape)
        table[:, :-1] = np.eye(classes)
        table[:, -1] = np.eye(classes)[np.argmax((self.mixes > 0) * self.speeds, axis=1)]
        return np.asarray(table * self.allowed)

    def from_numbers(self, numbers: Sequence[float]) -> Floats:
        """Return the table whose `free` entries are these."""
        if len(numbers) != self.free.sum():
            raise InputError(
                f"alpha needs {self.free.sum()} probabilities for this query, and has "
                f"{len(numbers)}. Leave it out to have it optimised, or give alpha=fastest."
            )
        table = self.fastest_idle()
        table[self.free] = numbers
        return self._checked(table)

    def from_function(self, assignment: Assignment | None) -> Floats:
        """Return the table of a user's function."""
        table = self.fastest_idle()
        for row, idle in np.argwhere(self.allowed.any(axis=-1)).tolist() if assignment else ():
            assert assignment is not None
            answer = assignment(*self._arguments(row, idle))
            try:
                table[row, idle] = np.reshape(np.array(answer, float), len(self.speeds))
            except (TypeError, ValueError):
                raise InputError(
                    f"{self._name(row, idle)} is {answer!r}. Return {len(self.speeds)} "
                    "probabilities, one for each speed class."
                ) from None
        return self._checked(table)

    def _checked(self, table: Floats) -> Floats:
        for row, idle in np.argwhere(self.allowed.any(axis=-1)).tolist():
            chances, allowed = table[row, idle], self.allowed[row, idle]
            if not np.all(chances >= 0) or chances[~allowed].any():
                raise InputError(
                    f"{self._name(row, idle)} is {chances.tolist()}. Give probabilities only to "
                    f"the classes {np.flatnonzero(allowed).tolist()}: those that were queried, and "
                    "are no slower than an idle one."
                )
            check_probabilities(self._name(row, idle), chances.tolist())
            chances /= chances.sum()
        return table

    def _arguments(self, row: int, idle: int) -> tuple[int | None, Mix]:
        return idle if idle < len(self.speeds) else None, tuple(self.mixes[row].tolist())

    def _name(self, row: int, idle: int) -> str:
        return "the assignment for the idle class {} and the mix {}".format(
            *self._arguments(row, idle)
        )


@dataclass(frozen=True, eq=False)
class Cid:
    """A CID policy: a querying rule, the mixes that it draws and how often, and an assignment."""

    query: Query
    situations: Situations
    chances: Floats
    table: Floats

    @classmethod
    def of(cls, query: Query, classes: Sequence[SpeedClass]) -> Self:
        """Return the policy that takes the fastest idle server of a query."""
        mixes = mix_probabilities(query, classes)
        situations = Situations.of(list(mixes), classes)
        return cls(query, situations, np.array(list(mixes.values())), situations.fastest_idle())

    def table_for(self, other: Situations) -> Floats:
        """Return a table for other mixes, with this one's rows for those that both have."""
        rows = {
            mix.tobytes(): row for mix, row in zip(self.situations.mixes, self.table, strict=True)
        }
        pairs = zip(other.mixes, other.fastest_idle(), strict=True)
        return np.array([rows.get(mix.tobytes(), usual) for mix, usual in pairs])


def checked_query(query: object) -> Query:
    """Return a `Query`, or a dict of its fields, as one."""
    try:
        return Query.model_validate(query)
    except ValidationError as error:
        raise InputError(describe(error, "")) from None


def given_policy(scenario: Scenario, query: QueryLike, assignment: Assignment | None) -> Cid:
    """Return the policy that a user's query and assignment function describe."""
    policy = Cid.of(checked_query(query), speed_classes(scenario.servers))
    return replace(policy, table=policy.situations.from_function(assignment))
