"""Sixteen float32 or complex64 values at once, for use inside kernels.

A Wi-Fi symbol is too short for the compiler's loop vectoriser to pay off, so kernels say what
they mean: ``load`` a run of subcarriers, use ``+ - * /`` on it as on a number, and ``store`` or
``total`` the result. Scalars broadcast. LLVM maps the lanes onto whatever SIMD the CPU has.
Arrays are contiguous along their last axis and padded to ``WIDTH``. Bounds are checked only under
NUMBA_BOUNDSCHECK=1, as for Numba's own indexing.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr, models, register_model, type_callable

WIDTH = 16

Lanes = Any  # exists only in compiled code
_Parts = tuple[Any, Any]  # LLVM vectors (real, imaginary); the second is None for real lanes

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_PAIRS = ir.VectorType(ir.FloatType(), 2 * WIDTH)
_COMPLEX = ir.LiteralStructType([_VECTOR, _VECTOR])
_INT = ir.IntType(32)

# Where in memory the real parts lie, and then the imaginary ones.
_INTERLEAVED = [*range(0, 2 * WIDTH, 2), *range(1, 2 * WIDTH, 2)]
_SPLIT = [*range(2 * WIDTH)]


class _LanesType(types.Type):
    """Numba's view of real or complex lanes."""


_real = _LanesType("real_lanes")
_complex = _LanesType("complex_lanes")


@register_model(_LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _LanesType) -> None:
        super().__init__(manager, kind, _COMPLEX if kind == _complex else _VECTOR)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = _complex

    def generic_resolve(self, _: Any, name: str) -> Any:  # type: ignore[override]
        return _real if name in ("real", "imag") else None


lower_getattr(_complex, "real")(lambda _context, build, _kind, value: build.extract_value(value, 0))
lower_getattr(_complex, "imag")(lambda _context, build, _kind, value: build.extract_value(value, 1))


