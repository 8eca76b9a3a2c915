"""A vector of `LANES` numbers, for kernels.

Numba's automatic vectoriser keeps running sums in memory when the dimension is known only at run
time. With this type they stay in registers. LLVM splits it to suit the processor.

Numba's cache does not notice edits here: delete `__pycache__` after making one.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rayfill.kernels.compile import inline

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_AVX512 = "+avx512f" in _FEATURES
# Four float32 vectors, and what feeds them, should fill the registers without spilling.
LANES = 32 if _AVX512 else 16
HALF = LANES // 2
_VNNI = _AVX512 and "+avx512vnni" in _FEATURES
PER_WORD = 4 if _VNNI else 2  # small integers in each 32-bit lane of `packed_dots`
FAST_PACKED_DOTS = "+avx2" in _FEATURES  # whether `packed_dots` is faster than float32
NARROW_DOTS = FAST_PACKED_DOTS and not _AVX512  # whether there is `narrow_dots`

_I32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype}, {LANES})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, LANES))


def _as_vector(context: Any, builder: Any, vector: Vector, kind: Any, value: Any) -> Any:
    """`value` as a vector; a number is converted and copied to every lane."""
    if isinstance(kind, Vector):
        return value
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    lane = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(empty, lane, _I32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, LANES), None))


def _lanewise(emit: Callable[..., Any], *kinds: Any, result: Any = None) -> Any:
    """The signature and code of an operation on vectors and numbers, at least one a vector."""
    vector = next(kind for kind in kinds if isinstance(kind, Vector))

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        pairs = zip(kinds, values, strict=True)
        return emit(builder, *(_as_vector(context, builder, vector, *pair) for pair in pairs))

    return (result or vector)(*kinds), codegen


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = values[0].type
        full = f"llvm.{name}.v{LANES}{kind.element.intrinsic_name}"
        signature = ir.FunctionType(kind, [kind] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, full), values)

    return emit


def _binary(emit: Callable[..., Any], result: Any = None) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(emit, a, b, result=result)

    return operation


def _define(symbol: Any, instruction: str) -> None:
    """Emitted in place. An `overload` would be a compilation of its own for each pair of types."""

    @type_callable(symbol)
    def _(context: Any) -> Any:
        return lambda a, b: next((kind for kind in (a, b) if isinstance(kind, Vector)), None)

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit = _lanewise(lambda _, a, b: getattr(builder, instruction)(a, b), *signature.args)[1]
        return emit(context, builder, signature, values)

    for kinds in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(symbol, *kinds)(codegen)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")
_define(operator.and_, "and_")
_define(operator.or_, "or_")
_define(operator.rshift, "ashr")


def _less(builder: Any, a: Any, b: Any) -> Any:
    is_integer = isinstance(a.type.element, ir.IntType)
    return builder.icmp_signed("<", a, b) if is_integer else builder.fcmp_ordered("<", a, b)


# Each gives its second argument when the first is NaN.
minimum = _binary(lambda builder, a, b: builder.select(_less(builder, a, b), a, b))
maximum = _binary(lambda builder, a, b: builder.select(_less(builder, b, a), a, b))
vector_pow = _binary(_llvm("pow"))


def _mask(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(_less(builder, a, b), ir.IntType(a.type.count))
    return builder.zext(bits, ir.IntType(64))


less_mask = _binary(_mask, types.int64)  # bit i is set if a[i] < b[i]


@intrinsic
def lowest_bit(_: Any, mask: Any) -> Any:
    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(0))

    return types.int64(types.int64), codegen


@intrinsic
def bit_count(_: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c, with one rounding where the processor can."""
    return _lanewise(_llvm("fmuladd"), a, b, c)


def _byte_dots(builder: Any, *vectors: Any) -> Any:
    # An AVX-512 register holds half a vector.
    results = []
    for first in (0, HALF):
        values = [_shuffled(builder, x, x, range(first, first + HALF)) for x in vectors]
        results.append(_call(builder, "llvm.x86.avx512.vpdpbusd.512", values[0].type, *values))
    return _shuffled(builder, results[0], results[1], range(LANES))


def _short_dots(builder: Any, sums: Any, a: Any, b: Any) -> Any:
    # LLVM turns this sum of adjacent products into one instruction (pmaddwd).
    shorts, words = ir.VectorType(ir.IntType(16), 2 * LANES), ir.VectorType(_I32, 2 * LANES)
    terms = builder.mul(*(builder.sext(builder.bitcast(x, shorts), words) for x in (a, b)))
    even, odd = (
        builder.shuffle_vector(terms, terms, sums.type(list(range(first, 2 * LANES, 2))))
        for first in (0, 1)
    )
    return builder.add(sums, builder.add(even, odd))


@intrinsic
def packed_dots(_: Any, sums: Any, a: Any, b: Any) -> Any:
    """Add to each int32 lane the dot product of the `PER_WORD` integers in that lane of a and b.

    Those of a must be from 0 to 255, and those of b from -128 to 127.
    """
    return _lanewise(_byte_dots if _VNNI else _short_dots, sums, a, b)


