"""Geometry files. The tests that need Gmsh itself are under `verify`, which installs it."""

import subprocess
import sys

import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.cases import FILES
from tests.fem.mesh.curved.shapes import points_of, radii

OCC = 'SetFactory("OpenCASCADE");\n'


def written(tmp_path, text):
    (tmp_path / "a.geo").write_text(text + "\n")
    return tmp_path / "a.geo"


def test_a_gmsh_that_cannot_be_loaded_is_named_with_the_remedy(tmp_path, monkeypatch):
    (tmp_path / "gmsh.py").write_text("raise OSError('libGLU.so.1: cannot open')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(InputError, match=r"libGLU.*python-gmsh.*-order 2"):
        mesh_hierarchy(FILES / "strip.geo")


def test_cell_size_is_only_for_a_geometry_and_is_positive():
    with pytest.raises(InputError, match="cell_size is only for"):
        mesh_hierarchy(FILES / "text_41.msh", cell_size=1)
    with pytest.raises(InputError, match="cell_size must"):
        mesh_hierarchy(FILES / "strip.geo", cell_size=0)


@pytest.mark.verify
@pytest.mark.parametrize("recombine", ["", "Recombine Surface{1};"])
def test_a_script_keeps_its_names_and_its_circle(recombine, tmp_path):
    groups = 'Physical Curve("rim") = {1}; Physical Surface("bar") = {1};'
    path = written(tmp_path, f"{OCC}Disk(1) = {{0, 0, 0, 2}}; {recombine} {groups}")
    meshes = mesh_hierarchy(path, cell_size=1.0, refinements=4)
    assert meshes.boundary_doubt == "" and list(meshes.levels[0].zones) == ["bar"]
    assert radii(meshes.levels[-1], "rim") == pytest.approx(2, abs=1e-5)
    assert mesh_hierarchy(path, cell_size=0.5).levels[0].n_cells > 2 * meshes.levels[0].n_cells


@pytest.mark.verify
@pytest.mark.parametrize("suffix", ["step", "brep", "iges"])
def test_a_cad_file_is_meshed_and_followed(suffix, tmp_path):
    source, path = written(tmp_path, OCC + "Torus(1) = {0, 0, 0, 2, 1};"), tmp_path / f"a.{suffix}"
    convert = "import gmsh, sys; gmsh.initialize(); gmsh.open(sys.argv[1]); gmsh.write(sys.argv[2])"
    subprocess.run([sys.executable, "-c", convert, source, path], check=True, capture_output=True)
    level = mesh_hierarchy(path, cell_size=1.0, refinements=1).levels[-1]
    x, y, z = points_of(level, "1").T
    assert np.hypot(np.hypot(x, y) - 2, z) == pytest.approx(1, abs=1e-4)


@pytest.mark.verify
@pytest.mark.parametrize(
    ("text", "size", "message"),
    [
        ("Point(1) = {0, 0;", None, "Gmsh cannot mesh it.*syntax error"),
        ("// nothing", None, "no cells"),
        (OCC + "Box(1) = {0, 0, 0, 900, 900, 900};", 0.01, "Give a larger one.*900 long"),
    ],
)
def test_a_geometry_that_cannot_be_meshed_is_refused(text, size, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mesh_hierarchy(written(tmp_path, text), cell_size=size)
