"""Evaluating expressions as they are parsed, with MATLAB's precedence and its rules for spaces."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from offchain.networks.matlab.tokens import ScriptError, Tokens, numbers
from offchain.networks.matlab.values import (
    CONSTANTS,
    FUNCTIONS,
    Arithmetic,
    Matrix,
    Struct,
    Value,
    numeric,
    scalar,
)
from offchain.tables.findings import quoted

MAX_DEPTH = 24


class Expressions:
    def __init__(self, tokens: Tokens, variables: Struct) -> None:
        self.arithmetic = Arithmetic()
        self._tokens = tokens
        self._variables = variables
        self._open: list[str] = []
        self._extents: list[int] = []  # what `end` stands for

    @contextmanager
    def _within(self, opening: str, closing: str) -> Iterator[None]:
        if len(self._open) == MAX_DEPTH:
            raise ScriptError(f"brackets are nested more than {MAX_DEPTH} deep")
        self._tokens.expect(opening)
        self._open.append(opening)
        yield
        self._open.pop()
        self._tokens.expect(closing)

    def _spaces_divide(self) -> bool:
        return bool(self._open) and self._open[-1] != "("

    def _follows(self, *texts: str) -> bool:
        """Whether one of these comes next and belongs to the value before it."""
        token = self._tokens.next
        return token.text in texts and not (token.spaced and self._spaces_divide())

    def value(self) -> Value:
        first = self._sum()
        if not self._tokens.accept(":"):
            return first
        second = self._sum()
        if self._tokens.accept(":"):
            return self.arithmetic.span(first, second, self._sum())
        return self.arithmetic.span(first, scalar(1), second)

    def _sum(self) -> Value:
        value = self._product()
        while self._tokens.next.text in ("+", "-"):
            if self._spaces_divide() and self._tokens.starts_signed_cell():
                break
            value = self.arithmetic.combine(self._tokens.take().text, value, self._product())
        return value

    def _product(self) -> Value:
        value = self._signed(self._power)
        while self._tokens.next.text in ("*", "/", ".*", "./"):
            symbol = self._tokens.take().text
            value = self.arithmetic.combine(symbol, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Value]) -> Value:
        negative = False
        while self._tokens.next.text in ("+", "-"):
            negative ^= self._tokens.take().text == "-"
        return self.arithmetic.apply(np.negative, operand()) if negative else operand()

    def _power(self) -> Value:
        value = self._operand()
        while True:
            if self._tokens.next.text in ("^", ".^"):
                symbol = self._tokens.take().text
                value = self.arithmetic.combine(symbol, value, self._signed(self._operand))
            elif self._follows("'", ".'"):
                self._tokens.take()
                value = numeric(value).T
            else:
                return value

    def _operand(self) -> Value:
        token = self._tokens.next
        if token.kind == "number":
            return scalar(numbers(self._tokens.take().text)[0])
        if token.kind == "text":
            quote = self._tokens.take().text[0]
            return token.text[1:-1].replace(quote * 2, quote)
        if token.kind == "name":
            return self._named(self._tokens.take().text)
        if token.text == "[":
            return self._matrix()
        if token.text == "{":
            with self._within("{", "}"):
                return [cell for _ in self._rows("}") for cell in self._cells("}")]
        if token.text == "(":
            return self._parenthesised()
        raise self._tokens.unexpected("a value")

    def _parenthesised(self) -> Value:
        with self._within("(", ")"):
            return self.value()

    def _named(self, name: str) -> Value:
        if name in self._variables:
            return self._variable(name)
        if name == "end" and self._extents:
            return scalar(self._extents[-1])
        if name in CONSTANTS:
            return scalar(CONSTANTS[name])
        if name in FUNCTIONS and self._follows("("):
            return self.arithmetic.apply(FUNCTIONS[name], self._parenthesised())
        raise ScriptError(f"{quoted(name)} is neither a variable nor a supported function")

    def _variable(self, name: str) -> Value:
        value = self._variables[name]
        while isinstance(value, dict):
            self._tokens.expect(".")
            field = self._tokens.name()
            if field not in value:
                raise ScriptError(f"the field {quoted(field)} has not been set")
            value = value[field]
        if self._follows("("):
            return self.arithmetic.part(numeric(value), self.indices(numeric(value)))
        return value

    def indices(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """Read `(rows, columns)`."""
        with self._within("(", ")"):
            rows = self._index(matrix.shape[0])
            if not self._tokens.accept(","):
                raise self._tokens.unexpected("a comma between the rows and the columns")
            return rows, self._index(matrix.shape[1])

    def _index(self, extent: int) -> Matrix:
        if self._tokens.accept(":"):
            return self.arithmetic.span(scalar(1), scalar(1), scalar(extent))
        self._extents.append(extent)
        index = numeric(self.value())
        self._extents.pop()
        return index

    def _rows(self, closing: str) -> Iterator[None]:
        """Stop at the start of each row that holds something."""
        while self._tokens.next.text not in (closing, ""):
            if not self._tokens.accept(";", "\n"):
                yield

    def _cells(self, closing: str) -> Iterator[Value]:
        ends = (";", "\n", closing, "")
        while self._tokens.next.text not in ends:
            yield self.value()
            after = self._tokens.next
            if not (after.spaced or after.text in (",", *ends)):
                raise self._tokens.unexpected("a space or a comma")
            self._tokens.accept(",")

    def _matrix_row(self) -> Matrix:
        if plain := self._tokens.plain_row():
            self.arithmetic.spend(len(plain))
            return np.array(plain, ndmin=2)
        return self.arithmetic.join([numeric(cell) for cell in self._cells("]")], axis=1)

    def _matrix(self) -> Matrix:
        rows: list[Matrix] = []
        with self._within("[", "]"):
            for _ in self._rows("]"):
                row = self._matrix_row()
                if row.size and rows and row.shape[1] != rows[0].shape[1]:
                    raise ScriptError(
                        f"this row has {row.shape[1]} cells, but the first has {rows[0].shape[1]}"
                    )
                if row.size:
                    rows.append(row)
        return self.arithmetic.join(rows, axis=0)
