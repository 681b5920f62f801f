"""Calling a compiled rule through a pointer, with a pointer to its arguments.

That way one cached loop serves every rule. numba's first-class functions do the same, but take
0.1 ms to pass in, on every `act`, and copy the hundred words of a farm for every job.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model


class Reference(numba.types.Type):  # type: ignore[misc]
    """The numba type of a pointer to a value that outlives it."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")


class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Reference) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


def _refer(_: Any, value: Any) -> Any:
    """Copy a value to the calling function's stack, and return a `Reference` to it there."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return Reference(value)(value), generate


def _follow(_: Any, reference: Any) -> Any:
    """Return the value that a `Reference` points to. Only the parts that are used get read."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return _load_by_words(builder, arguments[0], builder.module.add_metadata([]))

    return reference.target(reference), generate


def _load_by_words(builder: Any, pointer: Any, invariant: Any) -> Any:
    """Mark each word as unchanging. The compiler then reads it where it is needed, not on entry."""
    kind = pointer.type.pointee
    if not isinstance(kind, ir.Aggregate):
        word = builder.load(pointer)
        word.set_metadata("invariant.load", invariant)
        return word
    whole = ir.Constant(kind, ir.Undefined)
    for place in range(len(kind)):
        part = _load_by_words(builder, cgutils.gep_inbounds(builder, pointer, 0, place), invariant)
        whole = builder.insert_value(whole, part, place)
    return whole


def _call(_: Any, address: Any, reference: Any) -> Any:
    """Call the compiled function at an address, which maps a `Reference` to an integer."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        convention, signature = context.call_conv, (numba.int64, (reference,))
        function = builder.inttoptr(
            arguments[0], convention.get_function_type(*signature).as_pointer()
        )
        status, result = convention.call_function(builder, function, *signature, arguments[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return numba.int64(address, reference), generate


def _copy_fields(_: Any, target: Any, source: Any) -> Any:
    """Copy a record field by field.

    An assignment copies wide blocks. Reading a block that was just written in parts makes the
    processor wait for the slowest of those.
    """

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        for name in source.fields:
            kind = context.get_data_type(source.typeof(name))
            to, fro = (
                cgutils.get_record_member(builder, each, source.offset(name), kind)
                for each in arguments
            )
            builder.store(builder.load(fro), to)
        return context.get_dummy_value()

    return numba.void(source, source), generate


register_model(Reference)(_ReferenceModel)
copy_fields = intrinsic(_copy_fields)
refer, follow, call = map(intrinsic, (_refer, _follow, _call))
