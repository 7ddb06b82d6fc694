"""Eight floats that move as one through a kernel.

An optimiser needs a recursion at a point and at its finite-difference neighbours. With `Lanes` in
place of floats, the recursion is written once, as in the textbook, and the processor's vector unit
evaluates eight points at a time. LLVM splits the vectors on processors with narrower units.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, make_attribute_wrapper, models, register_model

from tsbench.kernels.compiler import in_place, inner

WIDTH = 8

Lanes = Any  # WIDTH floats, with + - * / against lanes and floats
LaneArray = Any  # a (rows, WIDTH) array, `.array`, whose items are Lanes

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_INDEX = ir.IntType(32)
_STORAGE = types.float64[:, ::1]


class _LanesType(types.Type):
    pass


class _LaneArrayType(types.Type):
    pass


_LANES, _LANE_ARRAY = _LanesType("Lanes"), _LaneArrayType("LaneArray")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes_type: Any) -> None:
        super().__init__(manager, lanes_type, _VECTOR)


@register_model(_LaneArrayType)
class _LaneArrayModel(models.StructModel):
    def __init__(self, manager: Any, array_type: Any) -> None:
        super().__init__(manager, array_type, [("array", _STORAGE)])


make_attribute_wrapper(_LaneArrayType, "array", "array")


def _to_vector(context: Any, builder: Any, value: Any, value_type: Any) -> Any:
    if value_type == _LANES:
        return value
    scalar = context.cast(builder, value, value_type, types.float64)
    single = builder.insert_element(_VECTOR(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(single, single, ir.VectorType(_INDEX, WIDTH)([0] * WIDTH))


def _declare(function: Any, result: Callable[[tuple[Any, ...]], Any]) -> None:
    """Teach numba's typing that `function` gives `result(argument types)`, if that is not None."""

    class Template(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], _keywords: Any) -> Any:
            result_type = result(arguments)
            return None if result_type is None else signature(result_type, *arguments)

    infer_global(function)(Template)


def _define_arithmetic(function: Any, instruction: str) -> None:
    def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
        left, right = (
            _to_vector(context, builder, *pair) for pair in zip(values, call.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=("contract",))

    _declare(function, lambda given: _LANES if _LANES in given else None)
    for pair in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
        lower_builtin(function, *pair)(lower)


for _name, _instruction in dict(add="fadd", sub="fsub", mul="fmul", truediv="fdiv").items():  # noqa: C408
    _define_arithmetic(getattr(operator, _name), _instruction)
    _define_arithmetic(getattr(operator, f"i{_name}"), _instruction)

_declare(operator.getitem, lambda given: _LANES if given[0] == _LANE_ARRAY else None)
_declare(operator.setitem, lambda given: types.none if given[0] == _LANE_ARRAY else None)


def _row_pointer(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array = context.make_array(_STORAGE)(context, builder, builder.extract_value(values[0], 0))
    row = context.cast(builder, values[1], call.args[1], types.intp)
    element = builder.gep(array.data, [builder.mul(row, row.type(WIDTH))], inbounds=True)
    return builder.bitcast(element, _VECTOR.as_pointer())


@lower_builtin(operator.getitem, _LANE_ARRAY, types.Integer)
def _load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return builder.load(_row_pointer(context, builder, call, values), align=8, typ=_VECTOR)


@lower_builtin(operator.setitem, _LANE_ARRAY, types.Integer, types.Any)
def _store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    vector = _to_vector(context, builder, values[2], call.args[2])
    builder.store(vector, _row_pointer(context, builder, call, values), align=8)
    return context.get_dummy_value()


def _define_as_lanes(_typing: Any, array: Any) -> Any:
    """A LaneArray over a (rows, WIDTH) array. Indices are neither checked nor wrapped."""

    def lower(context: Any, builder: Any, _call: Any, values: Any) -> Any:
        wrapper = cgutils.create_struct_proxy(_LANE_ARRAY)(context, builder)
        wrapper.array = values[0]
        return impl_ret_borrowed(context, builder, _LANE_ARRAY, wrapper._getvalue())

    return _LANE_ARRAY(_STORAGE), lower


def _operation(result: Any, emit: Callable[..., Any]) -> Any:
    """A compiled function of one Lanes, from the instructions that `emit` builds."""

    def define(_typing: Any, value: Any) -> Any:
        def lower(context: Any, builder: Any, call: Any, values: Any) -> Any:
            return emit(builder, _to_vector(context, builder, values[0], call.args[0]))

        return result(value), lower

    return intrinsic(define)


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        function_type = ir.FunctionType(_VECTOR, [_VECTOR])
        full_name = f"llvm.{name}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
        return builder.call(function, [vector])

    return emit


def _any(comparison: str) -> Callable[..., Any]:
    def emit(builder: Any, vector: Any) -> Any:
        flags = builder.fcmp_unordered(comparison, vector, _VECTOR([0.0] * WIDTH))
        mask = builder.bitcast(flags, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return emit


as_lanes: Any = intrinsic(_define_as_lanes)
broadcast = _operation(_LANES, lambda _builder, vector: vector)
sqrt = _operation(_LANES, _llvm("sqrt"))
log = _operation(_LANES, _llvm("log"))
exp = _operation(_LANES, _llvm("exp"))
first = _operation(
    types.float64, lambda builder, vector: builder.extract_element(vector, _INDEX(0))
)
any_nonzero = _operation(types.boolean, _any("!="))  # NaN counts, here and below
any_positive = _operation(types.boolean, _any(">"))


@inner
def lane_array(rows: int) -> LaneArray:
    """Zeros, aligned so that no row straddles two cache lines."""
    memory = np.zeros((rows + 1) * WIDTH)
    skip = np.int64(-np.int64(memory.ctypes.data) % 64) // 8
    return as_lanes(memory[skip : skip + rows * WIDTH].reshape((rows, WIDTH)))


@inner
def to_lanes(values: Any, rows: int) -> LaneArray:
    """The same values in every lane, padded with zeros."""
    result = lane_array(rows)
    for i in range(len(values)):
        result[i] = values[i]
    return result


@inner
def first_lane(values: LaneArray, rows: int) -> Any:
    result = np.zeros(rows)
    for i in range(rows):
        result[i] = first(values[i])
    return result


@in_place
def geometric_mean(values: LaneArray, start: int, stop: int, count: int) -> Lanes:
    """The `count`-th root of the product, taking logarithms only before an overflow."""
    total, product = broadcast(0.0), broadcast(1.0)
    for t in range(start, stop):
        product *= values[t]
        if any_positive((product - 1e-100) * (product - 1e100)):
            total += log(product)
            product = broadcast(1.0)
    return exp((total + log(product)) / count)
