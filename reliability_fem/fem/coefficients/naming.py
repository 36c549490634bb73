"""The inputs that stand for the fields: their names, and what results call their sources."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.arrays import Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.grouping import Grouping, is_one_number
from reliability_fem.fem.coefficients.zone import ZoneField
from reliability_fem.fields.conditioning import Conditioned
from reliability_fem.inputs import Inputs
from reliability_fem.inputs.former import FormerTerm
from reliability_fem.inputs.marginal import Marginal


class Column(NamedTuple):
    """One input. A term has no `distribution`: it is a standard normal."""

    name: str
    source: str
    distribution: Marginal | None = None


def joint_inputs(
    scalars: Mapping[str, Any],
    grouping: Grouping,
    zones: Sequence[ZoneField],
    places: Sequence[Ints],
    numbers: Mapping[int, Column],
) -> Inputs:
    """Return the `scalars`, then each zone's terms or its entry of `numbers`, at `places`.

    Parameters
    ----------
    places
        For each zone, the columns of its standard normals, counted after the scalars.
    numbers
        Zone -> its input, for those that are one number.

    Returns
    -------
    Inputs
        Its `sources` say which field each term belongs to, so that results can sum over them.
    """
    by_place: dict[int, Column] = {}
    rows, former = {name: row for row, name in enumerate(scalars)}, {}
    for index, (zone, own) in enumerate(zip(zones, places, strict=True)):
        terms, number = _terms_of(zone, grouping.fields), numbers.get(index)
        by_place |= zip(own.tolist(), [number] if number else terms, strict=True)
        if number and zone.field.name:
            rows[zone.field.name] = len(scalars) + int(own[0])
        elif number and number.distribution:
            former[number.name] = FormerTerm(terms[0].name, number.distribution)
    columns, taken = [by_place[place] for place in sorted(by_place)], set(scalars)
    for name, source, _ in columns:
        if name in taken:
            raise InputError(f"The name {name!r} belongs to a term of {source}. Rename that input.")
        taken.add(name)

    # The terms after the last number need no row in the correlation matrix.
    count = max((i + 1 for i, column in enumerate(columns) if column.distribution), default=0)
    leading = dict(scalars) | {column.name: column.distribution for column in columns[:count]}
    given = [grouping.scalar_names.index(name) for name in rows]
    matrix, taking_part = np.eye(len(leading)), list(rows.values())
    matrix[np.ix_(taking_part, taking_part)] = grouping.scalar_matrix[np.ix_(given, given)]
    correlation = {grouping.kind: matrix} if np.count_nonzero(matrix) > len(matrix) else None
    joint = Inputs(leading, correlation, terms={c.name: c.source for c in columns[count:]})
    joint.sources, joint.former = (*scalars, *(column.source for column in columns)), former
    return joint


def number_of(zone: ZoneField, fields: Sequence[Field], main_name: str) -> Column | None:
    """Return the input that is a field's one value, in its own units; None if it has no such.

    A measured field gets its posterior: with the kriged mean mu and variance v, its Gaussian part
    has the mean ``m + s mu`` and the deviation ``s sqrt(v)``.
    """
    field = zone.field
    name = field.name or main_name
    if len(zone.fields) > 1 or not is_one_number(field) or not name:
        return None
    if sum(other.name == field.name for other in fields) > 1:
        name = f"{'+'.join(field.zones)}_{name}" if field.zones else f"{name}_elsewhere"
    if not field.translation.is_gaussian:
        return Column(name, name, field.translation.marginal({}))

    from scipy import stats

    mean, std = field.gaussian_moments
    if isinstance(zone.kernel, Conditioned):
        anywhere = zone.kernel.points[:1]
        mean += std * float(zone.kernel.mean(anywhere)[0])
        std *= float(np.sqrt(zone.kernel.variance(anywhere)[0]))
    made = stats.lognorm(std, scale=math.exp(mean)) if field.is_lognormal else stats.norm(mean, std)
    return Column(name, name, Marginal(made, name))


def source_of(field: Field, fields: Sequence[Field]) -> str:
    """Return what results call the terms of one of the `fields`, such as "the field k in clay"."""
    zones = _zones(field, fields)
    return f"the field {field.name}".strip() + (f" in {zones}" if zones else "")


def _terms_of(zone: ZoneField, fields: Sequence[Field]) -> list[Column]:
    """Return a zone's standard normals in order, with names such as ``clay_k_kl_3``."""

    def column(field: Field, name: str, suffix: str) -> Column:
        parts = filter(None, (_zones(field, fields), name, suffix))
        return Column("_".join(parts), source_of(field, fields))

    together = "+".join(field.name for field in zone.fields)
    open_values = [column(zone.field, together, f"at_{n + 1}") for n in range(zone.n_open)]
    terms = range(1, zone.n_terms[-1] + 1)
    return open_values + [column(f, f.name, f"kl_{n}") for n in terms for f in zone.fields]


def _zones(field: Field, fields: Sequence[Field]) -> str:
    """Return a field's zones, if they are needed to tell it from others of its name."""
    return "+".join(field.zones) if sum(f.name == field.name for f in fields) > 1 else ""
