"""A DOLFINx mesh with named boundaries and zones: all that a weak form needs of a mesh."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from reliability_fem.arrays import Floats, Ints
from reliability_fem.errors import InputError
from reliability_fem.fem.backend import MPI, basix, dolfinx, ufl
from reliability_fem.fem.mesh.cells import ENTITY_NAMES
from reliability_fem.options import suggest


class TaggedMesh:
    """A mesh, whole or one rank's part of it, and its groups.

    Attributes
    ----------
    mesh
        The DOLFINx mesh.
    boundaries, zones
        Name -> sorted facets or cells. Groups may overlap, need not cover the mesh, and a
        "boundary" may lie inside it.
    boundary_ids, zone_ids
        Name -> value in `facet_tags` or `cell_tags`: the file's own number, where it had one.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        boundaries: dict[str, Ints],
        zones: dict[str, Ints],
        boundary_ids: dict[str, int],
        zone_ids: dict[str, int],
    ) -> None:
        self.mesh = mesh
        self.boundaries, self.zones = boundaries, zones
        self.boundary_ids = _complete_ids(boundaries, boundary_ids)
        self.zone_ids = _complete_ids(zones, zone_ids)

    @property
    def whole(self) -> "TaggedMesh":
        """The whole mesh, on which all ranks base a decision alike."""
        return self

    def boundary(self, name: str) -> Ints:
        """Return a named boundary's facets, or refuse the name with those that exist."""
        dimension = self.mesh.topology.dim
        if not self.boundaries and isinstance(name, str) and name in self.zones and dimension < 3:
            missing = ENTITY_NAMES[dimension + 1]
            raise InputError(
                f"{name!r} is a zone of this {dimension}D mesh, which names no boundary. If it is "
                f"meant as one, the file has no {missing}: Gmsh saves only what is in a physical "
                f"group, so put every {missing} in one, and mesh it again."
            )
        return _look_up(name, self.boundaries, "boundary", "boundaries = { inlet = { x = 0.0 } }")

    def zone(self, name: str) -> Ints:
        """Return a named zone's cells, or refuse the name with those that exist."""
        return _look_up(name, self.zones, "zone", "zones = { clay = { x = [0.0, 0.5] } }")

    def ds(self, name: str | None = None) -> ufl.Measure:
        """Return the UFL measure on a named outer boundary, or on all of the boundary."""
        if name is None:
            return self._ds
        facets = self.whole.boundary(name)
        if len(self.whole._outer_sides(facets)) < 2 * len(facets):
            raise InputError(
                f"{name!r} lies inside the mesh, wholly or in part, but a load or a boundary "
                "integral needs an outer boundary."
            )
        return self._ds(self.boundary_ids[name])

    def dx(self, name: str | None = None) -> ufl.Measure:
        """Return the UFL measure on a named zone, or on the whole mesh."""
        if name is None:
            return self._dx
        self.zone(name)
        return self._dx(self.zone_ids[name])

    @cached_property
    def facet_tags(self) -> dolfinx.mesh.MeshTags:
        """The boundaries as DOLFINx tags. Where groups overlap, the smaller has the facet."""
        dimension = self.mesh.topology.dim - 1
        return self._tags(dimension, self.boundaries, self.boundary_ids, self.whole.boundaries)

    @cached_property
    def cell_tags(self) -> dolfinx.mesh.MeshTags:
        """The zones as DOLFINx tags. Where groups overlap, the smaller has the cell."""
        return self._tags(self.mesh.topology.dim, self.zones, self.zone_ids, self.whole.zones)

    # Measures list their entities outright, since tags cannot put one entity in two groups.
    @cached_property
    def _ds(self) -> ufl.Measure:
        sides = [(self.boundary_ids[n], self._outer_sides(f)) for n, f in self.boundaries.items()]
        return ufl.Measure("ds", domain=self.mesh, subdomain_data=sides or None)

    @cached_property
    def _dx(self) -> ufl.Measure:
        n_owned = self.mesh.topology.index_map(self.mesh.topology.dim).size_local
        cells = [(self.zone_ids[n], c[c < n_owned]) for n, c in self.zones.items()]
        return ufl.Measure("dx", domain=self.mesh, subdomain_data=cells or None)

    def _outer_sides(self, facets: Ints) -> Ints:
        """Return the outer ones among `facets` as flat (cell, local facet) pairs."""
        topology = self.mesh.topology
        outer = np.intersect1d(facets, dolfinx.mesh.exterior_facet_indices(topology))
        kind = dolfinx.fem.IntegralType.exterior_facet
        return dolfinx.fem.compute_integration_domains(kind, topology, outer.astype(np.int32))

    def _tags(
        self, dimension: int, groups: dict[str, Ints], ids: dict[str, int], whole: dict[str, Ints]
    ) -> dolfinx.mesh.MeshTags:
        entities = self.mesh.topology.index_map(dimension)
        values = np.zeros(entities.size_local + entities.num_ghosts, dtype=np.int32)
        tagged = np.zeros(len(values), dtype=bool)
        for name in sorted(whole, key=lambda name: -len(whole[name])):
            values[groups[name]], tagged[groups[name]] = ids[name], True
        members = np.flatnonzero(tagged).astype(np.int32)
        return dolfinx.mesh.meshtags(self.mesh, dimension, members, values[members])


def create_mesh(
    comm: MPI.Comm, cell_type: str, points: Floats, cells: Ints, partitioner: Callable | None = None
) -> dolfinx.mesh.Mesh:
    """Return a DOLFINx mesh of straight-sided cells, with its facets and their links to cells.

    The call is collective over `comm`. DOLFINx renumbers points and cells; the mesh's
    ``topology.original_cell_index`` leads back to the rows of `cells`.
    """
    element = basix.ufl.element("Lagrange", cell_type, 1, shape=(points.shape[1],))
    mesh = dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)
    dimension = mesh.topology.dim
    mesh.topology.create_entities(dimension - 1)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    return mesh


def connectivity(mesh: dolfinx.mesh.Mesh, dimension: int, target: int) -> Ints:
    """Return the entities of dimension `target` that belong to each of a higher `dimension`.

    Returns
    -------
    Ints
        ``(n_entities, n_links)`` local numbers, ghosts included. A `target` of 0 gives the
        vertices.
    """
    mesh.topology.create_connectivity(dimension, target)
    links = mesh.topology.connectivity(dimension, target)
    n_links = dolfinx.cpp.mesh.cell_num_entities(mesh.topology.entity_types[dimension][0], target)
    return np.array(links.array).reshape(-1, n_links)


def _complete_ids(groups: dict[str, Ints], known: dict[str, int]) -> dict[str, int]:
    # A form reads -1 as "everywhere", and tags have 32 bits.
    ids = {name: known[name] for name in groups if 0 <= known.get(name, -1) < 2**30}
    for name in groups:
        ids.setdefault(name, max(ids.values(), default=0) + 1)
    return ids


def _look_up(name: str, groups: dict[str, Ints], what: str, example: str) -> Ints:
    if isinstance(name, str) and name in groups:
        return groups[name]
    remedy = (
        f"Name one by position, with `{example}` under [mesh] or in mesh_hierarchy; or with a "
        "physical group in Gmsh (which format 2.2 loses under Mesh.SaveAll), or with XDMF tags."
    )
    if not groups:
        raise InputError(f"There is no {what} {name!r}: the mesh names none. {remedy}")
    raise InputError(f"The mesh has no {what} {name!r}. {suggest(name, groups)}")