@intrinsic
def short_dots(_: Any, sums: Any, a: Any, b: Any) -> Any:
    """As `packed_dots`, for any two 16-bit integers in each lane. The sums may wrap around."""
    return _lanewise(_short_dots, sums, a, b)


def _as_shorts(builder: Any, *vectors: Any) -> list[Any]:
    return [builder.bitcast(x, ir.VectorType(ir.IntType(16), 2 * LANES)) for x in vectors]


def _narrow_dots(builder: Any, sums: Any, a: Any, b: Any) -> Any:
    parts, (shorts,) = [], _as_shorts(builder, sums)
    half, bytes_ = ir.VectorType(ir.IntType(16), LANES), ir.VectorType(ir.IntType(8), 2 * LANES)
    for first in (0, HALF):
        values = (_shuffled(builder, x, x, range(first, first + HALF)) for x in (a, b))
        factors = (builder.bitcast(x, bytes_) for x in values)
        parts.append(_call(builder, "llvm.x86.avx2.pmadd.ub.sw", half, *factors))
    products = _shuffled(builder, parts[0], parts[1], range(2 * LANES))
    return builder.bitcast(builder.add(shorts, products), sums.type)


@intrinsic
def narrow_dots(_: Any, sums: Any, a: Any, b: Any) -> Any:
    """As `packed_dots`, with each int32 lane as two of 16 bits, which have two bytes each."""
    return _lanewise(_narrow_dots, sums, a, b)


def _narrow_minimum(builder: Any, a: Any, b: Any) -> Any:
    x, y = _as_shorts(builder, a, b)
    return builder.bitcast(builder.select(_less(builder, x, y), x, y), a.type)


narrow_minimum = _binary(_narrow_minimum)
narrow_less_mask = _binary(
    lambda builder, *x: _mask(builder, *_as_shorts(builder, *x)), types.int64
)


@intrinsic
def sqrt(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("sqrt"), a)


@intrinsic
def rint(_: Any, a: Any) -> Any:
    return _lanewise(_llvm("rint"), a)


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """A vector with `value` in every lane."""
    vector = Vector(value)
    return vector(value), lambda c, builder, _, v: _as_vector(c, builder, vector, value, v[0])


def _shuffled(builder: Any, a: Any, b: Any, lanes: Iterable[int]) -> Any:
    """These lanes of the concatenation of a and b."""
    order = list(lanes)
    return builder.shuffle_vector(a, b, ir.VectorType(_I32, len(order))(order))


@intrinsic
def broadcast_pair(_: Any, a: Any, b: Any) -> Any:
    """A vector with the number a in its first half, and b in its second."""
    vector = Vector(a)

    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        first, second = (_as_vector(context, builder, vector, a, value) for value in values)
        return _shuffled(builder, first, second, range(HALF, HALF + LANES))

    return vector(a, a), codegen


def _int_constant(value: int) -> Any:
    return ir.Constant(ir.VectorType(_I32, LANES), [value] * LANES)


@intrinsic
def binary_exponent(_: Any, a: Any) -> Any:
    """floor(log2(a)), for positive normal float32 lanes."""

    def emit(builder: Any, x: Any) -> Any:
        field = builder.lshr(builder.bitcast(x, _int_constant(0).type), _int_constant(23))
        return builder.sitofp(builder.sub(field, _int_constant(127)), x.type)

    return _lanewise(emit, a)


@intrinsic
def exp2_int(_: Any, a: Any) -> Any:
    """2 ** a, for integer lanes within the range of normal exponents."""
    bias, shift = (127, 23) if a.dtype == types.float32 else (1023, 52)
    words = ir.VectorType(ir.IntType(a.dtype.bitwidth), LANES)

    def emit(builder: Any, x: Any) -> Any:
        field = builder.add(builder.fptosi(x, _int_constant(0).type), _int_constant(bias))
        shifted = builder.shl(builder.zext(field, words), ir.Constant(words, [shift] * LANES))
        return builder.bitcast(shifted, x.type)

    return _lanewise(emit, a)


def _address(context: Any, builder: Any, signature: Any, values: Any, lanes: int = LANES) -> Any:
    array, row = signature.args[:2]
    data = context.make_array(array)(context, builder, values[0]).data
    vectors = builder.bitcast(data, ir.VectorType(data.type.pointee, lanes).as_pointer())
    return builder.gep(vectors, [context.cast(builder, values[1], row, types.intp)])


@inline
def aligned_start(array: Any) -> int:
    """The index of the first element on a cache-line boundary."""
    return (-types.int64(array.ctypes.data) & 63) // array.itemsize


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """One row of a C-ordered array, seen as having shape (-1, LANES)."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return Vector(array.dtype)(array, row), codegen


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """`array.flat[index]` of a C-ordered array, with no test for a negative index."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        return builder.load(
            builder.gep(data, [context.cast(builder, values[1], index, types.intp)])
        )

    return array.dtype(array, index), codegen


