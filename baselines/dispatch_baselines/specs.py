"""Reading a policy spec: `name` or `name:key=value,key=value`."""

import inspect
import math
import typing
from collections.abc import Callable
from typing import Any, Literal

from dispatch_env.errors import InputError, one_of


def split_spec(spec: str) -> tuple[str, dict[str, str]]:
    """Return a spec's name and its options, as text."""
    name, colon, rest = spec.lower().partition(":")
    options: dict[str, str] = {}
    for item in rest.split(",") if colon else ():
        key, equals, value = (part.strip() for part in item.partition("="))
        if not (key and equals and value):
            raise InputError(
                f"{item!r} is not an option. Write key=value, with a comma between options, "
                "a / between the items of a list, and a decimal point."
            )
        if key in options:
            raise InputError(f"the option {key!r} is given twice. Keep one.")
        options[key] = value
    return name.strip(), options


def read_options(set_up: Callable[..., Any], options: dict[str, str]) -> dict[str, Any]:
    """Convert options to the types of the keyword arguments of a policy's set-up function."""
    _, *parameters = inspect.signature(set_up).parameters.values()
    types = {parameter.name: parameter.annotation for parameter in parameters}
    return {
        key: _read(key, text, types[one_of("option", key, types)]) for key, text in options.items()
    }


def _read(key: str, text: str, kind: Any) -> Any:
    if typing.get_origin(kind) is Literal:
        return one_of(key, text, typing.get_args(kind))
    if kind is bool:
        return one_of(f"value for {key}", text, ("true", "false")) == "true"
    if kind == tuple[float, ...]:
        return tuple(_number(key, item) for item in text.split("/"))
    return _number(key, text)


def _number(key: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(f"{key} takes finite numbers of 0 or more, such as 0.5, not {text!r}.")
    return number
