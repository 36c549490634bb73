"""Rewriting forms so that they are linear in the sample's coefficients, as batches need.

Fields and inputs are constant within a cell, and so is any function of them. In
``exp(a * k) * thickness * inner(grad(u), grad(v))`` the first two factors are therefore one more
DG0 coefficient, which NumPy fills for each sample. The integrand is multiplied out into such
*factors* times expressions that no sample changes. That fails only where a parameter and a
coordinate, or the solution, are within one nonlinear function; then the form stays as it is.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

from reliability_fem.arrays import Floats
from reliability_fem.fem.backend import dolfinx, ufl
from reliability_fem.fem.forms.parameters.linearity import monomials
from reliability_fem.fem.forms.parameters.sample import SampleCoefficients
from reliability_fem.fem.values import CellValues
from reliability_fem.values import Formula
from reliability_fem.values.operations import NUMPY

#: Each product of factors, with the UFL that it multiplies.
_Terms = dict[tuple[Formula, ...], Any]

# Each term costs the memory of one more set of element matrices. Full anisotropy in 3D has 21.
_MAX_TERMS = 32
_ONE = Formula("number", leaf=1.0)
_MULTIPLIED_OUT: dict[Formula | None, int] = {Formula("number", leaf=n): n for n in (2, 3)}
_SAME_NAME = "Sqrt Exp Ln Sin Cos Tan Asin Acos Atan Atan2 Sinh Cosh Tanh Erf Abs"
_OPERATIONS = {name: name.lower() for name in _SAME_NAME.split()}
_OPERATIONS |= {"Sum": "+", "Product": "*", "Division": "/", "Power": "^", "Conditional": "where"}
_OPERATIONS |= {"LT": "<", "LE": "<=", "GT": ">", "GE": ">=", "EQ": "==", "NE": "!="}
_OPERATIONS |= {"MinValue": "min", "MaxValue": "max", "AndCondition": "and", "OrCondition": "or"}
_LINEAR_IN_FIRST = ("Indexed", "IndexSum", "ComponentTensor", "Conj", "Real")


class _EntwinedError(Exception):
    """A parameter cannot be taken out of an expression."""


class Hoister:
    """Rewrites forms and expressions, and adds the new coefficients to a `sample`."""

    def __init__(self, sample: SampleCoefficients) -> None:
        self._sample = sample
        self._functions: dict[Formula, Any] = {}

    def __call__(self, given: Any, unknowns: tuple[Any, ...], *, bare: bool = True) -> Any:
        """Return a form or an expression with at most one parameter in each term, if it can.

        A term with one of the `unknowns` gets a DG0 function, and any other a constant if that
        will do. Unless `bare`, a term with no parameter gets a function too, which is 1.
        """
        if not isinstance(given, ufl.Form | ufl.core.expr.Expr):
            return given
        symbols = self._sample.parameters.symbols(None) | dict.fromkeys(unknowns, "u")
        found = monomials(given, symbols)
        if found <= ({"", "s", "k", "u", "ku"} if bare else {"ku"}) or "uu" in "/".join(found):
            return given
        split, lowered = _Splitter(self._sample), ufl.algorithms.expand_derivatives(given)
        is_form = isinstance(given, ufl.Form)
        # A cell's coefficient has two values on an interior facet, so those integrals are kept.
        kept = lowered.integrals_by_type("interior_facet") if is_form else ()
        integrals = [part for part in lowered.integrals() if part not in kept] if is_form else []
        roots = [part.integrand() for part in integrals] if is_form else [lowered]
        try:
            all_terms = [split.terms(root) for root in roots]
        except _EntwinedError:
            return given

        def joined(terms: _Terms) -> Any:
            parts = []
            for factors, rest in terms.items():
                on_cells = any("u" in term for term in monomials(rest, symbols))
                parts.append(
                    self._terminal(factors, on_cells) * rest if factors or not bare else rest
                )
            return sum(parts[1:], parts[0])

        if not is_form:
            return joined(all_terms[0])
        pairs = zip(integrals, all_terms, strict=True)
        return ufl.Form([*(part.reconstruct(integrand=joined(t)) for part, t in pairs), *kept])

    def _terminal(self, factors: tuple[Formula, ...], on_cells: bool) -> Any:
        sample = self._sample
        formula = _multiplied(factors)
        places = {name for name in formula.names if isinstance(name, int)}
        if not places:
            key = "A factor of the forms"
            return sample.on_cells(key, formula) if on_cells else sample.expression(key, formula)
        if formula.operation == "name":
            return sample.parameters.functions[formula.leaf]
        if formula not in self._functions:
            self._functions[formula] = self._combined(formula)
        return self._functions[formula]

    def _combined(self, formula: Formula) -> Any:
        """Return the function of a formula whose names are inputs, and numbers of functions."""
        sample, sources, first = self._sample, [], 0
        values: list[CellValues] = []
        for group in sample.parameters.groups:
            places = range(first, first := first + len(group.functions))
            if not formula.names.isdisjoint(places):
                own = slice(len(values), len(values) + len(group.values))
                sources.append((places, group.combine, own))
                values += group.values
        inputs = [name for name in sample.spec.input_names if name in formula.names]
        n_values = len(values)
        values += [CellValues(sample.spec, name, Formula("name", leaf=name)) for name in inputs]

        def combine(*arrays: Floats) -> tuple[Floats]:
            known: dict[Any, Any] = dict(zip(inputs, arrays[n_values:], strict=True))
            for places, own_combine, own in sources:
                known |= zip(places, own_combine(*arrays[own]), strict=True)
            return (_evaluate(formula, known),)

        return sample.coefficients(values, combine, is_checked=False, formula=formula)[0]


def formulas_in(sample: SampleCoefficients, *forms: Any) -> Iterator[Formula]:
    """Yield all formulas of a sample's parameters, and those that `forms` make of them in UFL."""
    parameters, split = sample.parameters, _Splitter(sample)
    yield from (f for group in parameters.groups for v in group.values for f in v.formulas)
    yield from (value.formula for value in parameters.derived)
    yield from (nodal.values.formula for nodal in parameters.nodal)
    for integral in (part for form in forms for part in form.integrals()):
        root = ufl.algorithms.expand_derivatives(integral.integrand())
        nodes = ufl.corealg.traversal.unique_post_traversal(root)
        yield from filter(None, map(split.formula, nodes))