@intrinsic
def load_half(_: Any, array: Any, row: Any) -> Any:
    """One row of a C-ordered array of shape (-1, HALF), copied to both halves of a vector."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half = builder.load(_address(context, builder, signature, values, HALF), align=4)
        return _shuffled(builder, half, half, range(LANES))

    return Vector(array.dtype)(array, row), codegen


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=4)

    return types.void(array, row, Vector(array.dtype)), codegen


@intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Prefetch a row for a later `load`. The row need not exist."""

    def codegen(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = builder.bitcast(_address(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [start.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, LANES * array.dtype.bitwidth // 8, 64):
            builder.call(function, [builder.gep(start, [_I32(offset)]), _I32(0), _I32(3), _I32(1)])

    return types.void(array, row), codegen


def _conversion(instruction: str, dtype: Any) -> Any:
    @intrinsic
    def convert(_: Any, a: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            kind = context.get_value_type(signature.return_type)
            return getattr(builder, instruction)(values[0], kind)

        return Vector(dtype)(a), codegen

    return convert


to_float64 = _conversion("fpext", types.float64)  # from float32
to_int32 = _conversion("fptosi", types.int32)  # lanes out of range are undefined
to_float32 = _conversion("sitofp", types.float32)  # from int32


@intrinsic
def _lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, types.intp), lambda _, builder, __, v: builder.extract_element(*v)


@inline
def _compress_scalar(array: Any, end: int, vector: Any, mask: int, half: int) -> int:
    for lane in range(half * HALF, (half + 1) * HALF):  # all, as a branch on each would be slower
        array[types.uint64(end)] = _lane(vector, lane)  # unsigned: no wrap-around test
        end += (mask >> lane) & 1
    return end


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _compressed(builder: Any, lanes: Any, marked: Any) -> Any:
    """To a register: straight to memory is very slow on AMD's processors."""
    flags = builder.bitcast(marked, ir.VectorType(ir.IntType(1), HALF))
    return _call(builder, "llvm.x86.avx512.mask.compress.v16i32", lanes.type, lanes, lanes, flags)


def _permuted(builder: Any, lanes: Any, marked: Any) -> Any:
    """AVX2 cannot compress, so a table has the order of the lanes for every mask."""
    if (table := builder.module.globals.get("compress_orders")) is None:
        orders = (sorted(range(8), key=lambda i: not mask >> i & 1) for mask in range(256))
        data = cgutils.make_bytearray(bytes(lane for order in orders for lane in order))
        table = cgutils.global_constant(builder, "compress_orders", data)
    rows = builder.bitcast(table, ir.VectorType(ir.IntType(8), 8).as_pointer())
    order = builder.load(builder.gep(rows, [builder.zext(marked, _I32)]), align=1)
    return _call(builder, "llvm.x86.avx2.permd", lanes.type, lanes, builder.zext(order, lanes.type))


@intrinsic
def _compress_vector(_: Any, array: Any, end: Any, vector: Any, mask: Any, half: Any) -> Any:
    def codegen(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        at, lanes, bits, second = values[1:]
        low, high = (_shuffled(builder, lanes, lanes, range(i, i + HALF)) for i in (0, HALF))
        part = builder.select(second, high, low)
        bits = builder.select(second, builder.lshr(bits, bits.type(HALF)), bits)
        marked = builder.trunc(bits, ir.IntType(HALF))
        packed = (_compressed if _AVX512 else _permuted)(builder, part, marked)
        builder.store(packed, builder.bitcast(builder.gep(data, [at]), part.type.as_pointer()), 4)
        return builder.add(at, builder.ctpop(builder.zext(marked, at.type)))

    return types.intp(array, types.intp, vector, types.int64, types.boolean), codegen


# As `compress_store`, for the first half of the lanes (0) or the second (1).
compress_store_half = _compress_vector if FAST_PACKED_DOTS else _compress_scalar


@inline
def compress_store(array: Any, end: int, vector: Any, mask: int) -> int:
    """Write the int32 lanes that `mask` marks at `array[end:]`, and return the new end.

    It may overwrite the rest of `array[end : end + LANES]`.
    """
    return compress_store_half(
        array, compress_store_half(array, end, vector, mask, 0), vector, mask, 1
    )


def _reduce(a: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """Reduce the lanes pairwise, in the same order on every processor."""

    def emit(builder: Any, x: Any) -> Any:
        for step in (1 << bit for bit in range(LANES.bit_length() - 1)):
            order = ir.Constant(_int_constant(0).type, [lane ^ step for lane in range(LANES)])
            x = combine(builder, x, builder.shuffle_vector(x, x, order))
        return builder.extract_element(x, _I32(0))

    return _lanewise(emit, a, result=a.dtype)


@intrinsic
def reduce_max(_: Any, a: Any) -> Any:
    """The largest lane."""
    return _reduce(a, lambda builder, x, y: builder.select(builder.fcmp_ordered(">", x, y), x, y))


@intrinsic
def reduce_sum(_: Any, a: Any) -> Any:
    """The sum of the lanes."""
    return _reduce(a, lambda builder, x, y: builder.fadd(x, y))
