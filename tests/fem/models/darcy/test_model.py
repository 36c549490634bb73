"""What a Darcy model refuses, before any solve."""

import pytest

from reliability_fem import InputError
from reliability_fem.fem.interface import LevelSpec, Quantity
from reliability_fem.fem.mesh import mesh_hierarchy
from reliability_fem.fem.models.darcy import Darcy
from tests.fem.models.darcy.cases import ACROSS, TIME, unit_mesh

MESHES = unit_mesh(
    hole=True,
    lines={"sheet": (0.75, 0.75, 0.5, 1), "dike": (0.875, 0.875, 0, 1), "inlet": (0, 0, 0, 0.5)},
)


def check(quantity=TIME, meshes=MESHES, **changes):
    model = Darcy(**{"pressure": ACROSS, "release": (0, 0.5)} | changes)
    model.check(LevelSpec(meshes=meshes, level=0, quantities=(quantity,), input_names=("head",)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"presure": {}}, "Did you mean 'pressure'"),
        ({"pressure": {}, "flux": {"left": 1.0}}, "no unique solution"),
        ({"pressure": 1.0}, "table from names"),
        ({"pressure": {"lefft": 1.0}}, "Did you mean 'left'.*right"),
        ({"pressure": {"left": "hed"}}, "Did you mean 'head'"),
        ({"pressure": {"left": float("nan")}}, "pressure.left must be a finite"),
        ({"pressure": {"sheet": 1.0}}, "inside of the mesh"),
        ({"flux": {"inlet": 1.0}}, "'left' in `pressure` and 'inlet' in `flux`"),
        ({"barriers": ["left"]}, "one condition"),
        ({"barriers": [3]}, "list of boundary names"),
        ({"barriers": ["dike"], "pressure": {"left": 1.0}}, "cut off from every pressure"),
        ({"barriers": ["sheet"], "release": (0.75, 0.8)}, r"\(0.75, 0.8\) lies on a barrier"),
        ({"barriers": ["sheet"], "tracking": "euler"}, "no barriers"),
        ({"receptors": ["wells"]}, "receptor cannot be 'wells'.*left, right"),
        ({"tracking": "eular"}, "Did you mean 'euler'"),
        ({"release": ()}, "needs a particle"),
        ({"release": (1.5, 0.5)}, r"\(1.5, 0.5\) is outside"),
        ({"release": [(0, 0.5), (0.3, 0.4)]}, r"\(0.3, 0.4\) is outside"),
        ({"release": (0, 0.5, 0)}, "2 .*coordinate"),
        ({"release": "left"}, "no point of that name"),
        ({"porosity": 25}, "at most 1"),
        ({"porosity": {"west": 0.2}}, "leaves out the cells.*east"),
        ({"recharge": {"north": 1.0}}, "no zone.*'north'"),
        ({"wells": [(0.5, 0.5)]}, "list of tables"),
        ({"wells": [{"at": (0.6, 0.6)}]}, "needs `at` and `pumping`"),
        ({"wells": [{"at": (0.6, 0.6), "rate": 1}]}, "key of a well: 'rate'.*pumping"),
        ({"wells": [{"at": (0.6, 0.6), "to": (0.6, 2), "pumping": 1}]}, r"\(0.6, 2\) is outside"),
        ({"wells": [{"at": (0.25, 0.3), "to": (0.5, 0.3), "pumping": 1}]}, "through no cell"),
        ({"quantity": Quantity("flux")}, "needs a `boundary`"),
        ({"quantity": Quantity("flux", boundary="sheet")}, "inside of the mesh"),
        ({"quantity": Quantity("pressure", point=(2, 0))}, r"\(2, 0\) is outside"),
        ({"meshes": mesh_hierarchy("interval")}, "2D or 3D"),
        ({"meshes": unit_mesh("quadrilateral"), "tracking": "euler"}, "only on triangles"),
    ],
)
def test_refusals_name_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        check(**changes)
