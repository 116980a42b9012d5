"""Matrix products for the small frames of `block_kernels`, on which BLAS spends a third of its time copying operands.

Each tile of a result stays in vector registers. Numba cannot spell that, so tiles are written with its LLVM builder.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import ndarray

LANES = 8
VECTOR = ir.VectorType(ir.FloatType(), LANES)
TALL = 5  # a tile of `multiply` is TALL x 2 vectors
DOWN, ACROSS = 4, 3  # a tile of `add_outer`

Function = TypeVar("Function", bound=Callable[..., object])


def compiled(function: Function) -> Function:
    # These flags let loops use vectors, and leave NaN and infinity their meaning.
    return cast(Function, numba.njit(function, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy"))


class _Tile:
    """Writes the code for one tile of three float32 matrices, and holds its vector sums."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any, sums: int) -> None:
        self.context, self.builder, self.types = context, builder, signature.args
        self.arrays = [context.make_array(self.types[n])(context, builder, arguments[n]) for n in range(3)]
        self.sums = [cgutils.alloca_once_value(builder, VECTOR(0)) for _ in range(sums)]

    def at(self, array: int, row: Any, column: Any) -> Any:
        return cgutils.get_item_pointer(
            self.context, self.builder, self.types[array], self.arrays[array], (row, column)
        )

    def vector_at(self, array: int, row: Any, column: Any) -> Any:
        return self.builder.bitcast(self.at(array, row, column), VECTOR.as_pointer())

    def plus(self, index: Any, steps: int) -> Any:
        return self.builder.add(index, index.type(steps))

    def row(self, array: int, first: Any, steps: int) -> Any:
        """A tile that overhangs repeats the last row."""
        index, last = self.plus(first, steps), self.plus(self.builder.extract_value(self.arrays[array].shape, 0), -1)
        return self.builder.select(self.builder.icmp_signed("<", index, last), index, last)

    def accumulate(self, left: list[Any], right: list[Any]) -> None:
        b = self.builder
        for total, (x, y) in zip(self.sums, ((x, y) for x in left for y in right), strict=True):
            b.store(b.fadd(b.load(total), b.fmul(x, y, flags=["contract"]), flags=["contract"]), total)


@intrinsic
def _multiply_tile(typing: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    def write(context: Any, b: Any, signature: Any, arguments: Any) -> None:
        tile, (i, j) = _Tile(context, b, signature, arguments, TALL * 2), arguments[3:]
        rows, columns = [tile.row(0, i, n) for n in range(TALL)], [j, tile.plus(j, LANES)]
        first_lane = ir.VectorType(ir.IntType(32), LANES)(0)
        with cgutils.for_range(b, b.extract_value(tile.arrays[0].shape, 1)) as loop:
            values = [b.insert_element(VECTOR(0), b.load(tile.at(0, r, loop.index)), j.type(0)) for r in rows]
            vectors = [b.load(tile.vector_at(1, loop.index, c), align=4) for c in columns]
            tile.accumulate([b.shuffle_vector(value, value, first_lane) for value in values], vectors)
        for total, (r, c) in zip(tile.sums, ((r, c) for r in rows for c in columns), strict=True):
            b.store(b.load(total), tile.vector_at(2, r, c), align=4)

    return numba.void(left, right, out, row, column), write


@intrinsic
def _outer_tile(typing: Any, left: Any, right: Any, out: Any, row: Any, column: Any) -> Any:
    def write(context: Any, b: Any, signature: Any, arguments: Any) -> None:
        tile, (i, j) = _Tile(context, b, signature, arguments, DOWN * ACROSS), arguments[3:]
        rows, columns = [tile.row(0, i, n) for n in range(DOWN)], [tile.row(1, j, n) for n in range(ACROSS)]
        length = b.extract_value(tile.arrays[0].shape, 1)
        with cgutils.for_range_slice(b, i.type(0), length, i.type(LANES)) as (k, _):
            tile.accumulate(
                *([b.load(tile.vector_at(n, r, k), align=4) for r in x] for n, x in enumerate((rows, columns)))
            )
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), VECTOR])
        add_lanes = cgutils.get_or_insert_function(b.module, kind, f"llvm.vector.reduce.fadd.v{LANES}f32")
        places = [tile.at(2, r, c) for r in rows for c in columns]
        # All are read before any is written, so that a repeated row counts once.
        for place, before, total in zip(places, [b.load(place) for place in places], tile.sums, strict=True):
            b.store(b.call(add_lanes, [before, b.load(total)], fastmath=["reassoc"]), place)

    return numba.void(left, right, out, row, column), write


@compiled
def multiply(left: ndarray, right: ndarray, out: ndarray) -> ndarray:
    """out = left @ right. The rows of `right` and `out` are contiguous, and a multiple of 16 long."""
    assert left.shape[1] == len(right) and out.shape == (len(left), right.shape[1]) and right.shape[1] % 16 == 0
    for j in range(0, right.shape[1], 2 * LANES):
        for i in range(0, len(left), TALL):
            _multiply_tile(left, right, out, i, j)  # type: ignore[call-arg]
    return out


@compiled
def add_outer(left: ndarray, right: ndarray, out: ndarray) -> None:
    """out += left @ right.T. The rows of `left` and `right` are contiguous, and a multiple of 8 long."""
    assert left.shape[1] == right.shape[1] and out.shape == (len(left), len(right)) and left.shape[1] % LANES == 0
    for i in range(0, len(left), DOWN):
        for j in range(0, len(right), ACROSS):
            _outer_tile(left, right, out, i, j)  # type: ignore[call-arg]
