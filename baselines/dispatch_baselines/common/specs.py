"""Reading and writing a policy's spec, which is `name` or `name:key=value,key=value`.

An option's text is converted by the annotation of the set-up function's keyword argument. That may
be `bool`, `int`, `float`, `Numbers`, a `Literal` of words, or a union of numbers and such words.
"""

import inspect
import math
import re
import typing
from collections.abc import Callable, Iterable
from typing import Any, Literal, Union

from dispatch_env.errors import InputError, one_of, spelled, whole_number

BEST = "best"  # the value of an option that is to be tuned

Options = dict[str, str]
Numbers = tuple[float, ...]
Shares = Numbers | Literal["uniform", "balanced"]

# No key begins with a digit. 1,000 is left to be refused, since it could be a thousand.
_DECIMAL_COMMA = re.compile(r"(?<=[=/]0),(?=\d)|(?<=\d),(?=\d)(?!\d{3}(?!\d))")


def split_spec(spec: str) -> tuple[str, Options]:
    """Return a spec's name and its options, as text."""
    name, colon, rest = spec.lower().partition(":")
    options: Options = {}
    for item in _DECIMAL_COMMA.sub(".", rest).split(",") if colon else ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(
                f"{item!r} is not an option. Write key=value, with a comma between options "
                "and a / between the items of a list."
            )
        if key in options:
            raise InputError(f"the option {key!r} is given twice. Keep one.")
        options[key] = value
    return name.strip(), options


def write_spec(name: str, options: Options) -> str:
    """Undo `split_spec`."""
    return name + ":" * bool(options) + ",".join(f"{key}={text}" for key, text in options.items())


def as_list(numbers: Iterable[float], digits: int = 4) -> str:
    """Return numbers as a spec writes them."""
    return "/".join(f"{number:.{digits}g}" for number in numbers)


def read_options(set_up: Callable[..., Any], options: Options, **further: Any) -> dict[str, Any]:
    """Convert options to the types of a set-up function's keyword arguments, or of further ones."""
    parameters = inspect.signature(set_up).parameters.values()
    types = {each.name: each.annotation for each in parameters if each.kind is each.KEYWORD_ONLY}
    for each in parameters:
        if each.kind is each.VAR_KEYWORD:  # an unpacked TypedDict
            types |= typing.get_args(each.annotation)[0].__annotations__
    types |= further
    return {
        key: _read(key, text, types[one_of("option", key, types)]) for key, text in options.items()
    }


def _read(key: str, text: str, kind: Any) -> Any:
    if typing.get_origin(kind) is Literal:
        return spelled(key, text, typing.get_args(kind))
    if kind is bool:
        return one_of(f"value for {key}", text, ("true", "false")) == "true"
    if kind is int:
        return whole_number(key, _number(key, text), 0)
    numbers, words = typing.get_args(kind) if typing.get_origin(kind) is Union else (kind, None)
    choices = typing.get_args(words)
    if choices and text[0].isalpha():
        try:
            return spelled(key, text, choices)
        except InputError as error:
            otherwise = "finite numbers" if numbers == Numbers else "a number"
            raise InputError(f"{error} Or give {otherwise}.") from None
    if numbers is int:
        return _read(key, text, int)
    if numbers == Numbers:
        return tuple(_number(key, item) for item in text.split("/"))
    return _number(key, text)


def _number(key: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf and (key, number) != ("cuts", math.inf):  # no job is above that
        raise InputError(
            f"{key} takes finite numbers of 0 or more, such as 0.5, with a / between the items "
            f"of a list, not {text!r}."
        )
    return number
