"""The base of every table in a scenario file, and the kinds of number that they hold."""

import functools
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from dispatch_env.errors import respelled, shown, unknown

T = TypeVar("T")
Owner = TypeVar("Owner", bound="Table")


def _no_text_or_flag(value: object) -> object:
    """Refuse what pydantic would quietly turn into a number."""
    if isinstance(value, str | bool):
        raise ValueError(f"must be a number, without quotes, not {shown(value)}.")
    return value


_NUMBER = BeforeValidator(_no_text_or_flag)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMBER]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMBER]
AtLeastOne = Annotated[float, Field(ge=1, allow_inf_nan=False), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]


def once(method: Callable[[Owner], T]) -> Callable[[Owner], T]:
    """Cache the answer of a table's method, which takes no arguments.

    A `cached_property` would not do: `model_copy` would carry its value over to a changed table.
    """

    @functools.wraps(method)
    def remembering(table: Owner) -> T:
        try:
            answers: dict[object, T] = object.__getattribute__(table, "_answers")
        except AttributeError:
            object.__setattr__(table, "_answers", answers := {})
        if method not in answers:
            answers[method] = method(table)
        return answers[method]

    return remembering


class Table(BaseModel):
    """A frozen, validated table in which an unknown key is an error."""

    __slots__ = ("_answers",)  # which copies, pickles and comparisons pass over
    model_config = ConfigDict(frozen=True, extra="forbid")

    @once
    def __hash__(self) -> int:
        return hash(tuple(getattr(self, key) for key in type(self).model_fields))

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
            return {key: _respelled(cls.model_fields[key].annotation, data[key]) for key in data}
        return data


def _respelled(kind: Any, value: Any) -> Any:
    """Return a word such as FCFS or InstantOff as its field spells it, and so for distributions."""
    if isinstance(value, str) and get_origin(kind) is Literal:
        return respelled(value, get_args(kind))
    if isinstance(value, list | tuple) and any(isinstance(each, Mapping) for each in value):
        return [_respelled(None, each) if isinstance(each, Mapping) else each for each in value]
    if isinstance(value, Mapping) and isinstance(value.get("dist"), str):
        return {**value, "dist": value["dist"].strip().casefold()}
    return value
