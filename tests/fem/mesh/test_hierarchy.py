import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.cases import FILES
from tests.support import ROOT


def test_a_list_of_meshes_is_a_hierarchy_that_is_not_nested():
    files = [FILES / "quadrilaterals.msh", FILES / "text_41.msh"]
    meshes = mesh_hierarchy(files, refinements=1, costs=[1, 3, 20])
    assert [level.n_cells for level in meshes.levels] == [8, 16, 64]
    assert meshes.levels[1].parent_cells is None and meshes.costs == (1, 3, 20)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ("rectangel", {}, "Did you mean 'rectangle'"),
        (3, {}, "must be a file"),
        ([], {}, "at least one"),
        ("box", {"size": [1, 2]}, "each of its 3 axes"),
        ("box", {"divisions": 0}, "divisions must be at least 1"),
        ("box", {"cell_type": "triangle"}, "tetrahedron, hexahedron"),
        ("box", {"refinements": -1}, "refinements must be at least 0"),
        ("box", {"costs": [0]}, "costs must be above 0"),
        ("box", {"costs": [1, 2]}, "each of the 1 levels"),
        ("rectangle", {"boundaries": {"a": {"x": 0.5}}}, "holds no whole outer facet"),
        ("rectangle", {"zones": {"a": {"z": 0.5}}}, "Unknown axis in zones.a: 'z'"),
        ("rectangle", {"boundaries": ["left"]}, "must map names to regions"),
        (FILES / "text_41.msh", {"divisions": 3}, "only for a built-in shape"),
        ([FILES / "text_41.msh", FILES / "quadrilaterals.msh"], {}, "coarse to fine"),
        ([FILES / "quadrilaterals.msh", FILES / "no_groups.msh"], {}, "same boundaries"),
        ([FILES / "text_41.msh", ROOT / "meshes" / "dam.msh"], {}, "same units"),
        ("rectangle", {"refinements": 15}, r"34,359,738,368 cells.* GB.*Use refinements = \d+ or"),
        ("box", {"refinements": 10**6}, r"e903092 cells"),
        ("box", {"divisions": 10**4}, "6,000,000,000,000 cells.*coarser mesh"),
    ],
)
def test_bad_arguments_are_refused_at_once(source, options, message):
    with pytest.raises(InputError, match=message):
        mesh_hierarchy(source, **options)


def test_a_refined_hierarchy_shares_its_levels_and_extends_its_costs():
    meshes = mesh_hierarchy("rectangle", divisions=2, refinements=1, costs=[1, 5])
    finer = meshes.refined()
    assert finer.levels[:2] == meshes.levels
    assert finer.levels[2].n_cells == 128
    assert finer.costs == (1, 5, 20)
