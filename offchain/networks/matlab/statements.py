"""Running a case file: a header, assignments, and MATPOWER's names for its columns."""

from collections.abc import Mapping

import numpy as np

from offchain.errors import Fault, InputError
from offchain.networks.matlab.expressions import MAX_DEPTH, Expressions
from offchain.networks.matlab.tokens import ScriptError, Tokens
from offchain.networks.matlab.values import Struct, numeric, scalar
from offchain.tables.findings import quoted

Constants = Mapping[str, Mapping[str, int]]

_REMEDY = "Correct it, or run the file in MATPOWER and write plain numbers with savecase."
_SEPARATORS = (";", ",", "\n")


class _Script:
    def __init__(self, tokens: Tokens, constants: Constants) -> None:
        self._tokens = tokens
        self._constants = constants
        self._variables: Struct = {}
        self._expressions = Expressions(tokens, self._variables)

    def run(self) -> Struct:
        self._skip_separators()
        outputs = self._header() if self._tokens.accept("function") else ["mpc"]
        self._skip_separators()
        while self._tokens.next.text not in ("", "return", "end", "endfunction"):
            self._statement()
            if self._tokens.next.text not in ("", *_SEPARATORS):
                raise self._tokens.unexpected("the end of the statement")
            self._skip_separators()
        while self._tokens.accept("return", "end", "endfunction"):
            self._skip_separators()
        if self._tokens.next.text:
            raise self._tokens.unexpected("the end of the file")
        result = self._variables.get(outputs[0]) if len(outputs) == 1 else None
        if isinstance(result, dict):
            return result
        return {name: self._variables[name] for name in outputs if name in self._variables}

    def _skip_separators(self) -> None:
        while self._tokens.accept(*_SEPARATORS):
            pass

    def _header(self) -> list[str]:
        outputs = self._names() if self._tokens.next.text == "[" else [self._tokens.name()]
        self._tokens.expect("=")
        self._tokens.name()
        self._no_arguments()
        return outputs

    def _no_arguments(self) -> None:
        if self._tokens.accept("("):
            self._tokens.expect(")")

    def _names(self) -> list[str]:
        self._tokens.expect("[")
        names = []
        while not self._tokens.accept("]"):
            names.append("~" if self._tokens.accept("~") else self._tokens.name())
            self._tokens.accept(",")
        return names

    def _statement(self) -> None:
        if self._tokens.next.text == "[":
            self._name_columns()
        elif self._tokens.accept("define_constants"):
            for constants in self._constants.values():
                # Far dearer than a number, and a file could repeat it without end.
                self._expressions.arithmetic.spend(100 * len(constants))
                self._variables.update({name: scalar(n) for name, n in constants.items()})
        else:
            self._assignment()

    def _name_columns(self) -> None:
        """`[A, B] = idx_bus` binds by position, whatever the names are."""
        names = self._names()
        self._tokens.expect("=")
        function = self._tokens.name()
        if function not in self._constants:
            raise ScriptError(f"{quoted(function)} is not a supported function")
        self._no_arguments()
        values = self._constants[function].values()
        if len(names) > len(values):
            raise ScriptError(f"{function} gives only {len(values)} values")
        self._variables.update(zip(names, map(scalar, values), strict=False))

    def _assignment(self) -> None:
        path = [self._tokens.name()]
        while len(path) < MAX_DEPTH and self._tokens.accept("."):
            path.append(self._tokens.name())
        holder, name = self._holder(path[:-1]), path[-1]
        if self._tokens.accept("="):
            holder[name] = self._expressions.value()
        elif self._tokens.next.text == "(" and name in holder:
            matrix = numeric(holder[name])
            indices = self._expressions.indices(matrix)
            self._tokens.expect("=")
            value = numeric(self._expressions.value())
            holder[name] = self._expressions.arithmetic.replaced(matrix, indices, value)
        else:
            raise ScriptError(
                f"the statement that begins {quoted('.'.join(path))} is not supported"
            )

    def _holder(self, path: list[str]) -> Struct:
        holder = self._variables
        for name in path:
            inner = holder.setdefault(name, {})
            if not isinstance(inner, dict):
                raise ScriptError(f"{quoted(name)} has no fields")
            holder = inner
        return holder


def run_script(text: str, file: str, constants: Constants) -> Struct:
    """The struct that the file returns, or its several outputs by name.

    `constants` holds what each of the `idx_` functions gives, in order.
    """
    tokens = Tokens(text)
    try:
        with np.errstate(all="ignore", invalid="raise"):
            return _Script(tokens, constants).run()
    except (ScriptError, FloatingPointError) as error:
        problem = str(error) if isinstance(error, ScriptError) else "a result is not a real number"
        raise InputError(Fault(problem, _REMEDY, f"{file}, line {tokens.line()}")) from error
