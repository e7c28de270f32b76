"""Evaluates the small part of MATLAB that case files are written in.

Any other statement is skipped if it cannot change the network's data, and is an error if it could.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dnrlang.diagnostics import Code, InputError, Source, Span, fault
from dnrlang.readers.matpower.skipping import reach_of
from dnrlang.readers.matpower.tokens import ENDS, Token, tokens

MAX_NESTING = 32
_MAX_SKIPPED = 2_000
_MAX_CELLS = 20_000_000
_HARMLESS = {"disp", "fprintf", "warning", "clc", "format", "define_constants"}
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan}
_FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **{name: getattr(np, name) for name in ("sqrt", "abs", "exp", "log", "sin", "cos", "tan")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan")},
}
_ELEMENTWISE = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}


class Variable(NamedTuple):
    value: Any  # a 2-D array, or a string or None for what no power flow reads
    span: Span
    row_starts: Sequence[int] = ()


class CaseScript(NamedTuple):
    fields: dict[str, Variable]  # of the function's result, or its results if it has several
    variables: dict[str, Variable]
    skipped: list[Span]


class _PastLimit(InputError):
    """Never a reason to skip a statement."""


def evaluate(
    source: Source, index_functions: Mapping[str, Mapping[str, int]], wanted: Collection[str]
) -> CaseScript:
    """Run a function file or a script, of which only the `wanted` fields must be worked out.

    `index_functions` are functions, such as `idx_bus`, that return named constants.
    """
    with np.errstate(all="ignore"):
        return _Interpreter(source, index_functions, wanted).run()


class _Interpreter:
    def __init__(
        self,
        source: Source,
        index_functions: Mapping[str, Mapping[str, int]],
        wanted: Collection[str],
    ) -> None:
        self.source = source
        self.index_functions = index_functions
        self.wanted = wanted
        self.variables: dict[str, Variable] = {}
        self.unknown: dict[str, Span] = {}  # what skipped statements set, and where
        self.skipped: list[Span] = []
        self.result = "mpc."
        self.outputs: list[str] = []
        self.cells = 0
        self.row_starts: list[int] = []
        self._go_to(0)

    def _go_to(self, offset: int) -> None:
        self.stream = tokens(self.source.text, offset)
        self.token, self.following = next(self.stream), next(self.stream)
        self.depth = 0
        self.in_matrix = False
        self.extent: int | None = None  # what `end` means here

    def run(self) -> CaseScript:
        while self.token.kind != "end" and self.token.text != "return":
            start = self.token.start
            span = self.source.at_line(self.source.position(start)[0])
            try:
                self._whole_statement(span)
            except InputError as error:
                is_unsupported = error.diagnostics[0].code is Code.UNSUPPORTED
                if isinstance(error, _PastLimit) or not (
                    is_unsupported and self._skip(start, span)
                ):
                    raise InputError(error.diagnostics) from None
        named = {name: Variable(None, span) for name, span in self.unknown.items()} | self.variables
        fields = {k.removeprefix(self.result): v for k, v in named.items() if self._is_field(k)}
        return CaseScript(fields, self.variables, self.skipped)

    def _is_field(self, name: str) -> bool:
        if self.result:
            return name.startswith(self.result)
        return name in self.outputs or name in self.wanted

    def _whole_statement(self, span: Span) -> None:
        try:
            self._statement(span)
        except (ValueError, IndexError, TypeError, OverflowError):
            raise self._not_understood("its sizes or indices do not fit", span) from None
        if self.token.text not in ENDS:
            raise self._not_understood(f"`{self.token.text}` is unexpected")
        self._take()

    def _skip(self, start: int, span: Span) -> bool:
        """Pass over the statement or block that starts here, if it sets no wanted field."""
        reach = reach_of(self.source.text, start, {*self.variables, *self.unknown})
        wanted = [self.result + field for field in self.wanted]
        if reach is None or any(_overlap(name, field) for name in reach.names for field in wanted):
            return False
        for name in reach.names:
            self.variables = {k: v for k, v in self.variables.items() if not _overlap(k, name)}
            self.unknown[name] = span
        self.skipped.append(span)
        if len(self.skipped) > _MAX_SKIPPED:
            raise self._not_understood(f"more than {_MAX_SKIPPED:,} statements are not", span)
        self._go_to(reach.end)
        return True

    def _take(self, wanted: str | None = None) -> Token:
        if wanted is not None and self.token.text != wanted:
            raise self._not_understood(f"`{wanted}` is missing")
        token, self.token, self.following = self.token, self.following, next(self.stream)
        return token

    def _not_understood(self, why: str, span: Span | None = None) -> InputError:
        span = span or Span(self.source, self.token.start, self.token.start + len(self.token.text))
        help = "run the file in MATLAB or Octave, and write the result out with `savecase`"
        return fault(Code.UNSUPPORTED, span, f"this statement is not understood: {why}", help)

    def _statement(self, span: Span) -> None:
        first = self.token
        if first.text in ENDS:
            return
        if first.text == "function" and not self.variables and not self.skipped:
            self.outputs = re.findall(r"\w+", span.text.partition("=")[0])[1:]
            self.result = f"{self.outputs[0]}." if len(self.outputs) == 1 else ""
            self._skip_statement()
        elif not self.variables and re.fullmatch(r"\s*\w+ *= *struct(\(\))?;?\s*(%.*)?", span.text):
            self._skip_statement()
        elif first.text in _HARMLESS or first.text in ("end", "endfunction"):
            if first.text == "define_constants":
                for constants in self.index_functions.values():
                    self._define(list(constants), list(constants.values()), span)
            self._skip_statement()
        elif first.text == "[":
            self._unpack(span)
        elif first.kind == "name" and self.following.text == "=":
            self._take(), self._take()
            self.row_starts = []
            value = self._expression()
            if first.text == self.result[:-1]:
                raise self._not_understood("it replaces the whole case", span)
            self.variables[first.text] = Variable(value, span, self.row_starts)
        elif first.text in self.variables and self.following.text == "(":
            self._assign_cells(self._take().text)
        else:
            raise self._not_understood(f"`{first.text}` could change the data")

    def _skip_statement(self) -> None:
        depth = 0
        while self.token.kind != "end" and (depth > 0 or self.token.text not in ENDS):
            text = self._take().text
            depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))

    def _define(self, names: Sequence[str], values: Sequence[int], span: Span) -> None:
        for name, value in zip(names, values):
            self.variables[name] = Variable(np.array([[float(value)]]), span)

    def _unpack(self, span: Span) -> None:
        names = []
        self._take("[")
        while self.token.kind == "name" or self.token.text in (",", "~"):
            if (text := self._take().text) != ",":
                names.append(text)
        self._take("]"), self._take("=")
        if self.token.text not in self.index_functions:
            raise self._not_understood(f"`{self.token.text}` is unknown")
        self._define(names, list(self.index_functions[self._take().text].values()), span)
        if self.token.text == "(":
            self._take(), self._take(")")

    def _assign_cells(self, name: str) -> None:
        variable = self.variables[name]
        matrix = self._numbers(variable.value).copy()
        self._spend(matrix.size // 50)
        rows, columns = self._subscripts(matrix)
        self._take("=")
        value = self._numbers(self._expression())
        if value.size == 0:
            raise self._not_understood("it deletes cells")
        if value.size > 1 and 1 in value.shape and 1 in (len(rows), len(columns)):
            value = value.reshape(len(rows), len(columns))
        matrix[np.ix_(rows, columns)] = value
        self.variables[name] = variable._replace(value=matrix)

    def _subscripts(self, matrix: np.ndarray) -> list[np.ndarray]:
        outer = self.in_matrix, self.extent
        indices = []
        for opening, extent in zip("(,", matrix.shape):
            self._take(opening)
            self.in_matrix, self.extent = False, extent
            if self.token.text == ":":
                self._take()
                indices.append(np.arange(extent))
                continue
            index = self._numbers(self._expression()).ravel()
            if (index < 1).any() or (index % 1 != 0).any():
                raise IndexError
            indices.append(index.astype(int) - 1)
        self._take(")")
        self.in_matrix, self.extent = outer
        self._spend(len(indices[0]) * len(indices[1]))
        return indices

    def _spend(self, cells: int) -> None:
        self.cells += cells
        if self.cells > _MAX_CELLS:
            why = f"the file computes more than {_MAX_CELLS:,} cells"
            raise _PastLimit(self._not_understood(why).diagnostics)

    def _numbers(self, value: Any) -> np.ndarray:
        if not isinstance(value, np.ndarray):
            raise self._not_understood("text stands where a number is needed")
        return value

    def _expression(self) -> Any:
        value = self._sum()
        if self.token.text != ":":
            return value
        parts = [self._numbers(value).item()]
        while self.token.text == ":" and len(parts) < 3:
            self._take()
            parts.append(self._numbers(self._sum()).item())
        step = parts[1] if len(parts) == 3 else 1
        count = max(0, int((parts[-1] - parts[0]) / step + 1 + 1e-10)) if step else 0
        self._spend(count)
        return parts[0] + step * np.arange(count)[None, :]

    def _sum(self) -> Any:
        value = self._product()
        while self.token.text in ("+", "-"):
            if self.in_matrix and self.token.after_blank and not self.following.after_blank:
                break  # the sign of the next cell
            value = self._apply(self._take().text, value, self._product())
        return value

    def _product(self) -> Any:
        value = self._signed(self._power)
        while self.token.text in ("*", "/", ".*", "./"):
            value = self._apply(self._take().text, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Any]) -> Any:
        negative = False
        while self.token.text in ("+", "-"):
            negative ^= self._take().text == "-"
        return -self._numbers(operand()) if negative else operand()

    def _power(self) -> Any:
        value = self._atom()
        while self.token.text in ("^", ".^", "'", ".'"):
            if (symbol := self._take().text).endswith("'"):
                value = self._numbers(value).T
            else:
                value = self._apply(symbol, value, self._signed(self._atom))
        return value

    def _apply(self, symbol: str, left: Any, right: Any) -> np.ndarray:
        left, right = self._numbers(left), self._numbers(right)
        is_scalar = {"*": 1 in (left.size, right.size), "/": right.size == 1}
        if not is_scalar.get(symbol, symbol != "^" or left.size == right.size == 1):
            raise self._not_understood(f"`{symbol}` between matrices is not supported")
        self._spend(np.broadcast(left, right).size)
        result: np.ndarray = _ELEMENTWISE[symbol[-1]](left, right)
        return result

    def _atom(self) -> Any:
        token = self.token
        if token.kind == "number":
            return np.array([[_number(self._take().text)]])
        if token.kind == "text":
            return self._take().text[1:-1]
        self.depth += 1
        if self.depth > MAX_NESTING:
            why = f"it is nested more than {MAX_NESTING} deep"
            raise _PastLimit(self._not_understood(why).diagnostics)
        if token.kind == "name":
            value = self._named()
        elif token.text == "(":
            value = self._parenthesised()
        elif token.text == "[":
            value = self._matrix()
        elif token.text == "{":
            value = self._skip_statement()  # type: ignore[func-returns-value]
        else:
            raise self._not_understood(f"`{token.text.strip() or 'the end'}` is unexpected")
        self.depth -= 1
        return value

    def _parenthesised(self) -> Any:
        outer, self.in_matrix = self.in_matrix, False
        self._take("(")
        value = self._expression()
        self._take(")")
        self.in_matrix = outer
        return value

    def _named(self) -> Any:
        name = self.token.text
        if name not in self.variables:
            for other, span in self.unknown.items():
                if _overlap(name, other):
                    raise self._not_understood(
                        f"`{name}` comes from line {span.line}, which is not"
                    )
        if name not in (*_CONSTANTS, *_FUNCTIONS, "end") and name not in self.variables:
            raise self._not_understood(f"`{name}` is unknown")
        self._take()
        if name in self.variables:
            value = self.variables[name].value
            if self.token.text == "(" and not (self.in_matrix and self.token.after_blank):
                return self._numbers(value)[np.ix_(*self._subscripts(self._numbers(value)))]
            return value
        if name in _FUNCTIONS:
            return _FUNCTIONS[name](self._numbers(self._parenthesised()))
        return np.array([[float(self.extent if name == "end" else _CONSTANTS[name])]])  # type: ignore[arg-type]

    def _matrix(self) -> np.ndarray:
        outer, self.in_matrix = self.in_matrix, True
        rows: list[Any] = []
        starts: list[int] = []
        self._take("[")
        while self.token.text != "]":
            if self.token.text in (";", "\n"):
                self._take()
                continue
            start, block = self.token.start, self._row()
            if rows and block and len(block[0]) != len(rows[0]):
                message = f"this row has {len(block[0])} cells, and the first has {len(rows[0])}"
                span = self.source.at_line(self.source.position(start)[0])
                raise fault(Code.MALFORMED_NETWORK, span, message)
            rows += block
            starts += [start] * len(block)
        self._take()
        self.in_matrix, self.row_starts = outer, starts
        return np.array(rows, dtype=float, ndmin=2)

    def _row(self) -> list[list[float]]:
        """Read up to the end of a row, which is several rows if it holds taller matrices."""
        cells: list[Any] = []
        while self.token.text not in (";", "\n", "]"):
            following = self.following
            if self.token.text == ",":
                self._take()
            elif (
                self.token.kind == "number" and following.kind == "number" and following.after_blank
            ):
                cells.append(_number(self._take().text))  # nearly every cell, so kept quick
            else:
                value = self._numbers(self._expression())
                self._spend(value.size)
                cells.append(value.item() if value.size == 1 else value)
        if all(isinstance(cell, float) for cell in cells):
            return [cells] if cells else []
        rows: list[list[float]] = np.hstack([np.atleast_2d(cell) for cell in cells]).tolist()
        return [row for row in rows if row]


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _overlap(name: str, other: str) -> bool:
    """Tell whether two names are the same, or one is a field of the other."""
    return f"{name}.".startswith(f"{other}.") or other.startswith(f"{name}.")
