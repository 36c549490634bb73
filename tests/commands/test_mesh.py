import json

from reliability_fem.cli import main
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


def test_a_mesh_that_cannot_be_used_gets_status_2(capsys):
    assert main(["mesh", str(FILES / "mixed.msh"), "--json"]) == 2
    captured = capsys.readouterr()
    assert "mixed cells" in captured.err and not captured.out
