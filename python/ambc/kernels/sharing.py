"""Hand a kernel a whole record of arrays as one pointer.

Numba passes a named tuple by copying out each field of each array, at every call. For a detector's
scratch that is some 400 words, which cost more to compile, and to copy, than the work on a short frame.
Its own ``jitclass`` cannot be cached on disk, and counts references at every call.
"""

import functools
import inspect
import zlib
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from . import step
from .lanes import LanesType
from .maths import zeros

_WORD = ir.IntType(64)
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64, complex: types.complex128}


class Vectors(np.ndarray):
    """An array whose whole last axis a kernel reads and writes as one set of lanes, in an order of its own."""

    def __getitem__(self, index: Any) -> Any:
        """Return a row as a copy, since in a kernel it is a value."""
        item = super().__getitem__(index)
        return item.copy() if isinstance(index, (int, np.integer)) else item

    def __setitem__(self, index: Any, value: Any) -> None:
        np.asarray(self)[index] = value


def vectors(*shape: int, dtype: Any = np.float32) -> Any:
    """Return one vector of zeros, or rows of them."""
    return zeros(*shape, dtype=dtype).view(Vectors)


class Shared:
    """A named tuple of contiguous arrays, numbers and more such tuples. A kernel reads its fields by name.

    Attributes:
        record: the tuple itself, for Python's use.
    """

    def __init__(self, record: Any) -> None:
        self.record = record
        self._members: list[Any] = []  # whose addresses are in the table
        self._words: list[int] = []
        fields = vars(record) if isinstance(record, Struct) else record._asdict()
        places = [(name, len(self._words), self._add(value)) for name, value in fields.items()]
        origin: Any = type(record)
        self._numba_type_ = _shared_type(origin, tuple(places))
        self._table = np.array(self._words, np.int64)
        self.address = self._table.ctypes.data

    def _add(self, value: Any) -> Any:
        """Add a value's words to the table, and return its type."""
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise ValueError("a kernel's arrays must be contiguous")
            self._members.append(value)
            self._words += (value.ctypes.data, *value.shape)
            return _array_type(value.dtype, value.ndim, value.shape[-1] if isinstance(value, Vectors) else 0)
        if isinstance(value, list):
            self._add(np.array([each.shared.address for each in value]))
            return types.Array(value[0].shared._numba_type_, 1, "C")
        if isinstance(value, (tuple, Struct)):
            member = value.shared if isinstance(value, Struct) else Shared(value)
            self._members.append(member)
            self._words.append(member.address)
            return member._numba_type_
        self._words += np.array([value], np.int64 if isinstance(value, int) else type(value)).view(np.int64).tolist()
        return _SCALARS[type(value)]


class Struct:
    """An object whose methods run compiled when a kernel is given its ``shared``, and else as they are written.

    It may hold what a ``Shared`` tuple does, other Structs, and lists of like ones. Compiled code can assign to
    its numbers and its single vectors. Python does not see the numbers change.
    """

    def __init_subclass__(cls) -> None:
        for name, method in vars(cls).items():
            if inspect.isfunction(method) and name != "__init__" and not hasattr(method, "is_step"):
                step(method)

    @functools.cached_property
    def shared(self) -> Shared:
        return Shared(self)


class _SharedType(types.Type):
    """Numba's view of it: a pointer to a table of words, and each field's type and place in that table."""

    def __init__(self, origin: type, fields: dict[str, tuple[Any, int]]) -> None:
        self.origin = origin
        self.fields = fields
        super().__init__(f"{origin.__name__}_{zlib.crc32(str(fields).encode()):x}")


@functools.cache
def _shared_type(origin: Any, places: tuple[tuple[str, int, Any], ...]) -> _SharedType:
    return _SharedType(origin, {name: (kind, place) for name, place, kind in places})


@functools.cache
def _array_type(dtype: np.dtype, axes: int, lanes: int) -> Any:
    if not lanes:
        return types.Array(numba.from_dtype(dtype), axes, "C")
    vector = LanesType(lanes, dtype.kind == "c")
    return vector if axes == 1 else types.Array(vector, axes - 1, "C", aligned=False)


@register_model(_SharedType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _SharedType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@functools.cache
def _bound(method: Any, owner: _SharedType) -> Any:
    """Return the type of a method, whose call is that of a step with its owner first."""

    class Call(AbstractTemplate):
        key = method

        def generic(self, given: Any, named: Any) -> Any:
            function = self.context.resolve_value_type(method)
            return self.context.resolve_function_type(function, (owner, *given), named).as_method()

    return types.BoundFunction(Call, owner)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _SharedType

    def generic_resolve(self, kind: _SharedType, name: str) -> Any:  # type: ignore[override]
        if name in kind.fields:
            return kind.fields[name][0]
        method = getattr(kind.origin, name, None)
        return method and _bound(method, kind)


@unbox(_SharedType)
def _unbox(_kind: Any, shared: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(shared, "address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return NativeValue(pointer)


def _fixed(build: Any, pointer: Any) -> Any:
    """Load what never changes, so that loops need not read it again."""
    value = build.load(pointer)
    value.set_metadata("invariant.load", build.module.add_metadata([]))
    return value


def _value_at(context: Any, build: Any, table: Any, kind: Any, place: int) -> Any:
    """Return a pointer to a number or a member's address, which lie in the table, or to a vector, which does not."""
    word = build.gep(table, [_WORD(place)], inbounds=True)
    pointer = context.get_data_type(kind).as_pointer()
    return build.inttoptr(_fixed(build, word), pointer) if isinstance(kind, LanesType) else build.bitcast(word, pointer)


@lower_getattr_generic(_SharedType)
def _read_field(context: Any, build: Any, owner: _SharedType, table: Any, name: str) -> Any:
    kind, place = owner.fields[name]
    if not isinstance(kind, types.Array):
        pointer = _value_at(context, build, table, kind, place)
        is_fixed = isinstance(kind, _SharedType) or issubclass(owner.origin, tuple)
        value = _fixed(build, pointer) if is_fixed else build.load(pointer, align=8)
        return context.data_model_manager[kind].from_data(build, value)
    address, *shape = (_fixed(build, build.gep(table, [_WORD(place + i)], inbounds=True)) for i in range(1 + kind.ndim))
    array = context.make_array(kind)(context, build)
    strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, build.mul(strides[0], length))
    data = build.inttoptr(address, array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_SharedType)
def _write_field(context: Any, build: Any, signature: Any, values: Any, name: str) -> None:
    owner, given = signature.args
    kind, place = owner.fields[name]
    if isinstance(kind, (types.Array, _SharedType)) or issubclass(owner.origin, tuple):
        raise TypeError(f"compiled code cannot assign to {owner.origin.__name__}.{name}")
    value = context.cast(build, values[1], given, kind)
    context.pack_value(build, kind, value, _value_at(context, build, values[0], kind, place), align=8)
