"""Which fields are expanded together, and which are just a number among the inputs.

Fields with the same correlation function C can be given any correlation matrix R among themselves:
``R_ij C(x, y)`` is then always a valid covariance, and one expansion serves all (Vorechovsky,
Struct. Saf. 30, 2008). With different functions it need not be valid, so that is refused.

The user's correlation is that of the fields themselves. As in the Nataf model, it is converted to
the one that their Gaussian parts need.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.coefficients.correlation import linked, parse
from reliability_fem.fem.coefficients.field import Field
from reliability_fem.fem.coefficients.geometry import axes_of, covariance_of
from reliability_fem.fem.coefficients.scope import Scope
from reliability_fem.fem.mesh import MeshLevel
from reliability_fem.inputs.nataf import gaussian_correlation


class Grouping:
    """The `fields`, which fill these `cells` of `mesh`, sorted by the user's `correlation`.

    Attributes
    ----------
    fields
        As given.
    groups
        The numbers of the fields that share an expansion, and their Gaussian correlation matrix.
    kind, scalar_names, scalar_matrix
        The correlation that is left to `Inputs`: of the inputs, and of fields that are one number.
    notes
        On how the correlation was read.
    """

    def __init__(
        self,
        fields: Sequence[Field],
        correlation: Any,
        scope: Scope,
        mesh: MeshLevel,
        cells: Sequence[Ints],
    ) -> None:
        self.fields, self._scope, self._mesh, self._cells = fields, scope, mesh, cells
        named = list(dict.fromkeys(field.name for field in fields if field.name))
        for name in scope.inputs.keys() & named:
            raise InputError(f"{name!r} names both an input and a field. Rename one of them.")
        self.scalar_names = names = [*scope.inputs, *named]
        self.kind, self.scalar_matrix = parse(correlation, list(scope.inputs), named)
        self.groups: list[tuple[list[int], Floats]] = []
        self.notes: list[str] = []
        # What is known is correlated with nothing, as a constant input is.
        self._set_apart([names.index(name) for name in named if not self._random(name)])
        for rows in linked(self.scalar_matrix):
            joined = [names[row] for row in rows]
            if not all(name in scope.inputs or self._is_one_number(name) for name in joined):
                self._join(joined, self.scalar_matrix[np.ix_(rows, rows)])
                self._set_apart(rows)
        grouped = {number for numbers, _ in self.groups for number in numbers}
        self.groups += [([n], np.eye(1)) for n in range(len(fields)) if n not in grouped]
        self.groups.sort(key=lambda group: group[0][0])

    def _set_apart(self, rows: list[int]) -> None:
        self.scalar_matrix[rows] = self.scalar_matrix[:, rows] = 0.0
        np.fill_diagonal(self.scalar_matrix, 1.0)

    def _random(self, name: str) -> list[int]:
        fields = enumerate(self.fields)
        return [n for n, field in fields if field.name == name and not field.translation.is_known]

    def _is_one_number(self, name: str) -> bool:
        first, *others = (self.fields[number] for number in self._random(name))
        return not others and is_one_number(first) and not first.measurements

    def _join(self, names: list[str], matrix: Floats) -> None:
        """Make a group of each set of fields, one of each name, that fills the same cells."""
        for name in filter(self._scope.inputs.__contains__, names):
            raise InputError(
                f"The input {name!r} can be correlated only with inputs, and with fields that are "
                "one number: of constant covariance, in one zone, with no formula or measurement. "
                f"To tie it to another field, put {name} in the formula of that field's mean."
            )
        places: dict[bytes, list[int]] = {}
        for number in (number for name in names for number in self._random(name)):
            places.setdefault(self._cells[number].tobytes(), []).append(number)
        owners = np.zeros(self._mesh.n_cells, dtype=int)
        for numbers in places.values():
            owners[self._cells[numbers[0]]] += 1
        if owners.max() > 1 or max(map(len, places.values())) == 1:
            raise InputError(
                f"The fields {' and '.join(names)} are correlated, so they must fill the same "
                "zones. Give each of them one field for each zone."
            )
        for numbers in places.values():
            rows = [names.index(self.fields[number].name) for number in numbers]
            self.groups.append((numbers, self._gaussian(numbers, matrix[np.ix_(rows, rows)])))

    def _gaussian(self, numbers: list[int], matrix: Floats) -> Floats:
        """Return the correlation of the Gaussian fields that gives the fields this `matrix`."""
        fields, mesh = [self.fields[number] for number in numbers], self._mesh
        for field in fields[1:]:
            _check_alike(fields[0], field, mesh)
        if len({(f.n_terms, f.variance_share) for f in fields} - {(None, None)}) > 1:
            raise InputError(
                f"{' and '.join(field.name for field in fields)} are correlated, so they share "
                "their terms: give n_terms or variance_share to one of them only."
            )
        for field in fields:
            for name in self._scope.reads(field) - self._scope.inputs.keys():
                raise InputError(
                    f"T{field.title[1:]} reads the field {name!r}, which sets its correlation with "
                    "others too. Give it either that formula or a correlation."
                )
        # Under a trend the shapes can vary, so take them at the cell nearest the zone's centre.
        cells = self._cells[numbers[0]]
        points, volumes = mesh.centroids[cells], mesh.volumes[cells]
        nearest = np.linalg.norm(points - volumes @ points / volumes.sum(), axis=1).argmin()
        known = self._scope.typical(points[[nearest]])
        marginals = [field.translation.marginal(known) for field in fields]

        def to_physical(z: Floats) -> Floats:
            return np.column_stack([m.to_physical(x) for m, x in zip(marginals, z.T, strict=True)])

        names = [field.name for field in fields]
        gaussian, notes = gaussian_correlation(self.kind, matrix, marginals, names, to_physical)
        self.notes += notes
        return gaussian


def is_one_number(field: Field) -> bool:
    """Return whether a field is one random value, whose distribution can be written down.

    It then has a constant covariance, and no formula or nugget. If it is measured, it must be
    normal or log-normal, for which the posterior is of the same family.
    """
    translation = field.translation
    is_plain = not (translation.is_known or translation.formulas or field.nugget)
    has_posterior = translation.is_gaussian or not field.measurements
    return field.covariance == "constant" and is_plain and has_posterior


def _check_alike(first: Field, second: Field, mesh: MeshLevel) -> None:
    one, other = (covariance_of(field, mesh) for field in (first, second))
    given = (axes_of(field, mesh.dimension) for field in (first, second))
    axes, other_axes = (np.eye(mesh.dimension) if own is None else own for own in given)
    for key, is_same in (
        ("covariance", one.kind == other.kind),
        ("smoothness", one.smoothness == other.smoothness),
        ("length", np.allclose(one.lengths, other.lengths, rtol=1e-9, atol=0)),
        ("angle", np.allclose(axes, other_axes)),
        ("nugget", first.nugget == second.nugget),
    ):
        if not is_same:
            raise InputError(
                f"The fields {first.name} and {second.name} are correlated, so they need the same "
                f"{key}: only then is any correlation sure to be possible. Give both the same, or "
                f'let one follow the other by a formula, as in mean = "2 * {first.name}".'
            )
