import re

import numpy as np
import pytest

from reliability_fem.errors import InputError
from tests.fem.mesh.io import test_abaqus, test_nastran, test_vtk
from tests.fem.mesh.io.checks import CUBE, opened, zone_volumes

TEXTS = {
    "a.inp": test_abaqus.STRIP,
    "a.bdf": test_nastran.deck("small", *test_nastran.grids(CUBE), test_nastran.BRICK),
    "a.vtk": test_vtk.VOXEL,
}


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_on_windows(tmp_path, name, encoding):
    expected = zone_volumes(opened(tmp_path / name, TEXTS[name]))
    (tmp_path / name).write_bytes(TEXTS[name].replace("\n", "\r\n").encode(encoding))
    assert zone_volumes(opened(tmp_path / name)) == expected != {}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TEXTS)
def test_a_damaged_file_gives_a_mesh_or_a_refusal(tmp_path, name):
    rng, text = np.random.default_rng(0), TEXTS[name]
    words = list(re.finditer(r"[\w.]+", text))
    for _ in range(30):
        word, other = (
            words[rng.integers(len(words))],
            rng.choice(["", "-1", "1e999", "x", "9" * 20]),
        )
        rest = text[word.end() :] if rng.random() < 0.8 else ""
        try:
            assert opened(tmp_path / name, text[: word.start()] + other + rest).volumes.min() > 0
        except InputError as error:
            assert name in str(error)


def test_calculix_calls_an_abaqus_file_msh(tmp_path):
    assert zone_volumes(opened(tmp_path / "all.msh", test_abaqus.BRICK)) == {"Eall": 1}
