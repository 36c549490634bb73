import json

from reliability_fem.cli import main
from tests.fem.mesh.cases import write_text
from tests.support import ROOT, run_cli

FILES = ROOT / "tests" / "fem" / "mesh" / "files"


def test_json_is_one_object_under_mpirun():
    summary = json.loads(run_cli("mesh", FILES / "binary_41.msh", "--json", ranks=2).stdout)
    assert (summary["n_cells"], summary["dimension"]) == (16, 2)
    assert summary["boundaries"] == ["left", "ends", "seam", "9"]
    assert summary["n_unnamed_facets"] == 4


def test_the_text_shows_where_each_group_lies(capsys):
    assert main(["mesh", str(FILES / "text_22.msh")]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert "seam 2 facets x = 1, y 0 to 1 (inside the mesh)" in lines
    assert "(no name) 4 facets x 0 to 2, y = 0" in lines
    assert "grès fin 8 cells x 0 to 1, y 0 to 1" in lines


def test_map_coordinates_another_plane_and_unjoined_cells_are_shown(tmp_path, capsys):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1), (1, 1)]
    nodes = [f"{n} {5432109.25 + x} 0 {z}" for n, (x, z) in enumerate(corners, start=1)]
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "5", *nodes, "$EndNodes"]
    lines += ["$Elements", "2", "1 2 0 1 2 3", "2 2 0 1 5 4", "$EndElements"]
    (tmp_path / "a.msh").write_text("\n".join(lines))
    assert main(["mesh", str(tmp_path / "a.msh")]) == 0
    text = capsys.readouterr().out
    assert "x 5432109.25 to 5432110.25" in text
    assert "z is called y" in text
    assert "Warning: The mesh has cells that touch" in text


def test_coarsenings_are_counted_and_the_rest_is_of_the_given_mesh(capsys):
    arguments = ["mesh", str(ROOT / "meshes" / "plate.msh"), "--coarsenings"]
    assert main([*arguments, "1", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    (count,) = summary["coarsened_cells"]
    assert count < summary["n_cells"] / 2 == 243
    assert main([*arguments, "1"]) == 0
    assert f"Coarsened, it has {count} cells." in capsys.readouterr().out
    assert main([*arguments, "9"]) == 2


def test_a_mesh_that_cannot_be_used_gets_status_2(capsys):
    assert main(["mesh", str(FILES / "no_volume.msh"), "--json"]) == 2
    captured = capsys.readouterr()
    assert "has no volume" in captured.err and not captured.out


def test_a_split_is_noted(capsys):
    assert main(["mesh", str(FILES / "mixed.msh"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["cell_type"], round(summary["volume"], 9)) == ("triangle", 2)
    assert "were split into" in summary["warnings"][0]


def test_named_points_and_edges_are_listed(tmp_path, capsys):
    nodes = ["0 0 0", "1 0 0", "0 1 0", "0 0 2"]
    file = write_text(tmp_path, nodes, ["4 1 1 2 3 4", "1 7 1 2", "15 8 4"])
    assert main(["mesh", str(file)]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "Edges 7 1 edges x 0 to 1, y = 0, z = 0 Points 8 1 points x = 0, y = 0, z = 2" in text
