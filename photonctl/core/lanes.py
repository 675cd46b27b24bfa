"""Sixteen complex numbers in single precision, as one value of a compiled loop.

Left to itself the compiler does not use vector instructions for loops that update several rows of one array.
With `Lanes` it always does, and a loop reads as its equation. They have +, −, and × by lanes or by a real
number. In memory they are the last two axes of a C-ordered array: [..., real or imaginary part, lane].
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from photonctl.core.arrays import SingleComplexes, Singles

LANES = 16
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_PAIR = ir.LiteralStructType([_VECTOR, _VECTOR])
_ZERO = ir.Constant(_VECTOR, None)
_FAST = ("fast",)


def packed(values: SingleComplexes) -> Singles:
    """[..., lane] of complex numbers as [..., part, lane]."""
    return np.stack([values.real, values.imag], axis=-2, dtype=np.float32)


def unpacked(parts: Singles) -> SingleComplexes:
    values = np.empty((*parts.shape[:-2], LANES), dtype=np.complex64)
    values.real = parts[..., 0, :]
    values.imag = parts[..., 1, :]
    return values


class _LanesType(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _PAIR))


def _addresses(context: Any, builder: Any, kinds: Any, array: Any, index: Any) -> list[Any]:
    """Of the real and the imaginary parts at an index of all the other axes."""
    zero = context.get_constant(types.intp, 0)
    given = zip(cgutils.unpack_tuple(builder, index), kinds[1], strict=True)
    indices = [context.cast(builder, value, kind, types.intp) for value, kind in given]
    view = context.make_array(kinds[0])(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, kinds[0], view, [*indices, zero, zero])
    real = builder.bitcast(first, _VECTOR.as_pointer())
    return [real, builder.gep(real, [ir.Constant(ir.IntType(32), 1)])]


def _holds_lanes(array: Any, index: Any) -> bool:
    return bool(array.dtype == types.float32 and array.layout == "C" and array.ndim == len(index) + 2)


def _load(typing_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        addresses = _addresses(context, builder, signature.args, *values)
        return cgutils.make_anonymous_struct(builder, [builder.load(one, align=4) for one in addresses])

    return (_LANES(array, index), generate) if _holds_lanes(array, index) else None


def _store(typing_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for part, address in enumerate(_addresses(context, builder, signature.args, *values[:2])):
            builder.store(builder.extract_value(values[2], part), address, align=4)

    return (types.void(array, index, _LANES), generate) if _holds_lanes(array, index) else None


def _parts(context: Any, builder: Any, value: Any, kind: Any) -> list[Any]:
    """A real number stands for itself in every lane."""
    if kind == _LANES:
        return list(cgutils.unpack_tuple(builder, value, 2))
    first = builder.insert_element(
        _ZERO, context.cast(builder, value, kind, types.float32), ir.IntType(32)(0)
    )
    return [
        builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)),
        _ZERO,
    ]


def _operation(formula: Callable[..., tuple[Any, Any]]) -> Any:
    """An operation on one or two values, from its formula for their real and imaginary parts."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(values, signature.args, strict=True)
        parts = [part for value, kind in given for part in _parts(context, builder, value, kind)]
        return cgutils.make_anonymous_struct(builder, formula(builder, *parts))

    def of_one(typing_context: Any, first: Any) -> Any:
        return _LANES(first), generate

    def of_two(typing_context: Any, first: Any, second: Any) -> Any:
        return _LANES(first, second), generate

    return intrinsic(of_one if formula.__code__.co_argcount == 3 else of_two)


def _product(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    """(a + ib)(c + id). The compiler drops the terms that a real factor makes zero."""
    ac, bd, ad, bc = (builder.fmul(x, y, flags=_FAST) for x, y in ((a, c), (b, d), (a, d), (b, c)))
    return builder.fsub(ac, bd, flags=_FAST), builder.fadd(ad, bc, flags=_FAST)


def _define(symbols: tuple[Any, Any], formula: Callable[..., tuple[Any, Any]]) -> None:
    operation = _operation(formula)

    def choose(first: Any, second: Any) -> Any:
        return (lambda first, second: operation(first, second)) if _LANES in (first, second) else None

    for symbol in symbols:
        overload(symbol, strict=False)(choose)


_define((operator.mul, operator.imul), _product)
_define(
    (operator.add, operator.iadd),
    lambda builder, a, b, c, d: (builder.fadd(a, c, flags=_FAST), builder.fadd(b, d, flags=_FAST)),
)
_define(
    (operator.sub, operator.isub),
    lambda builder, a, b, c, d: (builder.fsub(a, c, flags=_FAST), builder.fsub(b, d, flags=_FAST)),
)
load: Any = intrinsic(_load)
"""load(array, index)"""
store: Any = intrinsic(_store)
"""store(array, index, lanes)"""
everywhere = _operation(lambda builder, a, b: (a, b))
"""One real number in every lane."""
conj = _operation(lambda builder, a, b: (a, builder.fneg(b, flags=_FAST)))
times_i = _operation(lambda builder, a, b: (builder.fneg(b, flags=_FAST), a))
real = _operation(lambda builder, a, b: (a, _ZERO))
imag = _operation(lambda builder, a, b: (b, _ZERO))
inverse = _operation(
    lambda builder, a, b: tuple(
        builder.fdiv(part, builder.fadd(builder.fmul(a, a), builder.fmul(b, b)))
        for part in (a, builder.fneg(b))
    )
)
