"""The errors that bad input raises, and the checks that several entry points share."""

import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 100


class InputError(ValueError):
    """Something that the user gave is wrong. The message names the cause and the cure.

    It is a `ValueError`.

    Example:
        >>> from dispatch_env import InputError, load_scenario
        >>> try:
        ...     load_scenario("two-servers").at_load(-1)
        ... except InputError as error:
        ...     print(error)
        load must be a finite number above 0, not -1.
    """


class NotApplicableError(InputError):
    """A policy is well formed, but cannot run on this scenario. The message says why.

    It is an `InputError`. Catch it to pass over the policies that do not suit a farm.

    Example:
        >>> from dispatch_baselines import make_policy
        >>> from dispatch_env import NotApplicableError
        >>> try:
        ...     make_policy("lwl", "unobservable")
        ... except NotApplicableError as error:
        ...     print(error)
        lwl: it needs sizes or backlogs, and this dispatcher sees nothing. ...
    """


class InputWarning(UserWarning):
    """The input can be run, but may not be what was meant.

    It warns of an overloaded farm, say, or of rows of a job log that were skipped.

    Example:
        >>> import warnings
        >>> from dispatch_env import InputWarning, load_trace
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     trace = load_trace({"arrival": [0, 5, 9], "size": [2, 0, 1]})
        >>> caught[0].category is InputWarning, trace.skipped
        (True, {'size 0': 1})
    """


def shown(value: object) -> str:
    """Return a user's value as a message quotes it: escaped, and cut off if it is long."""
    return _SHORT.repr(value)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Return a message for an unknown name, which suggests the nearest known one."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name)[:100].lower(), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    names = (each if each.isprintable() else repr(each) for each in choices)  # a log's may not be
    listing = f"Choose from: {', '.join(names)}." if choices else "There are none: remove it."
    return f"unknown {what} {shown(name)}.{hint} {listing}"


def one_of(what: str, name: object, known: Iterable[str]) -> str:
    """Return `name` if it is known, and raise `InputError` if not."""
    choices = list(known)
    if not isinstance(name, str) or name not in choices:
        raise InputError(unknown(what, name, choices))
    return name


def respelled(name: str, known: Iterable[str]) -> str:
    """Return the known name that differs only in letter case, hyphens and such; or else `name`."""
    spellings = {_letters(each): each for each in known}
    return spellings.get(_letters(name), name)


def spelled(what: str, name: object, known: Iterable[str]) -> str:
    """Return the known name that `respelled` finds, and raise `InputError` if there is none."""
    choices = list(known)
    return one_of(what, respelled(name, choices) if isinstance(name, str) else name, choices)


def _letters(name: str) -> str:
    return re.sub(r"[-_\s]", "", name.casefold())


def whole_number(name: str, value: object, least: int, most: float = math.inf) -> int:
    """Return `value` as an int from `least` to `most`, or raise `InputError`. 1e6 will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {shown(value)}.")
    if int(value) > most:
        raise InputError(f"{name} is above the limit of {most:,}. Give a smaller number.")
    return int(value)


def finite_number(name: str, value: object, *, allow_zero: bool = False) -> float:
    """Return `value` as a finite, positive float, or raise `InputError`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (number > 0 or (allow_zero and number == 0)):
            return number
    bound = "of 0 or more" if allow_zero else "above 0"
    raise InputError(f"{name} must be a finite number {bound}, not {shown(value)}.")


def true_or_false(name: str, value: object) -> bool:
    """Return `value` as a bool, or raise `InputError`."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {shown(value)}.")
    return bool(value)


def listed(name: str, values: Any) -> list[Any]:
    """Return an argument as a list without repeats. A single value makes a list of one."""
    is_single = isinstance(values, str | Mapping) or not isinstance(values, Iterable)
    items = [
        each.item() if isinstance(each, np.generic) else each
        for each in ([values] if is_single else values)
    ]
    if not items:
        raise InputError(f"{name} is empty. Give at least one value.")
    return list(
        {each if isinstance(each, int | float | str) else id(each): each for each in items}.values()
    )
