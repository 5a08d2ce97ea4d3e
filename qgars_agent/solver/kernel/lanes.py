# mypy: allow-untyped-defs, allow-untyped-decorators, allow-untyped-calls, allow-subclassing-any
"""Sixteen float32 values as one LLVM vector.

Rows are a few vectors long, which is too short for the loop vectoriser to pay off. LLVM splits
these vectors to fit any CPU, and without fast-math each lane rounds the same on all of them.
"""

import operator

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16
_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self):
        super().__init__(name="Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager, numba_type):
        super().__init__(manager, numba_type, _VECTOR)


_LANES = _LanesType()


def _vectors(context, builder, signature, args):
    """The arguments as vectors, with a scalar repeated in every lane."""
    for value, value_type in zip(args, signature.args, strict=True):
        if value_type != _LANES:
            scalar = context.cast(builder, value, value_type, types.float32)
            first = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))
        yield value


def _pointer(context, builder, signature, args):
    table_type = signature.args[0]
    assert (table_type.dtype, table_type.ndim) == (types.float32, 2)
    table = context.make_array(table_type)(context, builder, args[0])
    item = cgutils.get_item_pointer(context, builder, table_type, table, args[1:3])
    return builder.bitcast(item, _VECTOR.as_pointer())


@intrinsic
def load(_, table, row, column):
    """table[row, column : column + WIDTH], unchecked."""

    def build(context, builder, signature, args):
        return builder.load(_pointer(context, builder, signature, args), align=4)

    return _LANES(table, types.intp, types.intp), build


@intrinsic
def store(_, table, row, column, values):
    def build(context, builder, signature, args):
        builder.store(args[3], _pointer(context, builder, signature, args), align=4)

    return types.none(table, types.intp, types.intp, _LANES), build


@intrinsic
def where_equal(_, left, right, value):
    """`value` in the lanes where `left` equals `right`, and 0 in the others."""

    def build(context, builder, signature, args):
        a, b, chosen = _vectors(context, builder, signature, args)
        return builder.select(builder.fcmp_ordered("==", a, b), chosen, _VECTOR(None))

    return _LANES(left, right, value), build


@intrinsic
def below(_, left, right):
    """One bit for each lane where `left` is less than `right`."""

    def build(context, builder, signature, args):
        bits = builder.fcmp_ordered("<", *_vectors(context, builder, signature, args))
        return builder.zext(builder.bitcast(bits, ir.IntType(WIDTH)), ir.IntType(64))

    return types.int64(left, right), build


@intrinsic
def lowest_bit(_, bits):
    def build(context, builder, signature, args):
        return builder.cttz(args[0], cgutils.true_bit)

    return types.int64(types.int64), build


def _define(python_operator, instruction):
    @type_callable(python_operator)
    def result_type(_):
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def build(context, builder, signature, args):
        return getattr(builder, instruction)(*_vectors(context, builder, signature, args))

    for operands in [(_LANES, _LANES), (_LANES, types.Float), (types.Float, _LANES)]:
        lower_builtin(python_operator, *operands)(build)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
