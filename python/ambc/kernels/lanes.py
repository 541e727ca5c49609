"""Runs of float32 or complex64 values that a kernel works on all at once: sixteen, or another power of two.

They are for loops that the compiler does not vectorise well by itself; docs/architecture.md says
which. A kernel can ``load`` a run of subcarriers, use ``+ - * /`` on it as on a number, and ``store``
or ``total`` the result. Scalars broadcast. LLVM maps the lanes onto whatever SIMD the CPU has.
Arrays are contiguous along their last axis and padded to ``WIDTH``. Bounds are checked only under
NUMBA_BOUNDSCHECK=1, as for Numba's own indexing.

Outside compiled code, lanes are NumPy arrays, and each function here runs as it is written.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model, type_callable

WIDTH = 16

Lanes = Any
_Parts = tuple[Any, Any]  # LLVM vectors (real, imaginary); the second is None for real lanes

_INT = ir.IntType(32)


class LanesType(types.Type):
    """Numba's view of real or complex lanes."""

    def __init__(self, width: int, is_complex: bool) -> None:
        self.width = width
        self.is_complex = is_complex
        super().__init__(f"{'complex' if is_complex else 'real'}_lanes_{width}")


def _vector(width: int) -> Any:
    return ir.VectorType(ir.FloatType(), width)


