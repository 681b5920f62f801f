"""Speed classes, and the rules by which a power-of-d dispatcher queries them.

The families are those of Gardner, Abdul Jaleel, Doroudi and Wickeham, "A general 'power-of-d'
dispatching framework for heterogeneous systems".
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from dispatch_env.errors import InputError, NotApplicableError
from dispatch_env.scenario.distributions import Floats
from dispatch_env.scenario.servers import Server
from dispatch_env.scenario.table import Count, NonNegative, Table, Whole

QueryRule = Literal["uniform", "speed", "gen", "ind", "iid", "det", "src", "sfc"]

MOST_QUERIED = 256
SETTINGS_OF: dict[str, tuple[str, ...]] = {
    "uniform": (),
    "speed": (),
    "gen": ("mixes", "p"),
    "ind": ("p_each",),
    "iid": ("p",),
    "det": ("mix",),
    "src": ("p",),
    "sfc": ("speed_class",),
}
_LEAST_CHANCE = 1e-4  # of drawing a server that is not yet in the query


class SpeedClass(NamedTuple):
    """All the servers of one speed. Classes are numbered from 0, in the order of their first."""

    number: int
    speed: float
    size: int

    def __str__(self) -> str:
        servers = f"{self.size:,} server" + "s" * (self.size > 1)
        return f"class {self.number} ({servers} of speed {self.speed:g})"


def speed_classes(servers: Iterable[Server]) -> list[SpeedClass]:
    """Return a farm's speed classes."""
    sizes = Counter[float]()
    for kind in servers:
        sizes[kind.speed] += kind.count
    return [SpeedClass(number, *each) for number, each in enumerate(sizes.items())]


def class_numbers(servers: Sequence[Server]) -> np.ndarray:
    """Return the number of each server's speed class."""
    numbers = {each.speed: each.number for each in speed_classes(servers)}
    return np.repeat([numbers[kind.speed] for kind in servers], [kind.count for kind in servers])


def check_probabilities(name: str, probabilities: Sequence[float]) -> None:
    """Refuse probabilities that do not sum to 1."""
    if not abs(sum(probabilities) - 1) <= 1e-6:
        raise InputError(
            f"the probabilities in {name} sum to {sum(probabilities):.7g}. Make them sum to 1."
        )


