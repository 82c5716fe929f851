"""SIMD registers as values in kernels, for the loops that the compiler cannot vectorise by itself.

Everything has a portable form. Where the processor has a better instruction, that is used instead.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

#: Numbers in a register: one for each call in a 32-bit word.
LANES = 16
#: Callers leave out the first argument, the typing context, which a type checker cannot know.
intrinsic: Callable[[Any], Callable[..., Any]] = extending.intrinsic
_WORD = ir.IntType(32)
_BYTE = ir.IntType(8)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _has(context: Any, feature: str) -> bool:
    return f"+{feature}" in context.codegen().magic_tuple()[2].split(",")


def _constant(kind: Any, values: Any) -> Any:
    values = list(values)
    return ir.Constant(ir.VectorType(kind, len(values)), values)


def _pick(builder: Any, vector: Any, lanes: Any, other: Any = None) -> Any:
    return builder.shuffle_vector(vector, vector if other is None else other, _constant(_WORD, lanes))


def _spread(builder: Any, value: Any, count: int = LANES) -> Any:
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _WORD(0))
    return _pick(builder, single, [0] * count)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _half(count: int, upper: bool) -> range:
    return range(count // 2, count) if upper else range(count // 2)


def _in_halves(builder: Any, operation: Callable[..., Any], *vectors: Any) -> Any:
    """For an instruction that is half as wide as the vectors."""
    halves = [
        operation(*(_pick(builder, one, _half(one.type.count, upper)) for one in vectors)) for upper in (False, True)
    ]
    return _pick(builder, halves[0], range(2 * halves[0].type.count), halves[1])


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of the lanes that start at item `arguments[1]` of the flattened array `arguments[0]`."""
    kind = signature.args[0]
    first = builder.gep(context.make_array(kind)(context, builder, arguments[0]).data, [arguments[1]])
    return builder.bitcast(first, context.get_value_type(Lanes(kind.dtype)).as_pointer())


@intrinsic
def load(typing: Any, array: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=1)

    return Lanes(array.dtype)(array, types.int64), generate


@intrinsic
def store(typing: Any, array: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=1)

    return types.void(array, types.int64, Lanes(array.dtype)), generate


@intrinsic
def zeros(typing: Any, like: Any) -> Any:
    """With the dtype of an array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return Lanes(like.dtype)(like), generate


@intrinsic
def plus(typing: Any, left: Any, right: Any) -> Any:
    return left(left, left), lambda context, builder, signature, arguments: builder.fadd(*arguments)


@intrinsic
def times(typing: Any, left: Any, right: Any) -> Any:
    return left(left, left), lambda context, builder, signature, arguments: builder.fmul(*arguments)


@intrinsic
def plus_product(typing: Any, total: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments[1:], flags=["contract"])
        return builder.fadd(arguments[0], product, flags=["contract"])

    return total(total, total, total), generate


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = arguments[0]
        add = builder.add if lanes.dtype in types.integer_domain else builder.fadd
        while (half := vector.type.count // 2) > 0:
            vector = add(_pick(builder, vector, range(half)), _pick(builder, vector, range(half, 2 * half)))
        return builder.extract_element(vector, _WORD(0))

    return lanes.dtype(lanes), generate


@intrinsic
def table_of(typing: Any, like: Any, zero: Any, one: Any, two: Any, missing: Any) -> Any:
    """What each code stands for, with the dtype of an array, for `look_up`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        four = ir.Constant(ir.VectorType(arguments[1].type, 4), None)
        for code, value in enumerate(arguments[1:]):
            four = builder.insert_element(four, value, _WORD(code))
        return _pick(builder, four, [lane % 4 for lane in range(LANES)])

    return Lanes(like.dtype)(like, *[like.dtype] * 4), generate