@register_model(LanesType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        vector = _vector(kind.width)
        super().__init__(manager, kind, ir.LiteralStructType([vector, vector]) if kind.is_complex else vector)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = LanesType

    def generic_resolve(self, kind: LanesType, name: str) -> Any:  # type: ignore[override]
        return LanesType(kind.width, False) if kind.is_complex and name in ("real", "imag") else None


@lower_getattr_generic(LanesType)
def _read_part(_context: Any, build: Any, _kind: Any, value: Any, name: str) -> Any:
    return build.extract_value(value, int(name == "imag"))


def padded(count: int) -> int:
    """Round a length up to whole lanes."""
    return -(-count // WIDTH) * WIDTH


def _shuffle(build: Any, first: Any, second: Any, order: Any) -> Any:
    picks = list(order)
    return build.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


def _unpack(context: Any, build: Any, kind: Any, value: Any, width: int) -> _Parts:
    def spread(scalar: Any) -> Any:
        single = build.insert_element(ir.Constant(_vector(1), None), scalar, _INT(0))
        return _shuffle(build, single, single, [0] * width)

    if isinstance(kind, LanesType):
        return (build.extract_value(value, 0), build.extract_value(value, 1)) if kind.is_complex else (value, None)
    if isinstance(kind, types.Complex):
        value = context.cast(build, value, kind, types.complex64)
        return spread(build.extract_value(value, 0)), spread(build.extract_value(value, 1))
    return spread(context.cast(build, value, kind, types.float32)), None


def _pack(build: Any, parts: _Parts) -> Any:
    return parts[0] if parts[1] is None else cgutils.make_anonymous_struct(build, parts)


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
    operands = [LanesType, types.Number]
    for kinds in [(LanesType,)] if arity == 1 else [(a, b) for a in operands for b in operands][:-1]:
        lower_builtin(function, *kinds)(emit)


def _lanewise(
    function: Any, arity: int, formula: Callable[..., _Parts], is_complex: bool | None = None, scale: float = 1
) -> None:
    """Define a function. Its result is ``scale`` times as wide as its arguments, and complex if any of them is."""

    def kind_of(*kinds: Any) -> Any:
        widths = {each.width for each in kinds if isinstance(each, LanesType)}
        if len(widths) > 1 or not (widths or function.__module__ == __name__):
            return None
        has_complex = any(isinstance(each, types.Complex) or getattr(each, "is_complex", False) for each in kinds)
        return LanesType(int(scale * max(widths, default=WIDTH)), has_complex if is_complex is None else is_complex)

    def emit(context: Any, build: Any, signature: Any, values: Any) -> Any:
        width = signature.return_type.width
        parts = [_unpack(context, build, *pair, width) for pair in zip(signature.args, values, strict=True)]
        return _pack(build, formula(build, *parts))

    _define(function, arity, kind_of, emit)


def _call(build: Any, name: str, *vectors: Any) -> Any:
    vector = vectors[0].type
    shape = ir.FunctionType(vector, [vector] * len(vectors))
    return build.call(cgutils.get_or_insert_function(build.module, shape, f"llvm.{name}.v{vector.count}f32"), vectors)


def _sum(instruction: str) -> Callable[..., _Parts]:
    def formula(build: Any, a: _Parts, b: _Parts) -> _Parts:
        combine = getattr(build, instruction)
        zero = ir.Constant(a[0].type, None)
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


def _power(build: Any, z: _Parts) -> _Parts:
    square = build.fmul(z[0], z[0])
    return square if z[1] is None else build.fadd(square, build.fmul(z[1], z[1])), None


def _quotient(build: Any, a: _Parts, b: _Parts) -> _Parts:
    if b[1] is not None:
        raise TypeError("lanes divide by real values only")
    return build.fdiv(a[0], b[0]), a[1] and build.fdiv(a[1], b[0])


def _pick(build: Any, comparison: str, a: Any, b: Any) -> Any:
    return build.select(build.fcmp_ordered(comparison, a, b), a, b)


def _choice(build: Any, test: _Parts, a: _Parts, b: _Parts) -> _Parts:
    zero = ir.Constant(test[0].type, None)
    positive = build.fcmp_ordered(">", test[0], zero)
    imaginary = (a[1] or b[1]) and build.select(positive, a[1] or zero, b[1] or zero)
    return build.select(positive, a[0], b[0]), imaginary


def _halves(build: Any, vector: Any) -> _Parts:
    count = vector.type.count
    return _shuffle(build, vector, vector, range(count // 2)), _shuffle(build, vector, vector, range(count // 2, count))


def _fold(build: Any, vector: Any, combine: Callable[[Any, Any], Any], width: int = 1) -> Any:
    while vector.type.count > width:
        vector = combine(*_halves(build, vector))
    return vector


def _scalar_kind(kind: Any) -> Any:
    return (types.complex64 if kind.is_complex else types.float32) if isinstance(kind, LanesType) else None


def _emit_total(context: Any, build: Any, signature: Any, values: Any) -> Any:
    real, imag = _unpack(context, build, signature.args[0], values[0], WIDTH)
    if imag is None:
        return build.extract_element(_fold(build, real, build.fadd), _INT(0))
    pairs = [part + lane for lane in range(WIDTH // 2) for part in (0, WIDTH // 2)]  # so that both fold at once
    real, imag = (_fold(build, part, build.fadd, WIDTH // 2) for part in (real, imag))
    both = _shuffle(build, real, imag, pairs)
    sums = _fold(build, both, build.fadd, 2)
    return cgutils.make_anonymous_struct(build, [build.extract_element(sums, _INT(lane)) for lane in range(2)])


def _emit_largest(_context: Any, build: Any, _signature: Any, values: Any) -> Any:
    return build.extract_element(_fold(build, values[0], lambda a, b: _pick(build, ">", a, b)), _INT(0))


def _address(context: Any, build: Any, signature: Any, values: Any, kind: LanesType) -> Any:
    array_kind, index_kind = signature.args[:2]
    several = isinstance(index_kind, types.BaseTuple)
    indices = cgutils.unpack_tuple(build, values[1]) if several else [values[1]]
    kinds = index_kind if several else [index_kind]
    indices = [context.cast(build, i, kind, types.intp) for i, kind in zip(indices, kinds, strict=True)]
    array = context.make_array(array_kind)(context, build, values[0])
    if context.enable_boundscheck:
        lengths = cgutils.unpack_tuple(build, array.shape)
        last = build.add(indices[-1], indices[-1].type(kind.width - 1))
        for index, length in zip([*indices, last], [*lengths, lengths[-1]], strict=True):
            with build.if_then(build.icmp_unsigned(">=", index, length), likely=False):
                context.call_conv.return_user_exc(build, IndexError, ("lanes are out of bounds",))
    pointer = cgutils.get_item_pointer(context, build, array_kind, array, indices)
    return build.bitcast(pointer, _vector(kind.width * (1 + kind.is_complex)).as_pointer())


def _element_kind(width: int, array: Any, index: Any) -> Any:
    is_element = array.ndim == (len(index) if isinstance(index, types.BaseTuple) else 1)
    is_single = array.dtype in (types.float32, types.complex64)
    return LanesType(width, array.dtype == types.complex64) if is_element and is_single else None


def _store_kind(array: Any, index: Any, value: Any) -> Any:
    return types.none if isinstance(value, LanesType) and _element_kind(value.width, array, index) == value else None


def _order_in_memory(width: int, split: bool) -> list[int]:
    """Return where the real parts lie, and then the imaginary ones."""
    return [*range(2 * width)] if split else [*range(0, 2 * width, 2), *range(1, 2 * width, 2)]


def _emit_load(split: bool, context: Any, build: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    data = build.load(_address(context, build, signature, values, kind), align=4)
    if not kind.is_complex:
        return data
    order = _order_in_memory(kind.width, split)
    return _pack(
        build, (_shuffle(build, data, data, order[: kind.width]), _shuffle(build, data, data, order[kind.width :]))
    )


def _emit_store(split: bool, context: Any, build: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[2]
    data, imag = _unpack(context, build, kind, values[2], kind.width)
    if imag is not None:
        data = _shuffle(build, data, imag, map(_order_in_memory(kind.width, split).index, range(2 * kind.width)))
    build.store(data, _address(context, build, signature, values, kind), align=4)
    return context.get_dummy_value()


def _run(array: np.ndarray, index: Any, width: int) -> np.ndarray:
    *leading, first = index if isinstance(index, tuple) else (index,)
    return array[tuple(leading)][first : first + width]


def loader(width: int, split: bool = False) -> Callable[[Any, Any], Lanes]:
    """Return a function that gives so many elements, from ``array[index]`` on."""

    def load_run(array: Any, index: Any) -> Lanes:
        return _run(array, index, width).copy()

    _define(load_run, 2, partial(_element_kind, width), partial(_emit_load, split))
    return load_run


def filler(width: int) -> Callable[[complex], Lanes]:
    """Return a function that gives so many lanes, which all hold one number."""

    def fill_run(value: complex) -> Lanes:
        return np.full(width, value, np.complex64 if np.iscomplexobj(value) else np.float32)

    _lanewise(fill_run, 1, lambda _, value: value, scale=width / WIDTH)
    return fill_run


def picker(order: list[int]) -> Callable[[Lanes, Lanes], Lanes]:
    """Return a function that picks these lanes from two sets of complex ones, which are numbered on from 0."""

    def pick(first: Lanes, second: Lanes) -> Lanes:
        return np.concatenate([first, second])[order]

    _lanewise(pick, 2, lambda build, a, b: (_shuffle(build, a[0], b[0], order), _shuffle(build, a[1], b[1], order)))
    return pick


load = loader(WIDTH)
load_split = loader(WIDTH, split=True)  # what ``store_split`` wrote
fill = filler(WIDTH)


def store(array: Any, index: Any, value: Lanes) -> None:
    """Write lanes from ``array[index]`` on."""
    _run(array, index, len(value))[:] = value


def store_split(array: Any, index: Any, value: Lanes) -> None:
    """Write complex lanes to scratch. Compiled, it puts all real parts before the imaginary ones, which is quicker."""
    store(array, index, value)


def fetch_line(address: np.integer) -> None:
    """Ask for a line of memory to be brought into the cache. It is only a hint, so any address will do."""


def _emit_fetch(context: Any, build: Any, _signature: Any, values: Any) -> Any:
    pointer = build.inttoptr(values[0], cgutils.voidptr_t)
    shape = ir.FunctionType(ir.VoidType(), [pointer.type, _INT, _INT, _INT])
    build.call(cgutils.get_or_insert_function(build.module, shape, "llvm.prefetch"), [pointer, *map(_INT, (0, 3, 1))])
    return context.get_dummy_value()


def ramp() -> Lanes:
    return np.arange(WIDTH, dtype=np.float32)


def join(real: Lanes, imag: Lanes) -> Lanes:
    return real + 1j * imag


def parts(z: Lanes) -> Lanes:
    """Return complex lanes as twice as many real ones."""
    return np.concatenate([z.real, z.imag])


def from_parts(x: Lanes) -> Lanes:
    return join(*np.split(x, 2))


def conj(z: Lanes) -> Lanes:
    return z.conj()


def power(z: Lanes) -> Lanes:
    return z.real**2 + z.imag**2


def root(x: Lanes) -> Lanes:
    return np.sqrt(x)


def nearest(x: Lanes) -> Lanes:
    return np.rint(x)


def with_sign(x: Lanes, sign: Lanes) -> Lanes:
    return np.copysign(x, sign)


def maximum(a: Lanes, b: Lanes) -> Lanes:
    return np.maximum(a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    return np.minimum(a, b)


def where_positive(test: Lanes, a: Lanes, b: Lanes) -> Lanes:
    return np.where(test > 0, a, b)


def total(x: Lanes) -> Any:
    return np.asarray(x).sum()


def largest(x: Lanes) -> Any:
    return np.asarray(x).max()


for _plain, _in_place, _formula in [
    (operator.add, operator.iadd, _sum("fadd")),
    (operator.sub, operator.isub, _sum("fsub")),
    (operator.mul, operator.imul, _product),
    (operator.truediv, operator.itruediv, _quotient),
]:
    _lanewise(_plain, 2, _formula)
    _lanewise(_in_place, 2, _formula)
_lanewise(operator.neg, 1, lambda build, a: (build.fneg(a[0]), a[1] and build.fneg(a[1])))
_lanewise(abs, 1, lambda build, x: (_call(build, "fabs", x[0]), None))
_lanewise(ramp, 0, lambda _: (ir.Constant(_vector(WIDTH), [float(lane) for lane in range(WIDTH)]), None))
_lanewise(join, 2, lambda _, real, imag: (real[0], imag[0]), is_complex=True)
_lanewise(
    parts,
    1,
    lambda build, z: (_shuffle(build, z[0], z[1], range(2 * z[0].type.count)), None),
    is_complex=False,
    scale=2,
)
_lanewise(from_parts, 1, lambda build, x: _halves(build, x[0]), is_complex=True, scale=0.5)
_lanewise(conj, 1, lambda build, z: (z[0], build.fneg(z[1])))
_lanewise(power, 1, _power, is_complex=False)
_lanewise(root, 1, lambda build, x: (_call(build, "sqrt", x[0]), None))
_lanewise(nearest, 1, lambda build, x: (_call(build, "rint", x[0]), None))
_lanewise(with_sign, 2, lambda build, x, sign: (_call(build, "copysign", x[0], sign[0]), None))
_lanewise(maximum, 2, lambda build, a, b: (_pick(build, ">", a[0], b[0]), None))
_lanewise(minimum, 2, lambda build, a, b: (_pick(build, "<", a[0], b[0]), None))
_lanewise(where_positive, 3, _choice)
_define(fetch_line, 1, lambda _: types.none, _emit_fetch)
_define(total, 1, _scalar_kind, _emit_total)
_define(largest, 1, _scalar_kind, _emit_largest)
_define(store, 3, _store_kind, partial(_emit_store, False))
_define(store_split, 3, _store_kind, partial(_emit_store, True))
