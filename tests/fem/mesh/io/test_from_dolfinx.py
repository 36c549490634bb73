from types import SimpleNamespace

import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.backend import MPI, dolfinx
from reliability_fem.fem.mesh import mesh_hierarchy


def tagged_cube(cell_type="tetrahedron"):
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, dolfinx.mesh.to_type(cell_type))
    facets = np.sort(dolfinx.mesh.locate_entities_boundary(mesh, 2, lambda x: x[1] > 0.99))
    cells = np.sort(dolfinx.mesh.locate_entities(mesh, 3, lambda x: x[2] < 0.51))
    tags = [dolfinx.mesh.meshtags(mesh, 2, facets, 7), dolfinx.mesh.meshtags(mesh, 3, cells, 4)]
    tags[0].name, tags[1].name = "gmsh:physical", "cells"
    return mesh, *tags


def check_cube(level, boundary="7", zone="4"):
    on_back = (level.points[level.facets, 1] == 1).all(axis=1)
    assert np.array_equal(level.boundary(boundary), np.flatnonzero(on_back))
    assert np.array_equal(level.zone(zone), np.flatnonzero(level.centroids[:, 2] < 0.5))
    assert level.volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize("cell_type", ["tetrahedron", "hexahedron"])
def test_a_dolfinx_mesh_keeps_its_tags_through_refinement(cell_type):
    mesh, facets, cells = tagged_cube(cell_type)
    level = mesh_hierarchy(mesh, facet_tags=facets, cell_tags=cells, refinements=1).levels[1]
    check_cube(level)
    assert np.array_equal(level.facet_tags.find(7), level.boundary("7"))
    assert np.array_equal(level.cell_tags.find(4), level.zone("4"))


def test_mesh_data_gives_its_names():
    # dolfinx.io.gmsh.MeshData has these attributes.
    mesh, facets, cells = tagged_cube()
    groups = {"inlet": SimpleNamespace(dim=2, tag=7), "clay": SimpleNamespace(dim=3, tag=4)}
    data = SimpleNamespace(mesh=mesh, facet_tags=facets, cell_tags=cells, physical_groups=groups)
    check_cube(mesh_hierarchy(data).levels[0], "inlet", "clay")


def test_an_untagged_dolfinx_mesh_gets_named_sides():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 2, dtype=np.float32)
    level = mesh_hierarchy(mesh).levels[0]
    sizes = {name: len(facets) for name, facets in level.boundaries.items()}
    assert sizes == {"left": 2, "right": 2, "bottom": 3, "top": 3}
    assert level.points.dtype == np.float64


@pytest.mark.parametrize(
    ("encoding", "cell_type"), [("HDF5", "tetrahedron"), ("ASCII", "hexahedron")]
)
def test_xdmf_from_dolfinx(tmp_path, encoding, cell_type):
    mesh, *tags = tagged_cube(cell_type)
    mesh.name = "my mesh"
    encoding = getattr(dolfinx.io.XDMFFile.Encoding, encoding)
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "cube.xdmf", "w", encoding) as file:
        file.write_mesh(mesh)
        for tag in tags:
            file.write_meshtags(tag, mesh.geometry)
    level = mesh_hierarchy(tmp_path / "cube.xdmf", boundaries={"inlet": 7}).levels[0]
    check_cube(level, "inlet")


def test_wrong_tags_are_refused():
    mesh, _, cells = tagged_cube()
    with pytest.raises(InputError, match="facet_tags must be DOLFINx MeshTags of dimension 2"):
        mesh_hierarchy(mesh, facet_tags=cells)


def test_materials_that_dolfinx_wrote_as_a_function_are_zones(tmp_path):
    mesh, _, cells = tagged_cube()
    material = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("DG", 0)))
    material.x.array[cells.indices] = 4
    with dolfinx.io.XDMFFile(MPI.COMM_SELF, tmp_path / "cube.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_function(material)
    check_cube(mesh_hierarchy(tmp_path / "cube.xdmf", boundaries={"7": {"y": 1}}).levels[0])
