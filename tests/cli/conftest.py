import shutil

import pytest

from tests.support import ROOT


@pytest.fixture
def plate(tmp_path, monkeypatch):
    for name in ("plate_buckling.toml", "plate_yield_stress.csv"):
        shutil.copy(ROOT / "studies" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "plate_yield_stress.csv"