class Query(Table):
    """How a power-of-d dispatcher draws the d servers that it may ask about each job.

    All servers of one speed form a speed class. The classes are numbered from 0, in the order of
    their first servers. Within a class, every server is equally likely to be drawn.

    Attributes:
        d: How many different servers are asked.
        rule: "uniform" draws among all servers with equal chances, and "speed" in proportion to
            their speeds. The rules "iid", "src", "gen", "ind", "det" and "sfc" first draw the speed
            classes, as the fields below say.
        p: Probabilities. Under "iid", each server's class is drawn from them independently. Under
            "src", one class is drawn for all d servers. Under "gen", one of the `mixes` is drawn.
        p_each: For "ind", a row of the classes' probabilities for each of the d servers.
        mix: For "det", how many servers of each class are asked.
        mixes: For "gen", several such mixes.
        speed_class: For "sfc", the only class that is asked.

    Example:
        >>> from dispatch_env import Query
        >>> Query(d=2).rule
        'uniform'
        >>> Query(d=3, rule="det", mix=[2, 1]).mix  # two servers of class 0, and one of class 1
        (2, 1)
    """

    d: Annotated[Count, Field(le=MOST_QUERIED)]
    rule: QueryRule = "uniform"
    p: tuple[NonNegative, ...] | None = None
    p_each: tuple[tuple[NonNegative, ...], ...] | None = None
    mix: tuple[Whole, ...] | None = None
    mixes: tuple[tuple[Whole, ...], ...] | None = None
    speed_class: Whole | None = None

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        wanted = SETTINGS_OF[self.rule]
        for name in ("p", "p_each", "mix", "mixes", "speed_class"):
            if getattr(self, name) is None and name in wanted:
                raise ValueError(f"the rule {self.rule} needs {' and '.join(wanted)}. Add {name}.")
            if getattr(self, name) is not None and name not in wanted:
                owners = " or ".join(rule for rule, own in SETTINGS_OF.items() if name in own)
                raise ValueError(f"{name} is for the rule {owners}, not {self.rule}. Change one.")
        if self.p is not None:
            check_probabilities("p", self.p)
        for row in self.p_each or ():
            check_probabilities("each row of p_each", row)
        if self.p_each is not None and len(self.p_each) != self.d:
            raise ValueError(f"p_each has {len(self.p_each)} rows. Give it d = {self.d}.")
        if self.mixes is not None and len(self.mixes) != len(self.p or ()):
            raise ValueError(f"there are {len(self.mixes)} mixes. Give p one entry for each.")
        for mix in self._mixes:
            if sum(mix) != self.d:
                raise ValueError(f"the mix {mix} has {sum(mix)} servers. Make that d = {self.d}.")
        return self

    @property
    def _mixes(self) -> tuple[tuple[int, ...], ...]:
        return (self.mixes or ()) if self.mix is None else (self.mix,)

    @property
    def draws_from_all_servers(self) -> bool:
        """Whether the rule draws among all servers at once, instead of first drawing a class.

        The two differ when a server is drawn twice. Such a rule replaces it by a server of any
        class, and the other rules by one of the same class.
        """
        return self.rule in ("uniform", "speed")

    def as_mixture(self, classes: Sequence[SpeedClass]) -> tuple[Floats, Floats]:
        """Return the rule as a mixture of independent draws, a form that every rule can take.

        A query first picks one component of the mixture. It then draws the speed class of each of
        its d servers independently, with that component's probabilities.

        Args:
            classes: The farm's speed classes, each with its `speed` and its `size` in servers.

        Returns:
            The probability of each component, and an array of shape (components, d, classes) with
            the probability of each class at each place in the query.

        Raises:
            InputError: The rule does not fit these classes.
        """
        self._check_lengths(len(classes))
        sizes = np.array([each.size for each in classes])
        chances: Sequence[float] = (self.p or ()) if self.rule in ("gen", "src") else (1.0,)
        plans: Floats
        if self.draws_from_all_servers:
            speeds = np.array([each.speed if self.rule == "speed" else 1.0 for each in classes])
            self._check_draws(np.repeat(speeds, sizes))
            plans = np.array([[sizes * speeds]])
        elif self.rule in ("iid", "ind"):
            plans = np.array([self.p_each or [self.p]])
        elif self.rule == "src":
            plans = np.eye(len(classes))[:, None]
        elif self.rule == "sfc":
            plans = np.eye(1, len(classes), self.speed_class or 0)[None]
        else:
            plans = np.array([np.repeat(np.eye(len(classes)), mix, axis=0) for mix in self._mixes])
        used = np.greater(chances, 0)
        plans = np.broadcast_to(plans[used], (used.sum(), self.d, len(classes)))
        for each, most in zip(classes, (plans > 0).sum(axis=1).max(axis=0), strict=True):
            if most > each.size and not self.draws_from_all_servers:
                raise NotApplicableError(
                    f"the query can take {most} servers from {each}, which is more than it has. "
                    "Lower d, or ask fewer of that class."
                )
        return np.array(chances)[used] / sum(chances), plans / plans.sum(axis=-1, keepdims=True)

    def _check_lengths(self, classes: int) -> None:
        lists = {"mix": self._mixes, "p_each": self.p_each or ()}
        lists |= {"p": (self.p or (),) * (self.rule in ("iid", "src"))}
        for name, rows in lists.items():
            if wrong := [len(row) for row in rows if len(row) != classes]:
                raise InputError(
                    f"{name} needs {classes} numbers, one for each speed class. It has {wrong[0]}."
                )
        if (self.speed_class or 0) >= classes:
            raise InputError(
                f"speed_class must be from 0 to {classes - 1}, not {self.speed_class}."
            )

    def _check_draws(self, weights: Floats) -> None:
        if self.d > len(weights):
            raise NotApplicableError(
                f"a query of d = {self.d} is larger than the farm, which has {len(weights)} "
                "servers. Lower d."
            )
        if np.sort(weights)[: len(weights) - self.d + 1].sum() < _LEAST_CHANCE * weights.sum():
            raise NotApplicableError(
                f"the {self.d - 1} fastest servers have nearly all of the speed, so the last of a "
                "query would take too long to draw. Lower d, or use the rule uniform."
            )
