"""Finding the class-and-idleness policy of a querying family with the least mean sojourn time.

The utilisations are unknowns beside the probabilities, and the mean-field equations are
constraints, so the search may pass through policies that are not stable. The problem is not convex.
Each search starts from the middle, and from the best policy of every family that its own contains.
Those also remain candidates, so a family is never worse than one inside it.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dispatch_baselines.power_of_d.mean_field import LargeFarm, analyse, shares_of
from dispatch_baselines.power_of_d.mixes import Cid, Situations, mix_probabilities
from dispatch_env import NotApplicableError, Query
from dispatch_env.engine.api import Array
from dispatch_env.scenario.distributions import Floats

CONTAINS: dict[str, tuple[str, ...]] = {
    "uniform": (),
    "speed": (),
    "sfc": (),
    "src": ("sfc",),
    "det": ("sfc",),
    "iid": ("sfc", "uniform", "speed"),
    "ind": ("iid", "det"),
    "gen": ("ind", "src"),
}

_MOST_UNKNOWNS = 400
_DECIMALS = 6
_STEP = 1e-20  # of a derivative along the imaginary axis, which is exact to rounding
_TRICKLE = 1e-12
_BLURS = (0.0, 0.3)  # how far each start is moved towards the middle


@functools.lru_cache(maxsize=64)
def best_of_family(farm: LargeFarm, family: str, d: int) -> Cid:
    """Return a family's best policy. If none is stable, it is the least overloaded one found."""
    inner = [best_of_family(farm, each, d) for each in CONTAINS[family]]
    classes = range(len(farm.classes))
    if family in ("uniform", "speed"):
        return best_assignment(farm, Query.model_validate({"d": d, "rule": family}))
    if family == "sfc":
        found = [best_assignment(farm, Query(d=d, rule="sfc", speed_class=i)) for i in classes]
    elif family == "det":
        mixes = _all_mixes(farm, d).mixes.tolist()
        found = [best_assignment(farm, Query(d=d, rule="det", mix=mix)) for mix in mixes]
    else:
        found = list(_Search(farm, _form(farm, family, d)).from_each(inner))
    return _best(farm, [*inner, *found])


def best_assignment(farm: LargeFarm, query: Query) -> Cid:
    """Return the best policy with a given querying rule."""
    usual = Cid.of(query, farm.classes)
    form = _Form(usual.situations, (0, 1), lambda _: usual.chances, lambda _: query)
    return _best(farm, [usual, *_Search(farm, form).from_each([usual])])


def _best(farm: LargeFarm, policies: list[Cid]) -> Cid:
    """Return the best. A later one must be clearly better, so the simplest form is kept."""
    best, least = policies[0], (math.inf, math.inf)
    for policy in policies:
        found = analyse(farm, policy)
        standing = (0.0, found.mean_sojourn) if found.stable else (max(found.loads), 0.0)
        if standing < (least[0], least[1] * (1 - 1e-9)):
            best, least = policy, standing
    return best


@dataclass(frozen=True)
class _Form:
    """How the rules of a family are written as rows of probabilities."""

    situations: Situations
    shape: tuple[int, int]
    chances: Callable[[Array], Array]  # of the mixes
    query: Callable[[Floats], Query]
    rows_of: Callable[[Query], Floats] = lambda _: np.zeros((0, 1))


def _all_mixes(farm: LargeFarm, d: int) -> Situations:
    return Cid.of(Query(d=d), farm.classes).situations


def _form(farm: LargeFarm, family: str, d: int) -> _Form:
    situations, classes = _all_mixes(farm, d), len(farm.classes)
    mixes = [tuple(mix) for mix in situations.mixes.tolist()]

    def query(**settings: Any) -> Query:
        return Query.model_validate({"d": d, "rule": family} | settings)

    def mean_plan(query: Query) -> Floats:
        return np.tensordot(*query.as_mixture(farm.classes), axes=1)

    def by_mix(query: Query) -> Floats:
        chances = mix_probabilities(query, farm.classes)
        return np.array([[chances.get(mix, 0.0) for mix in mixes]])

    def general(rows: Floats) -> Query:
        return query(mixes=list(itertools.compress(mixes, rows[0])), p=rows[rows > 0].tolist())

    if family == "gen":
        return _Form(situations, (1, len(mixes)), lambda rows: rows[..., 0, :], general, by_mix)
    if family == "ind":
        return _Form(
            situations, (d, classes), _independent, lambda r: query(p_each=r.tolist()), mean_plan
        )
    is_pure = situations.mixes == d
    return _Form(
        situations,
        (1, classes),
        lambda rows: (
            rows[..., 0, :] @ is_pure.T
            if family == "src"
            else _independent(rows.repeat(d, axis=-2))
        ),
        lambda rows: query(p=rows[0].tolist()),
        lambda inner: mean_plan(inner)[:1],
    )


def _independent(rows: Array) -> Array:
    """Return the probability of each mix, where each row draws one class. It is a convolution."""
    d, classes = rows.shape[-2:]
    chances = np.ones((*rows.shape[:-2], 1))
    for place, joins in enumerate(_joins(d, classes)):
        pairs = chances[..., None] * rows[..., place, None, :]
        chances = pairs.reshape(*pairs.shape[:-2], -1) @ joins
    return chances


