"""Records: named fields that are both a NumPy dtype and a type that mypy checks."""

import inspect
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dispatch_env.engine.compiling.jit import inline

Array = NDArray[Any]

if TYPE_CHECKING:
    Index = int
else:
    Index = np.int32


@inline
def unsigned(index: int) -> int:
    """Return an index that is not negative, in a form from which the compiler can tell that.

    It then drops the code for counting from the end, at every use of the index.
    """
    return index & 0x7FFF_FFFF


class Record:
    """Declares one element of a structured array. Compiled code reads the fields by name."""

    dtype: ClassVar[np.dtype[np.void]]

    def __init_subclass__(cls) -> None:
        lineage = reversed(cls.__mro__[: cls.__mro__.index(Record)])
        fields = [field for each in lineage for field in inspect.get_annotations(each).items()]
        cls.dtype = np.dtype(fields, align=True)

    @classmethod
    def plus(cls, other: type["Record"]) -> type["Record"]:
        """Return the record that has this one's fields, and then another's."""
        return type(cls.__name__, (other, cls), {})

    @classmethod
    def zeros(cls, *shape: int) -> Array:
        """Return an array of records with every field 0."""
        return np.zeros(shape, cls.dtype)

    @classmethod
    def array(cls, rows: list[dict[str, Any]]) -> Array:
        """Return an array with a record for each dict. Fields that a dict lacks are 0."""
        records = cls.zeros(len(rows))
        for record, row in zip(records, rows, strict=True):
            for field, value in row.items():
                record[field] = value
        return records
