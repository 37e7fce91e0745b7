"""Copies particles' rows from their ancestors, by permuting the lanes of vectors.

Neighbours have neighbouring ancestors, so a group of particles draws on few groups, and permuting
those is several times quicker than a gather. A group is half a block: AVX2 permutes eight lanes in
one instruction, and sixteen only by way of memory.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pulsetrace._arrays import Floats32
from pulsetrace._simd import WIDTH
from pulsetrace.tracking._decorators import inner

_GROUP = WIDTH // 2
_ALL_LANES = 2**_GROUP - 1
_FLOATS = ir.VectorType(ir.FloatType(), _GROUP)
_INTS = ir.VectorType(ir.IntType(32), _GROUP)


@inner
def inherit(old: Floats32, ancestors: Floats32, new: Floats32) -> None:
    """Copy each particle's rows of the bank `old` from its ancestor, into `new`."""
    for group in range(ancestors.size // _GROUP):
        filled = lane = 0
        while filled != _ALL_LANES and lane < _GROUP:
            if not filled >> lane & 1:
                source = int(ancestors[group * _GROUP + lane]) // _GROUP
                filled |= _fill_lanes(old, ancestors, new, source, group, filled)
            lane += 1


def _permute(context: Any, builder: Any, vector: Any, order: Any) -> Any:
    *_, features = context.codegen().magic_tuple()
    if "+avx2" in features:
        kind = ir.FunctionType(_INTS, [_INTS, _INTS])
        permute = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.avx2.permd")
        return builder.call(permute, [vector, order])
    result = _INTS(ir.Undefined)
    for lane in map(_INTS.element, range(_GROUP)):
        value = builder.extract_element(vector, builder.extract_element(order, lane))
        result = builder.insert_element(result, value, lane)
    return result


def _emit_fill(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    old, ancestors, new = (
        context.make_array(signature.args[n])(context, builder, values[n]) for n in range(3)
    )
    source, target, filled = values[3:]
    one, rows = source.type(1), builder.extract_value(old.shape, 1)

    def address(array: Any, group: Any, kind: Any) -> Any:
        return builder.gep(builder.bitcast(array.data, kind.as_pointer()), [group])

    def in_bank(bank: Any, group: Any, row: Any) -> Any:
        vector = builder.add(builder.mul(builder.lshr(group, one), rows), row)
        return address(bank, builder.add(builder.shl(vector, one), builder.and_(group, one)), _INTS)

    numbers = builder.fptosi(builder.load(address(ancestors, target, _FLOATS), align=4), _INTS)
    order = builder.and_(numbers, _INTS(_GROUP - 1))
    sources = builder.insert_element(_INTS(None), builder.trunc(source, _INTS.element), one.type(0))
    sources = builder.shuffle_vector(sources, sources, _INTS(None))
    apart = builder.xor(builder.udiv(numbers, _INTS(_GROUP)), sources)
    # A mask of bits, since LLVM makes a select into a masked store, which AMD's cores are slow at.
    mask = builder.ashr(builder.sub(apart, _INTS(1)), _INTS(31))
    with builder.if_else(cgutils.is_not_null(builder, filled)) as branches:
        for branch, keeps_lanes in zip(branches, (True, False), strict=True):
            with branch, cgutils.for_range(builder, rows) as row:
                given = builder.load(in_bank(old, source, row.index), align=4)
                taken = _permute(context, builder, given, order)
                place = in_bank(new, target, row.index)
                if keeps_lanes:
                    held = builder.load(place, align=4)
                    taken = builder.xor(held, builder.and_(builder.xor(held, taken), mask))
                builder.store(taken, place, align=4)
    served = builder.icmp_signed("==", apart, _INTS(0))
    return builder.zext(builder.bitcast(served, ir.IntType(_GROUP)), source.type)


def _type_fill(
    typing: Any, old: Any, ancestors: Any, new: Any, source: Any, target: Any, filled: Any
) -> Any:
    return types.intp(old, ancestors, new, types.intp, types.intp, types.intp), _emit_fill


_fill_lanes: Callable[[Floats32, Floats32, Floats32, int, int, int], int] = intrinsic(_type_fill)
"""Fill the lanes of group `target` whose ancestors are in group `source`, and give a bit for each.

`filled` has the bits of the lanes that are done already.
"""
