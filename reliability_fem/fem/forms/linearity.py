"""Which products of its variables a UFL expression is a sum of.

The batch path needs forms that are linear in the field. Trying a few fields cannot show that:
``max_value(k, 0.01)`` is linear in every ordinary field, and not in the rare ones that fail. So the
expression itself is read. Each variable has a letter, and a term is a sorted word: ``1 + k * u``
gives ``{"", "ku"}``. A doubled letter stands for any dependence that is not linear.
"""

from collections.abc import Mapping
from typing import Any

from reliability_fem.fem.backend import ufl

_NO_TERM = (ufl.classes.MultiIndex, ufl.classes.Label, ufl.classes.Zero)
_LINEAR = (
    ufl.classes.Sum,
    ufl.classes.Indexed,
    ufl.classes.IndexSum,
    ufl.classes.ComponentTensor,
    ufl.classes.ListTensor,
    ufl.classes.Grad,
    ufl.classes.Restricted,
    ufl.classes.Variable,
    ufl.classes.Conj,
    ufl.classes.Real,
)


def terms(expression: Any, letters: Mapping[Any, str]) -> set[str]:
    """Return the terms of a UFL expression or form, given a letter for each variable."""
    if isinstance(expression, ufl.Form):
        integrands = (integral.integrand() for integral in expression.integrals())
        return set().union(*(terms(integrand, letters) for integrand in integrands))
    root = ufl.algorithms.expand_derivatives(expression)
    found: dict[Any, set[str]] = {}
    for node in ufl.corealg.traversal.unique_post_traversal(root):
        operands = [found[operand] for operand in node.ufl_operands]
        if operands:
            found[node] = _combine(node, operands)
        else:
            found[node] = set() if isinstance(node, _NO_TERM) else {letters.get(node, "")}
    return found[root]


def _combine(node: Any, operands: list[set[str]]) -> set[str]:
    if isinstance(node, ufl.classes.Product):
        return {_multiply(left, right) for left in operands[0] for right in operands[1]}
    if isinstance(node, _LINEAR):
        return set().union(*operands)
    if isinstance(node, ufl.classes.Division) and operands[1] == {""}:
        return operands[0]
    if isinstance(node, ufl.classes.Conditional) and operands[0] == {""}:
        return operands[1] | operands[2]
    word = "".join(term for operand in operands for term in operand)
    return {_multiply(word, word)}


def _multiply(left: str, right: str) -> str:
    word = left + right
    return "".join(letter * min(word.count(letter), 2) for letter in sorted(set(word)))
