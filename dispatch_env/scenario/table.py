"""The base of every table in a scenario file, and the kinds of number that they hold."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from dispatch_env.errors import unknown


def _no_text_or_flag(value: object) -> object:
    """Refuse what pydantic would quietly turn into a number."""
    if isinstance(value, str | bool):
        raise ValueError(f"must be a number, without quotes, not {value!r}.")
    return value


_NUMBER = BeforeValidator(_no_text_or_flag)
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False), _NUMBER]
NonNegative = Annotated[float, Field(ge=0, allow_inf_nan=False), _NUMBER]
AtLeastOne = Annotated[float, Field(ge=1, allow_inf_nan=False), _NUMBER]
Count = Annotated[int, Field(ge=1), _NUMBER]
Whole = Annotated[int, Field(ge=0), _NUMBER]


class Table(BaseModel):
    """A frozen, validated table in which an unknown key is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(unknown("key", key, cls.model_fields))
        return data
