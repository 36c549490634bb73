"""The correlations of a finite element problem's scalar inputs and named fields."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats
from reliability_fem.errors import InputError
from reliability_fem.inputs.nataf import KINDS, parse_correlation
from reliability_fem.options import check_choice, check_float, check_keys


def parse(given: Any, inputs: Sequence[str], fields: Sequence[str]) -> tuple[str, Floats]:
    """Return the kind of correlation, and its matrix for the `inputs` and then the `fields`.

    `given` is None, that matrix, the inputs' alone, or pairs such as ``{"k": {"n": 0.6}}``. It may
    be wrapped as ``{"spearman": given}``, and pairs may have an entry ``"kind"``.

    Returns
    -------
    kind
        ``"pearson"``, unless `given` names another.
    matrix
        Square, with a row for each name. Pairs that are not given are uncorrelated.
    """
    names, kind = [*inputs, *fields], "pearson"
    whole = np.eye(len(names))
    if isinstance(given, Mapping) and len(given) == 1:
        ((key, inner),) = given.items()
        is_matrix = isinstance(inner, list | tuple | np.ndarray)
        if is_matrix or (key in KINDS and key not in names):
            kind, given = key, inner
    if isinstance(given, Mapping) and isinstance(given.get("kind"), str):
        kind, given = given["kind"], {key: given[key] for key in given if key != "kind"}
    check_choice("The kind of correlation", kind, KINDS)
    if given is None:
        return kind, whole
    if isinstance(given, Mapping):
        given = _matrix(given, names)
    shape = np.shape(np.array(given, dtype=object))
    count = len(inputs) if shape[:1] == (len(inputs),) else len(names)
    if count or 0 not in shape:
        whole[:count, :count] = parse_correlation({kind: given}, names[:count])[1]
    return kind, whole


def linked(matrix: Floats) -> list[list[int]]:
    """Return the sets of two or more rows that correlations join, each in order.

    They are the connected parts of the graph whose edges are the nonzero entries. Two rows may so
    be in one set, although their own correlation is 0.
    """
    labels = np.arange(len(matrix))
    for first, second in np.argwhere(np.triu(matrix, 1)):
        labels[labels == labels[second]] = labels[first]
    sets = (np.flatnonzero(labels == label).tolist() for label in np.unique(labels))
    return [rows for rows in sets if len(rows) > 1]


def _matrix(pairs: Mapping[Any, Any], names: list[str]) -> Floats:
    matrix = np.where(np.eye(len(names)), 1.0, np.nan)
    for first, second, given in _pairs(pairs):
        check_keys((first, second), names, "input or named field in the correlation")
        i, j = names.index(first), names.index(second)
        value = check_float(f"The correlation of {first!r} and {second!r}", given)
        if not np.isnan(matrix[i, j]) and matrix[i, j] != value:
            raise InputError(
                f"The correlation of {first!r} and {second!r} is already {matrix[i, j]:g}."
            )
        matrix[i, j] = matrix[j, i] = value
    return np.nan_to_num(matrix)


def _pairs(pairs: Mapping[Any, Any]) -> Iterator[tuple[str, str, Any]]:
    for key, value in pairs.items():
        if isinstance(value, Mapping):
            yield from ((key, second, number) for second, number in value.items())
        elif len(both := key if isinstance(key, tuple) else str(key).split(".")) == 2:
            yield both[0], both[1], value
        else:
            raise InputError(
                'correlation must be a matrix, or pairs such as {"k": {"n": 0.6}}, not '
                f"{pairs!r:.200}."
            )
