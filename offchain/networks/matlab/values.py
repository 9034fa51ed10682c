"""MATLAB's arithmetic on real matrices, within a budget that bounds time and memory."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from offchain.networks.matlab.tokens import ScriptError

MAX_CELLS = 20_000_000

Matrix: TypeAlias = NDArray[np.float64]  # always of two dimensions
Value: TypeAlias = "Matrix | str | list[Value] | Struct"  # a list is a cell array
Struct: TypeAlias = dict[str, Value]

CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
}
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


def scalar(number: float) -> Matrix:
    return np.array(number, dtype=np.float64, ndmin=2)


def numeric(value: Value) -> Matrix:
    if not isinstance(value, np.ndarray):
        raise ScriptError("only numbers can be used here")
    return value


def _size(shape: Sequence[int]) -> str:
    return " by ".join(map(str, shape))


def _positions(index: Matrix, extent: int) -> NDArray[np.intp]:
    flat = index.ravel(order="F")
    wrong = flat[(flat != np.floor(flat)) | (flat < 1) | (flat > extent)]
    if wrong.size:
        raise ScriptError(f"the index {wrong[0]:g} is not a whole number from 1 to {extent}")
    return flat.astype(np.intp) - 1


class Arithmetic:
    """Every operation pays for its cells before it makes them. None changes its operands."""

    def __init__(self) -> None:
        self._cells = 0.0

    def spend(self, cells: float) -> None:
        self._cells += cells
        if self._cells > MAX_CELLS:
            raise ScriptError(f"the file is past the limit of {MAX_CELLS:,} computed numbers")

    def apply(self, function: Callable[[Matrix], Matrix], value: Value) -> Matrix:
        self.spend(numeric(value).size)
        return function(numeric(value))

    def combine(self, symbol: str, first: Value, second: Value) -> Matrix:
        left, right = numeric(first), numeric(second)
        single = left.size == 1, right.size == 1
        if not {"*": any(single), "/": single[1], "^": all(single)}.get(symbol, True):
            raise ScriptError(f"{symbol} between matrices is not supported, only .{symbol}")
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            raise ScriptError(f"sizes {_size(left.shape)} and {_size(right.shape)} do not agree")
        self.spend(math.prod(map(max, left.shape, right.shape)))
        result: Matrix = _OPERATORS[symbol[-1]](left, right)
        return result

    def span(self, first: Value, step: Value, last: Value) -> Matrix:
        parts = [numeric(part) for part in (first, step, last)]
        if any(part.size != 1 or not math.isfinite(part.item()) for part in parts):
            raise ScriptError("a range needs single finite numbers")
        start, stride, stop = (part.item() for part in parts)
        # The margin keeps the last value of 0:0.1:0.3, as MATLAB does.
        count = max((stop - start) / stride + 1 + 1e-10, 0) if stride else 0
        self.spend(count)
        return scalar(start) + scalar(stride) * np.arange(int(count))

    def join(self, blocks: Sequence[Matrix], axis: int) -> Matrix:
        filled = [block for block in blocks if block.size]
        if len({block.shape[1 - axis] for block in filled}) > 1:
            raise ScriptError("the parts of this matrix differ in size")
        self.spend(sum(block.size for block in filled))
        return np.concatenate(filled, axis) if filled else np.empty((0, 0))

    def _mesh(self, matrix: Matrix, indices: Sequence[Matrix]) -> tuple[NDArray[np.intp], ...]:
        rows, columns = indices
        self.spend(rows.size * columns.size + rows.size + columns.size)
        return np.ix_(_positions(rows, matrix.shape[0]), _positions(columns, matrix.shape[1]))

    def part(self, matrix: Matrix, indices: Sequence[Matrix]) -> Matrix:
        return matrix[self._mesh(matrix, indices)]

    def replaced(self, matrix: Matrix, indices: Sequence[Matrix], value: Matrix) -> Matrix:
        mesh = self._mesh(matrix, indices)
        shape = indices[0].size, indices[1].size
        # A row may fill a column of the same length.
        if value.size != 1 and [n for n in shape if n != 1] != [n for n in value.shape if n != 1]:
            raise ScriptError(f"{_size(value.shape)} numbers cannot fill {_size(shape)} places")
        result = self.apply(np.copy, matrix)
        result[mesh] = value if value.size == 1 else value.reshape(shape)
        return result