@intrinsic
def look_up(typing: Any, table: Any, word: Any) -> Any:
    """The table's value for each 2-bit code of a word, from its lowest bits up."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = arguments[0]
        single = table.dtype == types.float32
        words = _spread(builder, arguments[1])
        # These instructions read only the lowest bits of an index, and the table repeats, so nothing is masked.
        codes = builder.lshr(words, _constant(_WORD, range(0, 2 * LANES, 2)))
        if single and _has(context, "avx512f"):
            return _call(builder, "llvm.x86.avx512.vpermilvar.ps.512", values.type, values, codes)
        if single and _has(context, "avx2"):
            permute = "llvm.x86.avx.vpermilvar.ps.256"
            return _in_halves(builder, lambda own, at: _call(builder, permute, own.type, own, at), values, codes)
        if _has(context, "avx512f"):
            wide = ir.IntType(64)
            permute = "llvm.x86.avx512.permvar.df.512"
            doubled = builder.bitcast(words, ir.VectorType(wide, LANES // 2))
            codes = builder.lshr(_pick(builder, doubled, [*range(8)] * 2), _constant(wide, range(0, 2 * LANES, 2)))
            return _in_halves(builder, lambda own, at: _call(builder, permute, own.type, own, at), values, codes)
        low, high = (
            builder.icmp_unsigned("==", builder.and_(words, bits), bits)
            for bits in (_constant(_WORD, [1 << at for at in range(first, 32, 2)]) for first in (0, 1))
        )
        options = [_pick(builder, values, [code] * LANES) for code in range(4)]
        lower, upper = (builder.select(low, options[code + 1], options[code]) for code in (0, 2))
        return builder.select(high, upper, lower)

    return table(table, types.uint32), generate


@intrinsic
def codes_at(typing: Any, words: Any, place: Any) -> Any:
    """From each byte of the words, its `place`-th 2-bit code."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        shift = _spread(builder, builder.trunc(builder.add(arguments[1], arguments[1]), _WORD))
        return builder.and_(builder.lshr(arguments[0], shift), _constant(_WORD, [0x03030303] * LANES))

    return words(words, types.int64), generate


@intrinsic
def plus_byte_products(typing: Any, sums: Any, codes: Any, digits: Any) -> Any:
    """Add to each lane the four products of its bytes: codes from 0 to 3 with signed digits."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        before = arguments[0]
        short = ir.IntType(16)
        left, right = (builder.bitcast(one, ir.VectorType(_BYTE, 4 * LANES)) for one in arguments[1:])
        if _has(context, "avx512vnni"):
            return _call(builder, "llvm.x86.avx512.vpdpbusd.512", before.type, before, *arguments[1:])

        def in_two_steps(codes: Any, digits: Any) -> Any:
            pairs = _call(builder, "llvm.x86.avx2.pmadd.ub.sw", ir.VectorType(short, LANES), codes, digits)
            ones = _constant(short, [1] * LANES)
            return _call(builder, "llvm.x86.avx2.pmadd.wd", ir.VectorType(_WORD, LANES // 2), pairs, ones)

        if _has(context, "avx2"):
            return builder.add(before, _in_halves(builder, in_two_steps, left, right))
        wide = ir.VectorType(short, 4 * LANES)
        products = builder.mul(builder.zext(left, wide), builder.sext(right, wide))
        while products.type.count > LANES:
            count = products.type.count
            products = builder.add(*(_pick(builder, products, range(first, count, 2)) for first in (0, 1)))
        return builder.add(before, builder.sext(products, before.type))

    return sums(sums, codes, digits), generate


@intrinsic
def plus_bytes(typing: Any, sums: Any, digits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.add(arguments[0], builder.sext(arguments[1], arguments[0].type))

    return sums(sums, digits), generate


@intrinsic
def count_ones(typing: Any, word: Any) -> Any:
    return word(word), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@intrinsic
def lowest_one(typing: Any, word: Any) -> Any:
    """The place of the lowest set bit of a word that is not zero."""
    return word(word), lambda context, builder, signature, arguments: builder.cttz(arguments[0], cgutils.true_bit)
