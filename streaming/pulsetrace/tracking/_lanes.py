"""A numba type for sixteen float32 values that are computed together.

LLVM's loop vectoriser gives up on, or adds costly checks to, short loops over many rows of one
array. Arithmetic on `Lanes` is emitted as vector instructions outright, and LLVM splits those to
fit the machine: one register with AVX-512, two with AVX2, four with NEON.
"""

import operator
from collections.abc import Callable
from typing import Any, Protocol, TypeVar, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from pulsetrace._arrays import Floats32

WIDTH = 16

_FLOATS = ir.VectorType(ir.FloatType(), WIDTH)
_INTS = ir.VectorType(ir.IntType(32), WIDTH)
_Function = TypeVar("_Function", bound=Callable[..., Any])


class Lanes(Protocol):
    """Exists inside kernels only. A number in an operation stands for itself in every lane."""

    def __add__(self, other: "Lanes | float") -> "Lanes": ...
    def __radd__(self, other: float) -> "Lanes": ...
    def __sub__(self, other: "Lanes | float") -> "Lanes": ...
    def __rsub__(self, other: float) -> "Lanes": ...
    def __mul__(self, other: "Lanes | float") -> "Lanes": ...
    def __rmul__(self, other: float) -> "Lanes": ...
    def __truediv__(self, other: "Lanes | float") -> "Lanes": ...
    def __rtruediv__(self, other: float) -> "Lanes": ...


_LANES = type("LanesType", (types.Type,), {"__module__": __name__})("Lanes")
LanesType = type(_LANES)
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _spread(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _LANES:
        return value
    value = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), value, _INTS.element(0))
    return builder.shuffle_vector(first, first, _INTS(None))


def _define_operator(function: Any, instruction: str) -> None:
    def result_type(left: Any, right: Any) -> Any:
        return _LANES if _LANES in (left, right) else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        operands = [_spread(context, builder, *pair) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=("contract",))

    type_callable(function)(lambda context: result_type)
    for kinds in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *kinds)(emit)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


def _lanewise(emit: Callable[..., Any]) -> Callable[..., Lanes]:
    """A kernel function from `emit(builder, *vectors)`, which writes its LLVM instructions."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(cgutils.unpack_tuple(builder, values[0]), signature.args[0], strict=True)
        return emit(builder, *(_spread(context, builder, *pair) for pair in pairs))

    def define(typing: Any, *kinds: Any) -> Any:
        return _LANES(types.StarArgTuple.from_types(kinds)), lower

    return cast(Callable[..., Lanes], intrinsic(define))


@_lanewise
def spread(builder: Any, x: Any) -> Any:
    return x


@_lanewise
def where_less(builder: Any, x: Any, limit: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", x, limit), then, otherwise)


@_lanewise
def larger(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, y), x, y)


@_lanewise
def floor(builder: Any, x: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    name = f"llvm.floor.v{WIDTH}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


@_lanewise
def binary_exponent(builder: Any, x: Any) -> Any:
    """floor(log2(x)) of positive x."""
    biased = builder.lshr(builder.bitcast(x, _INTS), _INTS(23))
    return builder.sitofp(builder.sub(biased, _INTS(127)), _FLOATS)


@_lanewise
def power_of_two(builder: Any, n: Any) -> Any:
    """2ⁿ for whole n from -126 to 127."""
    biased = builder.add(builder.fptosi(n, _INTS), _INTS(127))
    return builder.bitcast(builder.shl(biased, _INTS(23)), _FLOATS)


@_lanewise
def permute(builder: Any, x: Any, lanes: Any) -> Any:
    """x[lanes], for whole numbers from 0 to 15. x86 does it in one instruction."""
    indices, result = builder.fptosi(lanes, _INTS), _FLOATS(ir.Undefined)
    for lane in map(_INTS.element, range(WIDTH)):
        value = builder.extract_element(x, builder.extract_element(indices, lane))
        result = builder.insert_element(result, value, lane)
    return result


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(builder.bitcast(data, _FLOATS.as_pointer()), [values[1]])


def _is_float32(array: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C")


def _load(typing: Any, array: Any, group: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_LANES(array, types.intp), lower) if _is_float32(array) else None


def _store(typing: Any, array: Any, group: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _LANES), lower) if _is_float32(array) else None


load: Callable[[Floats32, int], Lanes] = intrinsic(_load)
"""The n-th group of sixteen values of an array, whatever its shape. Bounds are not checked."""

store: Callable[[Floats32, int, Lanes], None] = intrinsic(_store)
