"""One solved sample of a finite element model, as plain arrays that need no DOLFINx."""

from dataclasses import dataclass, field

from reliability_fem.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Snapshot:
    """A sample's mesh, field, solution and particle paths.

    Attributes
    ----------
    cell_type
        ``"interval"``, ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"`` or ``"hexahedron"``.
    points, cells
        ``(n_points, dimension)`` coordinates, and each cell's points in VTK order.
    cell_data, point_data
        Name -> one value or vector for each cell or point. The random field comes first.
    paths
        Each particle's ``(n, dimension)`` positions.
    quantities
        Name -> value of the quantities that decide failure.
    """

    cell_type: str
    points: Floats
    cells: Ints
    cell_data: dict[str, Floats] = field(default_factory=dict)
    point_data: dict[str, Floats] = field(default_factory=dict)
    paths: tuple[Floats, ...] = ()
    quantities: dict[str, float] = field(default_factory=dict)
