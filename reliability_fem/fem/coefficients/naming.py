"""The inputs that stand for the fields: their names, and what results call their sources."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.grouping import is_one_number
from reliability_fem.fem.coefficients.zone import ZoneField
from reliability_fem.fields.conditioning import Conditioned


class Column(NamedTuple):
    """One input. A term has no `distribution`: it is a standard normal."""

    name: str
    source: str
    distribution: Any = None


def terms_of(zone: ZoneField, fields: Sequence[Field]) -> list[Column]:
    """Return the inputs of a `zone`, which holds some of all `fields`, as standard normals."""
    labels = [_label(field, fields) for field in zone.fields]
    together = "+".join(field.name for field in zone.fields)
    prefix, source = labels[0][0].removesuffix(f"{zone.field.name}_"), labels[0][1]
    open_values = (Column(f"{prefix}{together}_at_{n + 1}", source) for n in range(zone.n_open))
    numbers = range(1, zone.n_terms[-1] + 1)
    return [*open_values, *(Column(f"{p}kl_{n}", source) for n in numbers for p, source in labels)]


def number_of(zone: ZoneField, fields: Sequence[Field], main_name: str) -> Column | None:
    """Return the input that is a field's one value, in its own units; None if it has no such."""
    field = zone.field
    name = field.name or main_name
    if len(zone.fields) > 1 or not is_one_number(field) or not name:
        return None
    if sum(other.name == field.name for other in fields) > 1:
        name = f"{'+'.join(field.zones)}_{name}" if field.zones else f"{name}_elsewhere"
    if not field.translation.is_gaussian:
        return Column(name, name, field.translation.marginal({}).distribution)

    from scipy import stats

    mean, std = field.gaussian_moments
    if isinstance(zone.kernel, Conditioned):
        anywhere = zone.kernel.points[:1]
        mean += std * float(zone.kernel.mean(anywhere)[0])
        std *= float(np.sqrt(zone.kernel.variance(anywhere)[0]))
    made = stats.lognorm(std, scale=math.exp(mean)) if field.is_lognormal else stats.norm(mean, std)
    return Column(name, name, made)


def _label(field: Field, fields: Sequence[Field]) -> tuple[str, str]:
    """Return the prefix of a field's terms, and their source."""
    is_one_of_several = sum(other.name == field.name for other in fields) > 1
    zones = "+".join(field.zones) if is_one_of_several else ""
    prefix = "".join(f"{part}_" for part in (zones, field.name) if part)
    return prefix, f"the field {field.name}".strip() + (f" in {zones}" if zones else "")
