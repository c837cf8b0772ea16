"""Named tuples that compiled code passes as one pointer.

Numba passes a tuple as all of its numbers, seven or more for each array. With a hundred arrays in a
run, most of the compiling would be spent on copying them from helper to helper.
"""

import hashlib
from typing import Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

Class = TypeVar("Class", bound=type)


class Reference(types.Type):
    def __init__(self, owner: str, members: tuple[tuple[str, Any], ...]) -> None:
        self.members = dict(members)
        digest = hashlib.sha256(repr((owner, members)).encode()).hexdigest()[:16]
        super().__init__(f"{owner.rpartition('.')[2]}_{digest}")


def by_reference(named_tuple: Class) -> Class:
    """For one that only Python makes. Compiled code can read its fields, and cannot unpack it."""

    @typeof_impl.register(named_tuple)
    def type_of(value: Any, context: Any) -> Reference:
        members = tuple(
            (name, typeof_impl(getattr(value, name), context)) for name in value._fields
        )
        return Reference(f"{named_tuple.__module__}.{named_tuple.__name__}", members)

    return named_tuple


register_model(Reference)(models.OpaqueModel)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, kind: Reference, name: str) -> Any:
        return kind.members.get(name)


def _layout(context: Any, kind: Reference) -> Any:
    return ir.LiteralStructType([context.get_value_type(each) for each in kind.members.values()])


@lower_getattr_generic(Reference)
def read_field(context: Any, builder: Any, kind: Reference, pointer: Any, name: str) -> Any:
    """Marked as never changing, so that a loop need not read it again after each write."""
    layout = _layout(context, kind)
    whole = builder.bitcast(pointer, layout.as_pointer())
    unchanging = builder.module.add_metadata([])

    def read(part: Any, path: tuple[int, ...]) -> Any:
        if not isinstance(part, ir.Aggregate):
            value = builder.load(cgutils.gep_inbounds(builder, whole, 0, *path))
            value.set_metadata("invariant.load", unchanging)
            return value
        value = ir.Constant(part, ir.Undefined)
        for k, element in enumerate(part.elements):
            value = builder.insert_value(value, read(element, (*path, k)), k)
        return value

    position = list(kind.members).index(name)
    return read(layout.elements[position], (position,))


@unbox(Reference)
def write_fields(kind: Reference, given: Any, call: Any) -> NativeValue:
    """Onto the stack of the call from Python, which holds the tuple and so its arrays."""
    builder = call.builder
    whole = cgutils.alloca_once(builder, _layout(call.context, kind))
    has_failed = cgutils.false_bit
    for k, member in enumerate(kind.members.values()):
        field = call.unbox(member, call.pyapi.tuple_getitem(given, k))
        builder.store(field.value, cgutils.gep_inbounds(builder, whole, 0, k))
        has_failed = builder.or_(has_failed, field.is_error)
    # The compiler cannot see through this, and so moves no read to before those writes.
    pointer = builder.bitcast(whole, cgutils.voidptr_t)
    barrier = ir.FunctionType(pointer.type, [pointer.type])
    hidden = builder.asm(barrier, "", "=r,0,~{memory}", [pointer], side_effect=True)
    return NativeValue(hidden, is_error=has_failed)
