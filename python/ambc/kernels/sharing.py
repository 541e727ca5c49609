"""Hand a kernel a whole record of arrays as one pointer.

Numba passes a named tuple by copying out each field of each array, at every call. For a detector's
scratch that is some 400 words, which cost more to compile, and to copy, than the work on a short frame.
"""

import functools
import struct
import zlib
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr_generic, models, register_model, unbox

_WORD = ir.IntType(64)
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}


class Shared:
    """A named tuple of contiguous arrays, numbers and more such tuples. A kernel reads its fields by name.

    Attributes:
        record: the tuple itself, for Python's use.
    """

    def __init__(self, record: Any) -> None:
        words: list[int] = []
        self.record = record
        self._numba_type_ = _type_of(_describe(record, words))
        self._table = np.array(words, np.int64)
        self.address = self._table.__array_interface__["data"][0]


class _SharedType(types.Type):
    """Numba's view of it: a pointer to a table of words, and each field's type and place in that table."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields
        super().__init__(f"{name}_{zlib.crc32(str(fields).encode()):x}")


def _describe(value: Any, words: list[int]) -> Any:
    """Add a value's words to the table, and return a description of its type."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("a kernel's arrays must be contiguous")
        words += (value.__array_interface__["data"][0], *value.shape)
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        first = len(words)
        fields = [(name, len(words) - first, _describe(each, words)) for name, each in value._asdict().items()]  # type: ignore[attr-defined]
        return type(value).__name__, tuple(fields)
    words += struct.unpack("q", struct.pack("d", value)) if isinstance(value, float) else (int(value),)
    return type(value)


@functools.cache
def _type_of(description: Any) -> Any:
    if description in _SCALARS:
        return _SCALARS[description]
    kind, detail = description
    if isinstance(kind, np.dtype):
        return types.Array(numba.from_dtype(kind), detail, "C")
    return _SharedType(kind, {name: (_type_of(each), place) for name, place, each in detail})


@register_model(_SharedType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _SharedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _SharedType

    def generic_resolve(self, kind: _SharedType, name: str) -> Any:  # type: ignore[override]
        return kind.fields[name][0] if name in kind.fields else None


@unbox(_SharedType)
def _unbox(_kind: Any, shared: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(shared, "address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return NativeValue(pointer)


@lower_getattr_generic(_SharedType)
def _read_field(context: Any, build: Any, owner: _SharedType, table: Any, name: str) -> Any:
    kind, place = owner.fields[name]

    def word(index: int) -> Any:
        value = build.load(build.gep(table, [_WORD(place + index)], inbounds=True))
        value.set_metadata("invariant.load", build.module.add_metadata([]))  # so that loops need not read it again
        return value

    if isinstance(kind, _SharedType):
        return build.gep(table, [_WORD(place)], inbounds=True)
    if kind == types.float64:
        return build.bitcast(word(0), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(build, word(0), types.int64, kind)
    array = context.make_array(kind)(context, build)
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, build.mul(strides[0], length))
    data = build.inttoptr(word(0), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()