class _Splitter:
    """Multiplies UFL out. In its formulas, a DG0 function's name is its number."""

    def __init__(self, sample: SampleCoefficients) -> None:
        parameters = sample.parameters
        inputs = [Formula("name", leaf=name) for name in sample.spec.input_names]
        scalars = [*inputs, *(value.formula for value in parameters.derived)]
        self._formulas: dict[Any, Formula | None] = dict(
            zip(parameters.constants, scalars, strict=True)
        )
        self._formulas |= {f: Formula("name", leaf=i) for i, f in enumerate(parameters.functions)}
        self._terms: dict[Any, _Terms] = {}

    def formula(self, node: Any) -> Formula | None:
        """Return the formula of a scalar that reads nothing but parameters and numbers."""
        if node not in self._formulas:
            self._formulas[node] = self._translated(node)
        return self._formulas[node]

    def terms(self, node: Any) -> _Terms:
        if node not in self._terms:
            self._terms[node] = self._split(node)
            if len(self._terms[node]) > _MAX_TERMS:
                raise _EntwinedError
        return self._terms[node]

    def _translated(self, node: Any) -> Formula | None:
        kind = type(node).__name__
        if isinstance(node, ufl.classes.RealValue | ufl.classes.Zero | dolfinx.fem.Constant):
            if node.ufl_shape or node.ufl_free_indices:
                return None
            return Formula("number", leaf=float(node))
        if kind == "Variable":
            return self.formula(node.ufl_operands[0])
        if kind not in _OPERATIONS:
            return None
        operands: Any = tuple(map(self.formula, node.ufl_operands))
        return Formula(_OPERATIONS[kind], operands) if all(operands) else None

    def _split(self, node: Any) -> _Terms:
        kind, operands = type(node).__name__, node.ufl_operands
        if (formula := self.formula(node)) is not None and formula.names:
            return {(formula,): ufl.as_ufl(1)}
        parts = [self.terms(operand) for operand in operands]
        if all(part.keys() == {()} for part in parts):
            return {(): node}
        if kind == "Variable":
            return parts[0]
        if kind == "Sum":
            return _collected(pair for part in parts for pair in part.items())
        if kind == "Product":
            return _product(*parts)
        if kind == "Division" and len(parts[1]) == 1:
            ((below, rest),) = parts[1].items()
            inverse = tuple(Formula("/", (_ONE, factor)) for factor in below)
            return _product(parts[0], {inverse: 1 / rest})
        if kind == "Power" and (n := self.formula(operands[1])) in _MULTIPLIED_OUT:
            return reduce(_product, [parts[0]] * _MULTIPLIED_OUT[n])
        if kind in _LINEAR_IN_FIRST:
            rebuilt = node._ufl_expr_reconstruct_
            return {factors: rebuilt(rest, *operands[1:]) for factors, rest in parts[0].items()}
        if kind == "ListTensor":
            return {key: ufl.classes.ListTensor(*row) for key, row in _rows(operands, parts)}
        if kind == "Conditional" and parts[0].keys() == {()}:
            rows = _rows(operands[1:], parts[1:])
            return {key: ufl.conditional(operands[0], *row) for key, row in rows}
        if kind == "Conditional" and (test := self.formula(operands[0])) is not None:
            return _collected(
                ((Formula("where", (test, *order)),), rest)
                for part, side in zip(parts[1:], (1, -1), strict=True)
                for factors, rest in part.items()
                for order in [(_multiplied(factors), Formula("number", leaf=0.0))[::side]]
            )
        raise _EntwinedError


def _multiplied(factors: tuple[Formula, ...]) -> Formula:
    return reduce(lambda a, b: Formula("*", (a, b)), factors or (_ONE,))


def _product(left: _Terms, right: _Terms) -> _Terms:
    return _collected(
        (tuple(sorted(f + g, key=repr)), ufl.classes.Product(a, b))
        for f, a in left.items()
        for g, b in right.items()
    )


def _collected(pairs: Any) -> _Terms:
    terms: _Terms = {}
    for factors, rest in pairs:
        terms[factors] = terms[factors] + rest if factors in terms else rest
    return terms


def _rows(operands: Any, parts: list[_Terms]) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each product of factors, with its share of each operand."""
    zeros = [
        ufl.classes.Zero(x.ufl_shape, x.ufl_free_indices, x.ufl_index_dimensions) for x in operands
    ]
    for key in dict.fromkeys(key for part in parts for key in part):
        yield key, [part.get(key, zero) for part, zero in zip(parts, zeros, strict=True)]


def _evaluate(formula: Formula, known: dict[Any, Any]) -> Any:
    """Return a formula's value, for arrays or for the dual numbers of a gradient."""
    if not formula.names:
        return formula({})
    if formula.operation == "name":
        return known[formula.leaf]
    return NUMPY[formula.operation](*(_evaluate(part, known) for part in formula.operands))
