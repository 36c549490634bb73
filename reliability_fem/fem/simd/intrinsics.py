"""One entry of a lane array as a single SIMD value, for Numba kernels.

A loop over eight lanes is too short for LLVM's vectoriser to take reliably. A *pack* is an LLVM
vector instead: ``load(x, i)`` gives row i of an ``(n, LANES)`` array, ``+ - * /`` work on packs
and scalars, and ``store(x, i, pack)`` writes one back. LLVM lowers that to AVX-512, AVX2 or NEON,
whichever the node has. No operation mixes lanes, so a sample cannot depend on its neighbours.

Indices are not checked, and negative ones do not wrap. Kernels cannot allocate: their callers pass
in all arrays.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from reliability_fem.fem.simd.kernel_cache import KernelCache
from reliability_fem.fem.simd.layout import LANES

# Without its runtime Numba counts no references, and loads a kernel in a few milliseconds.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
#: For what only kernels call. `inlined` is for the body of a loop.
routine = njit(no_cpython_wrapper=True, **_OPTIONS)
inlined = njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep its machine code for later processes."""
    dispatcher = njit(**_OPTIONS)(function)
    dispatcher._cache = KernelCache(function, _OPTIONS)
    return dispatcher


class Pack(types.Type):
    """The Numba type of `LANES` floats in a register."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(name=f"Pack({dtype})")


@register_model(Pack)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, pack: Pack) -> None:
        scalar = manager.lookup(pack.dtype).get_value_type()
        super().__init__(manager, pack, ir.VectorType(scalar, LANES))


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Pack) -> Any:
    """Return a scalar or a pack as a pack of the target's precision."""
    vector = context.get_value_type(target)
    if source == target:
        return value
    if isinstance(source, Pack):
        widens = source.dtype.bitwidth < target.dtype.bitwidth
        return (builder.fpext if widens else builder.fptrunc)(value, vector)
    scalar = context.cast(builder, value, source, target.dtype)
    first = builder.insert_element(vector(ir.Undefined), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _address(
    context: Any, builder: Any, signature: Any, arguments: Any, inbounds: bool = True
) -> Any:
    array, index = signature.args[:2]
    data = context.make_array(array)(context, builder, arguments[0]).data
    rows = builder.bitcast(data, context.get_value_type(Pack(array.dtype)).as_pointer())
    row = context.cast(builder, arguments[1], index, types.intp)
    return builder.gep(rows, [row], inbounds=inbounds)


def _call(builder: Any, name: str, result: Any, operands: Any) -> Any:
    kind = ir.FunctionType(result, [operand.type for operand in operands])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), operands)


def _holds_packs(array: Any) -> bool:
    return isinstance(array, types.Array) and array.ndim == 2 and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]`` as a pack."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=4)

    return (Pack(array.dtype)(array, index), generate) if _holds_packs(array) else None


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Set ``array[index]`` to a pack or a scalar, rounded to the array's precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pack = _convert(context, builder, arguments[2], value, Pack(array.dtype))
        builder.store(pack, _address(context, builder, signature, arguments), align=4)

    return (types.void(array, index, value), generate) if _holds_packs(array) else None


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring ``array[index]`` into the cache. The index may lie outside the array."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        address = _address(context, builder, signature, arguments, inbounds=False)
        to_read, to_keep, is_data = (ir.IntType(32)(flag) for flag in (0, 3, 1))
        operands = [builder.bitcast(address, cgutils.voidptr_t), to_read, to_keep, is_data]
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), operands)

    return (types.void(array, index), generate) if _holds_packs(array) else None


@intrinsic
def item(_: Any, array: Any, index: Any) -> Any:
    """Return ``array[index]`` without Numba's test for a negative index; integers as `intp`.

    The `index` is a tuple, unless the array has one axis.
    """
    result = types.intp if isinstance(array.dtype, types.Integer) else array.dtype
    is_tuple = isinstance(index, types.BaseTuple)
    kinds = tuple(index) if is_tuple else (index,)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = cgutils.unpack_tuple(builder, arguments[1]) if is_tuple else arguments[1:]
        places = [
            context.cast(builder, *pair, types.intp) for pair in zip(given, kinds, strict=True)
        ]
        view = context.make_array(array)(context, builder, arguments[0])
        value = builder.load(cgutils.get_item_pointer(context, builder, array, view, places))
        return context.cast(builder, value, array.dtype, result)

    return (result(array, index), generate) if array.ndim == len(kinds) else None


@intrinsic
def keep_rolled(_: Any) -> Any:
    """Stop LLVM from unrolling this loop eightfold, which doubles the cost of a turn or two."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        # It leaves alone any loop that holds an assembly statement, even an empty one.
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return types.void(), generate


@intrinsic
def broadcast(_: Any, scalar: Any) -> Any:
    """Return a pack with a float in every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _convert(context, builder, arguments[0], scalar, Pack(scalar))

    return Pack(scalar)(scalar), generate


@intrinsic
def single(_: Any, pack: Any) -> Any:
    """Return a pack rounded to single precision."""
    rounded = Pack(types.float32)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _convert(context, builder, arguments[0], pack, rounded)

    return rounded(pack), generate


@intrinsic
def sqrt(_: Any, pack: Any) -> Any:
    """Return the square root of every lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.sqrt.v{LANES}f{pack.dtype.bitwidth}"
        return _call(builder, name, arguments[0].type, arguments)

    return pack(pack), generate


@intrinsic
def is_any(_: Any, pack: Any) -> Any:
    """Return whether any lane is above zero. This alone reads across lanes, to end a loop."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        above = builder.fcmp_ordered(">", arguments[0], arguments[0].type(None))
        bits = builder.bitcast(above, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(pack), generate


def _lanewise(operands: tuple[Any, ...], operation: Callable[..., Any]) -> Any:
    """Type and generate an operation in the precision of its widest pack."""
    packs = [operand for operand in operands if isinstance(operand, Pack)]
    result = max(packs, key=lambda pack: pack.dtype.bitwidth)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments, operands, strict=True)
        return operation(builder, *(_convert(context, builder, *pair, result) for pair in pairs))

    return result(*operands), generate


@intrinsic
def if_above(_: Any, value: Any, bound: Any, then: Any, otherwise: Any) -> Any:
    """Return `then` in the lanes where ``value > bound``, and `otherwise` elsewhere (also NaN)."""

    def select(builder: Any, left: Any, right: Any, *choices: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), *choices)

    return _lanewise((value, bound, then, otherwise), select)


def _define_arithmetic(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        # "contract" allows fused multiply-adds, but no reordering.
        return getattr(builder, instruction)(left, right, flags=("contract",))

    def result_type(left: Any, right: Any) -> Pack | None:
        has_pack = isinstance(left, Pack) or isinstance(right, Pack)
        return _lanewise((left, right), emit)[0].return_type if has_pack else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lanewise(signature.args, emit)[1](context, builder, signature, arguments)

    for symbol in operators:
        type_callable(symbol)(lambda _: result_type)
        for operands in ((Pack, Pack), (Pack, types.Float), (types.Float, Pack)):
            lower_builtin(symbol, *operands)(generate)


_define_arithmetic("fadd", operator.add, operator.iadd)
_define_arithmetic("fsub", operator.sub, operator.isub)
_define_arithmetic("fmul", operator.mul, operator.imul)
_define_arithmetic("fdiv", operator.truediv)