@functools.cache
def _joins(d: int, classes: int) -> list[Floats]:
    """For each size of mix, return which longer mix each pair of a mix and a class makes."""
    units, mixes, joins = np.eye(classes, dtype=int), np.zeros((1, classes), int), []
    for _ in range(d):
        longer = (mixes[:, None] + units).reshape(-1, classes)
        negated, places = np.unique(-longer, axis=0, return_inverse=True)  # in falling order
        mixes = -negated
        joins.append(np.eye(len(mixes))[places.ravel()])
    return joins


class _Search:
    """A vector holds the utilisations, the form's rows, and the free entries of the table."""

    def __init__(self, farm: LargeFarm, form: _Form) -> None:
        self._farm, self._form, self._free = farm, form, form.situations.free
        self._table = form.situations.fastest_idle()
        self._ends = np.cumsum([len(farm.classes), math.prod(form.shape), self._free.sum()])
        if self._ends[-1] > _MOST_UNKNOWNS:
            raise NotApplicableError(
                f"the search would have {self._ends[-1]:,} unknowns, and takes {_MOST_UNKNOWNS}. "
                "Lower d, or give the rule's settings and alpha=fastest."
            )
        choices = self._free.sum(axis=-1)
        lengths = [form.shape[1]] * form.shape[0] + choices[choices > 0].tolist()
        sums = np.repeat(np.eye(len(lengths)), np.array(lengths, int), axis=1)
        self._sums = np.hstack([np.zeros((len(lengths), self._ends[0])), sums])
        self._latest: tuple[bytes, Array] = (b"", np.zeros(0))

    def from_each(self, starts: list[Cid]) -> Iterator[Cid]:
        """Yield the policies that are found from the middle, and from near each start."""
        if not len(self._sums):
            return
        middle = (self._sums / self._sums.sum(axis=1, keepdims=True)).sum(axis=0)
        load = 1 / (1 / self._farm.loads(np.ones(self._ends[0]))).sum()
        middle[: self._ends[0]] = min(load, 0.999)
        yield self._improved(middle)
        for start, blur in itertools.product(starts, _BLURS):
            busy = np.clip(analyse(self._farm, start).loads, 0.001, 0.999)
            rows, table = self._form.rows_of(start.query), start.table_for(self._form.situations)
            vector = np.concatenate([busy, rows.ravel(), table[self._free]])
            yield self._improved((1 - blur) * vector + blur * middle)

    def _improved(self, start: Floats) -> Cid:
        from scipy import optimize  # slow to import

        classes, sums = self._ends[0], self._sums
        equations = {
            "type": "eq",
            "fun": lambda x: np.append(self._figures(x)[0, 1:].real, sums @ x - 1),
            "jac": lambda x: np.vstack([self._figures(x)[:, 1:].imag.T / _STEP, sums]),
        }
        minimize: Any = optimize.minimize  # its stubs know no dict of constraints
        found = minimize(
            lambda x: float(self._figures(x)[0, 0].real),
            start,
            jac=lambda x: self._figures(x)[:, 0].imag / _STEP,
            method="SLSQP",
            bounds=[(_TRICKLE, 1 - 1e-7)] * classes + [(0.0, 1.0)] * (len(start) - classes),
            constraints=equations,
            options={"maxiter": 300, "ftol": 1e-12},
        ).x
        vector = np.round(found if np.isfinite(found).all() else start, _DECIMALS).clip(0, 1)
        for row in sums.astype(bool):
            vector[np.argmax(np.where(row, vector, -1))] += 1 - vector[row].sum()
        _, rows, table = self._parts(np.round(vector, _DECIMALS))
        policy = Cid.of(self._form.query(rows), self._farm.classes)
        whole = replace(policy, situations=self._form.situations, table=table)
        return replace(policy, table=whole.table_for(policy.situations))

    def _parts(self, vector: Array) -> tuple[Array, Array, Array]:
        busy, rows, free = np.split(vector, self._ends[:-1], axis=-1)
        many = vector.shape[:-1]
        table = np.broadcast_to(self._table, (*many, *self._table.shape)).astype(vector.dtype)
        table[..., self._free] = free
        return busy, rows.reshape(*many, *self._form.shape), table

    def _figures(self, vector: Floats) -> Array:
        """Return log E[T] and each equation's error, with a row for a step in each unknown."""
        if vector.tobytes() != self._latest[0]:
            farm = self._farm
            busy, rows, table = self._parts(vector.clip(0, 1) + 1j * _STEP * np.eye(len(vector)))
            to_idle, to_busy = shares_of(
                self._form.situations, self._form.chances(rows), table, busy
            )
            shares, waits = to_idle + to_busy, farm.factors * to_busy / (to_idle + _TRICKLE)
            times = farm.service_times
            sojourn = (shares * (1 + waits)) @ times + _TRICKLE * times[0]
            figures = np.column_stack([np.log(sojourn), farm.loads(shares) - busy])
            self._latest = vector.tobytes(), figures
        return self._latest[1]
