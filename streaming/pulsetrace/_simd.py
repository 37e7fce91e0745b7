"""numba types for SIMD vectors: of sixteen float32 values, and "quads" of four float64 values.

LLVM's loop vectoriser gives up on, or adds costly checks to, short loops over many rows of one
array. Arithmetic on `Vector` is emitted as vector instructions outright, and LLVM splits those to
fit the machine: sixteen values are one register with AVX-512, two with AVX2, four with NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pulsetrace._arrays import Floats, Floats32

WIDTH = 16

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_DOUBLES = ir.VectorType(ir.DoubleType(), 4)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Vector(Protocol):
    """Exists inside kernels only. A number in an operation stands for itself in every SIMD lane."""

    def __add__(self, other: "Vector | float") -> "Vector": ...
    def __radd__(self, other: float) -> "Vector": ...
    def __sub__(self, other: "Vector | float") -> "Vector": ...
    def __rsub__(self, other: float) -> "Vector": ...
    def __mul__(self, other: "Vector | float") -> "Vector": ...
    def __rmul__(self, other: float) -> "Vector": ...
    def __truediv__(self, other: "Vector | float") -> "Vector": ...
    def __rtruediv__(self, other: float) -> "Vector": ...


_VECTOR = type("VectorType", (types.Type,), {"__module__": __name__})("Vector")
VectorType = type(_VECTOR)
_QUAD = VectorType("Quad")
_LANES = {_VECTOR: (_FLOATS, types.float32), _QUAD: (_DOUBLES, types.float64)}
register_model(VectorType)(lambda manager, it: models.PrimitiveModel(manager, it, _LANES[it][0]))


def _broadcast(context: Any, builder: Any, value: Any, kind: Any, to: Any = _VECTOR) -> Any:
    if kind == to:
        return value
    lanes, element = _LANES[to]
    value = context.cast(builder, value, kind, element)
    first = builder.insert_element(lanes(ir.Undefined), value, _INTS.element(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INTS.element, lanes.count)(None))


def _define_operator(function: Any, instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return left if left in _LANES else right if right in _LANES else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_broadcast(context, builder, *it, signature.return_type) for it in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(function)(lambda context: result_type)
    for kinds in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *kinds)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _elementwise(emit: Callable[..., Any]) -> Callable[..., Vector]:
    """A kernel function from `emit(builder, *vectors)`, which writes its LLVM instructions."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0], strict=True)
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in pairs))

    def define(typing: Any, *kinds: Any) -> Any:
        return _VECTOR(types.StarArgTuple.from_types(kinds)), lower

    return cast(Callable[..., Vector], intrinsic(define))


@_elementwise
def broadcast(builder: Any, x: Any) -> Any:
    return x


@_elementwise
def where_less(builder: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, limit), then, otherwise)


@_elementwise
def maximum(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@_elementwise
def floor(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    name = f"llvm.floor.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


@_elementwise
def binary_exponent(builder: Any, x: Any) -> Any:
    """floor(log2(x)) of positive x."""
    biased = builder.lshr(builder.bitcast(x, _INTS), _INTS(23))
    return builder.sitofp(builder.sub(biased, _INTS(127)), _FLOATS)


@_elementwise
def power_of_two(builder: Any, n: Any) -> Any:
    """2ⁿ for whole n from -126 to 127."""
    biased = builder.add(builder.fptosi(n, _INTS), _INTS(127))
    return builder.bitcast(builder.shl(biased, _INTS(23)), _FLOATS)


def _memory_access(kind: Any, step: int) -> tuple[Any, Any]:
    """A load and a store of a vector, at an index that counts `step` values of an array."""
    lanes, element = _LANES[kind]
    align = element.bitwidth // 8

    def fits(array: Any) -> bool:
        return bool(array.dtype == element and array.layout == "C")

    def address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        first = builder.mul(values[1], values[1].type(step))
        return builder.bitcast(builder.gep(data, [first]), lanes.as_pointer())

    def read(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(address(context, builder, signature, values), align=align)

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], address(context, builder, signature, values), align=align)
        return context.get_dummy_value()

    def load(typing: Any, array: Any, index: Any) -> Any:
        return (kind(array, types.intp), read) if fits(array) else None

    def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
        return (types.none(array, types.intp, kind), write) if fits(array) else None

    return intrinsic(load), intrinsic(store)


load: Callable[[Floats32, int], Vector]
"""The n-th group of sixteen values of an array, whatever its shape. Bounds are not checked."""

store: Callable[[Floats32, int, Vector], None]
load, store = _memory_access(_VECTOR, _FLOATS.count)


def _quad_total(typing: Any, quad: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b, c, d = (builder.extract_element(values[0], _INTS.element(n)) for n in range(4))
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_QUAD), lower


load_quad: Callable[[Floats, int], Vector]
"""Four values from the n-th of an array on, whatever its shape. Bounds are not checked."""

store_quad: Callable[[Floats, int, Vector], None]
load_quad, store_quad = _memory_access(_QUAD, 1)

quad_total: Callable[[Vector], float] = intrinsic(_quad_total)
zero_quad: Callable[[], Vector] = intrinsic(lambda typing: (_QUAD(), lambda *_: _DOUBLES(None)))