def padded(count: int) -> int:
    """Round a length up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def _shuffle(build: Any, first: Any, second: Any, order: Any) -> Any:
    picks = list(order)
    return build.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


def _unpack(context: Any, build: Any, kind: Any, value: Any) -> _Parts:
    def spread(scalar: Any) -> Any:
        single = build.insert_element(ir.Constant(_VECTOR, None), scalar, _INT(0))
        return _shuffle(build, single, single, [0] * WIDTH)

    if kind == _real:
        return value, None
    if kind == _complex:
        return build.extract_value(value, 0), build.extract_value(value, 1)
    if isinstance(kind, types.Complex):
        value = context.cast(build, value, kind, types.complex64)
        return spread(build.extract_value(value, 0)), spread(build.extract_value(value, 1))
    return spread(context.cast(build, value, kind, types.float32)), None


def _pack(build: Any, parts: _Parts) -> Any:
    return parts[0] if parts[1] is None else cgutils.make_anonymous_struct(build, parts, _COMPLEX)


def _define(function: Any, arity: int, result: Callable[..., Any], emit: Callable[..., Any]) -> None:
    """Teach Numba a function: ``result`` gives its type (or None), ``emit`` its instructions."""
    typers: list[Any] = [
        lambda: result(),
        lambda a: result(a),
        lambda a, b: result(a, b),
        lambda a, b, c: result(a, b, c),
    ]
    type_callable(function)(lambda _context: typers[arity])
    if function.__module__ == __name__:
        lower_builtin(function, *[types.Any] * arity)(emit)
        return
    operands = [_LanesType, types.Number]
    for kinds in [(_LanesType,)] if arity == 1 else [(a, b) for a in operands for b in operands][:-1]:
        lower_builtin(function, *kinds)(emit)


def _widest(*kinds: Any) -> Any:
    return _complex if any(k == _complex or isinstance(k, types.Complex) for k in kinds) else _real


def _lanewise(function: Any, arity: int, formula: Callable[..., _Parts], result: Any = None) -> None:
    def kind_of(*kinds: Any) -> Any:
        is_on_lanes = function.__module__ == __name__ or any(isinstance(k, _LanesType) for k in kinds)
        return (result or _widest(*kinds)) if is_on_lanes else None

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        parts = [_unpack(context, build, *pair) for pair in zip(signature.args, values, strict=True)]
        return _pack(build, formula(build, *parts))

    _define(function, arity, kind_of, emit)


def _call(build: Any, name: str, *vectors: Any) -> Any:
    shape = ir.FunctionType(_VECTOR, [_VECTOR] * len(vectors))
    return build.call(cgutils.get_or_insert_function(build.module, shape, f"llvm.{name}.v{WIDTH}f32"), vectors)


def _sum(instruction: str) -> Callable[..., _Parts]:
    def formula(build: Any, a: _Parts, b: _Parts) -> _Parts:
        combine = getattr(build, instruction)
        zero = ir.Constant(_VECTOR, None)
        both_real = a[1] is None and b[1] is None
        return combine(a[0], b[0]), None if both_real else combine(a[1] or zero, b[1] or zero)

    return formula


def _product(build: Any, a: _Parts, b: _Parts) -> _Parts:
    if a[1] is None:
        a, b = b, a
    if b[1] is None:
        return build.fmul(a[0], b[0]), a[1] and build.fmul(a[1], b[0])
    return (
        build.fsub(build.fmul(a[0], b[0]), build.fmul(a[1], b[1])),
        build.fadd(build.fmul(a[0], b[1]), build.fmul(a[1], b[0])),
    )


def _quotient(build: Any, a: _Parts, b: _Parts) -> _Parts:
    if b[1] is not None:
        raise TypeError("lanes divide by real values only")
    return build.fdiv(a[0], b[0]), a[1] and build.fdiv(a[1], b[0])


def _pick(build: Any, comparison: str, a: Any, b: Any) -> Any:
    return build.select(build.fcmp_ordered(comparison, a, b), a, b)


def _choice(build: Any, test: _Parts, a: _Parts, b: _Parts) -> _Parts:
    zero = ir.Constant(_VECTOR, None)
    positive = build.fcmp_ordered(">", test[0], zero)
    imaginary = (a[1] or b[1]) and build.select(positive, a[1] or zero, b[1] or zero)
    return build.select(positive, a[0], b[0]), imaginary


def _halve(build: Any, vector: Any, combine: Callable[[Any, Any], Any], lanes: int) -> Any:
    while (count := vector.type.count) > lanes:
        halves = range(count // 2), range(count // 2, count)
        vector = combine(*(_shuffle(build, vector, vector, half) for half in halves))
    return vector


def _fold(build: Any, vector: Any, combine: Callable[[Any, Any], Any]) -> Any:
    return build.extract_element(_halve(build, vector, combine, 1), _INT(0))


def _emit_total(context: Any, build: Any, signature: Any, values: Any) -> Any:
    parts = _unpack(context, build, signature.args[0], values[0])
    sums = [_fold(build, part, build.fadd) for part in parts if part is not None]
    return sums[0] if len(sums) == 1 else cgutils.make_anonymous_struct(build, sums)


def _emit_pair_total(_context: Any, build: Any, _signature: Any, values: Any) -> Any:
    pair = _halve(build, values[0], build.fadd, 2)
    return cgutils.make_anonymous_struct(build, [build.extract_element(pair, _INT(part)) for part in range(2)])


def _emit_largest(_context: Any, build: Any, _signature: Any, values: Any) -> Any:
    return _fold(build, values[0], lambda a, b: _pick(build, ">", a, b))


def _address(context: Any, build: Any, signature: Any, values: Any) -> Any:
    array_kind, index_kind = signature.args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    indices = cgutils.unpack_tuple(build, values[1]) if several else [values[1]]
    kinds = index_kind if several else [index_kind]
    indices = [context.cast(build, i, kind, types.intp) for i, kind in zip(indices, kinds, strict=True)]
    array = context.make_array(array_kind)(context, build, values[0])
    if context.enable_boundscheck:
        lengths = cgutils.unpack_tuple(build, array.shape)
        last = build.add(indices[-1], indices[-1].type(WIDTH - 1))
        for index, length in zip([*indices, last], [*lengths, lengths[-1]], strict=True):
            with build.if_then(build.icmp_unsigned(">=", index, length), likely=False):
                context.call_conv.return_user_exc(build, IndexError, ("lanes are out of bounds",))
    pointer = cgutils.get_item_pointer(context, build, array_kind, array, indices)
    vector = _PAIRS if array_kind.dtype == types.complex64 else _VECTOR
    return build.bitcast(pointer, vector.as_pointer())


def _element_kind(array: Any, index: Any) -> Any:
    if array.ndim != (len(index) if isinstance(index, types.BaseTuple) else 1):
        return None
    return {types.float32: _real, types.complex64: _complex}.get(array.dtype)


def _store_kind(array: Any, index: Any, value: Any) -> Any:
    return types.none if _element_kind(array, index) == value else None


def _emit_load(split: bool, context: Any, build: Any, signature: Any, values: Any) -> Any:
    data = build.load(_address(context, build, signature, values), align=4)
    if signature.return_type == _real:
        return data
    order = _SPLIT if split else _INTERLEAVED
    return _pack(build, (_shuffle(build, data, data, order[:WIDTH]), _shuffle(build, data, data, order[WIDTH:])))


def _emit_store(split: bool, context: Any, build: Any, signature: Any, values: Any) -> Any:
    data, imag = _unpack(context, build, signature.args[2], values[2])
    if imag is not None:
        order = _SPLIT if split else _INTERLEAVED
        data = _shuffle(build, data, imag, map(order.index, range(2 * WIDTH)))
    build.store(data, _address(context, build, signature, values), align=4)
    return context.get_dummy_value()


def load(array: Any, index: Any) -> Lanes:
    """Return the ``WIDTH`` elements from ``array[index]`` on."""


def store(array: Any, index: Any, value: Lanes) -> None:
    """Write lanes from ``array[index]`` on."""


def load_split(array: Any, index: Any) -> Lanes:
    """Return what ``store_split`` wrote."""


def store_split(array: Any, index: Any, value: Lanes) -> None:
    """Write complex lanes to scratch as all real parts, then all imaginary: quicker, but scrambled."""


def fill(value: complex) -> Lanes:
    """Return lanes that all hold one number."""


def ramp() -> Lanes:
    """Return 0, 1, 2, ..."""


def join(real: Lanes, imag: Lanes) -> Lanes:
    """Return real + j imag."""


def conj(z: Lanes) -> Lanes:
    """Return the complex conjugate."""


def power(z: Lanes) -> Lanes:
    """Return the squared magnitude of complex lanes."""


def root(x: Lanes) -> Lanes:
    """Return the square root."""


def nearest(x: Lanes) -> Lanes:
    """Round to whole numbers."""


def with_sign(x: Lanes, sign: Lanes) -> Lanes:
    """Return the magnitude of ``x`` with the sign of ``sign``."""


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the greater, lane by lane."""


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the lesser, lane by lane."""


def where_positive(test: Lanes, a: Lanes, b: Lanes) -> Lanes:
    """Return ``a`` where ``test > 0`` and ``b`` elsewhere."""


def total(x: Lanes) -> Any:
    """Return the sum over the lanes."""


def pair_total(x: Lanes) -> Any:
    """Return the sum of real lanes that hold I and Q in turn, as a complex number."""


def largest(x: Lanes) -> Any:
    """Return the greatest of real lanes."""


def picker(order: list[int]) -> Callable[[Lanes, Lanes], Lanes]:
    """Return a function that picks these lanes from two sets of complex ones, which are numbered on from 0."""

    def pick(first: Lanes, second: Lanes) -> Lanes:
        """Return the chosen lanes."""

    _lanewise(pick, 2, lambda build, a, b: (_shuffle(build, a[0], b[0], order), _shuffle(build, a[1], b[1], order)))
    return pick


for _plain, _in_place, _formula in [
    (operator.add, operator.iadd, _sum("fadd")),
    (operator.sub, operator.isub, _sum("fsub")),
    (operator.mul, operator.imul, _product),
    (operator.truediv, operator.itruediv, _quotient),
]:
    _lanewise(_plain, 2, _formula)
    _lanewise(_in_place, 2, _formula)
_lanewise(operator.neg, 1, lambda build, a: (build.fneg(a[0]), a[1] and build.fneg(a[1])))
_lanewise(abs, 1, lambda build, x: (_call(build, "fabs", x[0]), None), _real)
_lanewise(fill, 1, lambda _, value: value)
_lanewise(ramp, 0, lambda _: (ir.Constant(_VECTOR, [float(lane) for lane in range(WIDTH)]), None))
_lanewise(join, 2, lambda _, real, imag: (real[0], imag[0]), _complex)
_lanewise(conj, 1, lambda build, z: (z[0], build.fneg(z[1])))
_lanewise(power, 1, lambda build, z: (build.fadd(*(build.fmul(part, part) for part in z)), None), _real)
_lanewise(root, 1, lambda build, x: (_call(build, "sqrt", x[0]), None))
_lanewise(nearest, 1, lambda build, x: (_call(build, "rint", x[0]), None))
_lanewise(with_sign, 2, lambda build, x, sign: (_call(build, "copysign", x[0], sign[0]), None))
_lanewise(maximum, 2, lambda build, a, b: (_pick(build, ">", a[0], b[0]), None))
_lanewise(minimum, 2, lambda build, a, b: (_pick(build, "<", a[0], b[0]), None))
_lanewise(where_positive, 3, _choice)
_define(total, 1, {_real: types.float32, _complex: types.complex64}.get, _emit_total)
_define(pair_total, 1, {_real: types.complex64}.get, _emit_pair_total)
_define(largest, 1, {_real: types.float32}.get, _emit_largest)
for _load, _store, _split in [(load, store, False), (load_split, store_split, True)]:
    _define(_load, 2, _element_kind, partial(_emit_load, _split))
    _define(_store, 3, _store_kind, partial(_emit_store, _split))
