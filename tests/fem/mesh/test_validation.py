import numpy as np
import pytest

from reliability_fem.errors import InputError
from reliability_fem.fem.mesh import mesh_hierarchy
from tests.fem.mesh.cases import SQUARE, write_text


@pytest.mark.parametrize(
    ("nodes", "elements", "message"),
    [
        (["0 0 0", "1 0 0", "2 0 0", "0 1 0"], ["2 0 1 2 3", "2 0 1 2 4"], r"flat.*\(1, 0\)"),
        (SQUARE, ["3 0 1 2 4 3"], "twisted"),
        (["0 0 0", "1 0 0", "0 1 1"], ["2 0 1 2 3"], "surface in 3D"),
        (["0 0 0", "1 0 0", "0 nan 0"], ["2 0 1 2 3"], "not finite"),
        (SQUARE, ["2 0 1 2 7"], "node 70"),
        (SQUARE, ["2 0 1 2 3", "2 0 1 3 4", "1 5 2 4"], "'5' does not follow the sides"),
        (SQUARE, ["2 0 1 2 3", "1 5 3 4"], "'5' has points that belong to no cell"),
        ([*SQUARE, "2 0 0"], ["2 0 1 2 3", "2 0 1 3 4", "2 0 1 3 5"], "overlap"),
        (SQUARE, ["2 0 1 2 3", "2 0 1 2 4"], r"overlap at \(0.5, 0\)"),
        (["500000.1 5e6 0", "500000.2 5000000.1 0", "500000.7 5000000.6 0"], ["2 0 1 2 3"], "flat"),
        (SQUARE, ["15 0 1"], "no cells"),
        (SQUARE, ["1 7 1 4"], "has no surface"),
        (SQUARE, ["1 7 1 4", "1 8 1 2"], "has no surface"),
        (["0 0 0", "1 0 0", "0 0,5 0"], ["2 0 1 2 3"], "'0,5' is not a number.*decimal point"),
    ],
)
def test_invalid_meshes_are_refused(tmp_path, nodes, elements, message):
    with pytest.raises(InputError, match=message):
        mesh_hierarchy(write_text(tmp_path, nodes, elements))


@pytest.mark.parametrize(("size", "origin"), [(1e-6, 0), (1, 0), (10, 5432109.8)])
@pytest.mark.parametrize(
    ("more_nodes", "elements", "message"),
    [
        ([], ["2 0 1 2 3", "2 0 1 4 3"], None),
        ([(1, 1)], ["2 0 1 2 3", "2 0 1 5 4"], "without being joined, along 2 facet"),
        ([(0.5, 0.5)], ["2 0 1 2 3", "2 0 1 5 4", "2 0 5 3 4"], "along 3 facet"),
        (
            [(0.2, 0.2), (0.4, 0.2), (0.4, 0.4), (0.2, 0.4)],
            ["3 0 1 2 3 4", "3 0 5 6 7 8"],
            "along 4 facet",
        ),
        ([(2, 0), (2, 1)], ["2 0 1 2 3", "2 0 2 5 6"], "falls into 2 parts"),
    ],
    ids=["joined", "doubled node", "hanging node", "inclusion", "hinge"],
)
def test_parts_that_were_not_joined_get_a_warning(
    tmp_path, more_nodes, elements, message, size, origin
):
    points = origin + size * np.array([(0, 0), (1, 0), (1, 1), (0, 1), *more_nodes])
    nodes = [f"{x!r} {y!r} 0" for x, y in points.tolist()]
    warnings = mesh_hierarchy(write_text(tmp_path, nodes, elements)).warnings
    assert [message in sentence for sentence in warnings] == ([True] if message else [])
