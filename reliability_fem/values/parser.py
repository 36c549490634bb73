"""From the text of a value to its `Formula`, by precedence climbing.

From the loosest to the tightest, the operators are ``or``; ``and``; comparisons, which may be
chained as in ``0 < x < 1``; ``+ -``; ``* /``; a sign; and the power ``^`` or ``**``, which groups
from the right. So ``-x^2`` is ``-(x^2)``, as in mathematics.
"""

import math
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple, NoReturn

from reliability_fem.errors import InputError
from reliability_fem.options import check_float, suggest
from reliability_fem.values.formula import Formula
from reliability_fem.values.operations import COMPARISONS, FUNCTIONS

#: A number, or the text of a name or a formula.
Value = float | str

# Ample for what a person types, and well within the recursion limits of Python and of UFL.
MAX_LENGTH, MAX_DEPTH = 2000, 60

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|`(?P<quoted>[^`]+)`"
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/^(),<>])|(?P<other>\S)"
)
_COMPARISON, _SIGN, _POWER = 3, 6, 7
_PRECEDENCE = {"or": 1, "and": 2, "+": 4, "-": 4, "*": 5, "/": 5, "^": _POWER, "**": _POWER}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON)
_SHOWN = 70  # characters of a long formula in a message


def check_value(key: str, value: Any) -> Value:
    """Return a finite number, or text that is left for `parse`."""
    return value if isinstance(value, str) else check_float(key, value)


def parse(
    value: Value, declared: Collection[str] = (), *, key: str = "The value", coordinates: str = ""
) -> Formula:
    """Return the formula of a value, or refuse it with the position of the fault.

    Parameters
    ----------
    declared
        The names that it may read. They win over ``pi`` and the coordinates. One that is no
        identifier, such as ``peak load``, is the whole text, or stands between backticks.
    key
        What the value is given for, to begin a message with.
    coordinates
        The letters among ``"xyzt"`` that have a meaning here.
    """
    if not isinstance(value, str):
        return Formula("number", leaf=check_float(key, value))
    if value in declared:
        return Formula("name", leaf=value)
    if len(value) > MAX_LENGTH:
        raise InputError(
            f"{key} is a formula of {len(value):,} characters, and the limit is {MAX_LENGTH}. "
            "Shorten it, or write the model as a Python function."
        )
    formula = _Parser(value, declared, key, coordinates).whole()
    if not (formula.names or formula.coordinates or math.isfinite(formula({}))):
        raise InputError(f"{key} must be finite, but {value!r:.200} is {formula({})}.")
    return formula


def words_in(text: str) -> set[str]:
    """Return whatever could be a name in `text`, which need not be a formula."""
    return {token.text for token in _tokens(text[:MAX_LENGTH]) if token.kind in ("name", "quoted")}


class _Token(NamedTuple):
    kind: str
    text: str
    position: int

    @property
    def symbol(self) -> str:
        """The text, unless it is in backticks, where it is never an operator."""
        return "" if self.kind == "quoted" else self.text


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        kind = str(match.lastgroup)
        yield _Token(kind, match[kind], match.start())
    yield _Token("end", "", len(text))


class _Parser:
    def __init__(self, text: str, declared: Collection[str], key: str, coordinates: str) -> None:
        self._text, self._declared, self._key = text, declared, key
        self._coordinates = list(coordinates)
        self._tokens = _tokens(text)
        self._next = next(self._tokens)

    def whole(self) -> Formula:
        formula = self._expression(0, 0)
        if self._next.kind != "end":
            self._unexpected("an operator such as *")
        return formula

    def _expression(self, loosest: int, nesting: int) -> Formula:
        """Read operands for as long as the operators between them are tighter than `loosest`."""
        self._check_depth(nesting)
        left, compared = self._operand(nesting), None
        while (precedence := _PRECEDENCE.get(self._next.symbol, 0)) > loosest:
            symbol = self._take().text.replace("**", "^")
            right = self._expression(_SIGN if precedence == _POWER else precedence, nesting + 1)
            if precedence == _COMPARISON and compared is not None:
                left = self._node("and", left, self._node(symbol, compared, right))
            else:
                left = self._node(symbol, left, right)
            # The middle of a chain is there twice, so nested chains would double at each step.
            if precedence == _COMPARISON and compared is not None and _compares(compared):
                self._refuse(self._next, "the middle of a chain cannot hold a comparison itself.")
            compared = right if precedence == _COMPARISON else None
        return left

    def _operand(self, nesting: int) -> Formula:
        if self._next.symbol in ("+", "-"):
            sign, operand = self._take().text, self._expression(_SIGN, nesting + 1)
            return self._node("negative", operand) if sign == "-" else operand
        if self._next.symbol == "(":
            self._take()
            inner = self._expression(0, nesting + 1)
            self._close()
            return inner
        if self._next.kind == "number":
            if not math.isfinite(float(self._next.text)):
                self._refuse(self._next, "this number is too large.")
            return Formula("number", leaf=float(self._take().text))
        if self._next.kind not in ("name", "quoted"):
            self._unexpected("a number, a name or a bracket")
        token = self._take()
        return self._call(token, nesting) if self._next.symbol == "(" else self._name(token)

    def _call(self, token: _Token, nesting: int) -> Formula:
        name = token.text
        if name not in FUNCTIONS:
            is_known = name in self._declared or name in ("pi", *self._coordinates)
            hint = "To multiply, write *." if is_known else suggest(name, FUNCTIONS)
            self._refuse(token, f"{name!r:.{_SHOWN}} is not a function. {hint}")
        arguments: list[Formula] = []
        while not arguments or self._next.symbol == ",":
            self._take()
            arguments.append(self._expression(0, nesting + 1))
        self._close()
        wanted, given = FUNCTIONS[name].n_arguments, len(arguments)
        if not (given == wanted if wanted else 2 <= given <= MAX_DEPTH):
            count = wanted or f"2 to {MAX_DEPTH}"
            self._refuse(token, f"{name} takes {count} argument(s), not {given}.")
        return self._node(name, *arguments)

    def _name(self, token: _Token) -> Formula:
        name = token.text
        if name in self._declared:
            return Formula("name", leaf=name)
        if name == "pi":
            return Formula("number", leaf=math.pi)
        if name in self._coordinates:
            return Formula("coordinate", leaf=name)
        if name in FUNCTIONS:
            self._refuse(token, f"{name} is a function: write {name}(...).")
        fault = f"it reads {name!r:.{_SHOWN}}, but no input has that name, nor a field."
        if name in ("x", "y", "z", "t"):
            fault = f"there is no {'time' if name == 't' else 'coordinate'} {name} here."
        hint = suggest(name, [*self._declared, *self._coordinates, "pi"])
        self._refuse(
            token, f"{fault} {hint}" + ("" if self._declared else " Or add it as an input.")
        )

    def _node(self, operation: str, *operands: Formula) -> Formula:
        formula = Formula(operation, operands)
        self._check_depth(formula.depth)
        return formula

    def _check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self._refuse(self._next, f"it nests more than {MAX_DEPTH} operations. Simplify it.")

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _close(self) -> None:
        if self._next.symbol != ")":
            self._unexpected("an operator or a closing bracket")
        self._take()

    def _unexpected(self, wanted: str) -> NoReturn:
        token = self._next
        found = "the end" if token.kind == "end" else f"{token.text!r:.{_SHOWN}}"
        self._refuse(token, f"expected {wanted}, but found {found}.")

    def _refuse(self, token: _Token, fault: str) -> NoReturn:
        start = max(0, min(token.position - _SHOWN // 2, len(self._text) - _SHOWN))
        shown = "..." * (start > 0) + self._text[start : start + _SHOWN]
        shown += "..." * (start + _SHOWN < len(self._text))
        raise InputError(f"{self._key} = {shown!r}, at character {token.position + 1}: {fault}")


def _compares(formula: Formula) -> bool:
    return formula.operation in COMPARISONS or any(map(_compares, formula.operands))
