import json
import shutil

import pytest

from reliability_fem import cli
from tests.support import ROOT


@pytest.fixture
def plate(tmp_path, monkeypatch):
    for name in ("plate_buckling.toml", "plate_yield_stress.csv"):
        shutil.copy(ROOT / "studies" / name, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "plate_yield_stress.csv"


def test_fit_prints_one_object(plate, capsys):
    assert cli.main(["fit", str(plate), "--json"]) == 0
    fit = json.loads(capsys.readouterr().out)
    assert (fit["column"], fit["n"]) == ("yield_ksi", 79)
    assert (fit["mean"], fit["std"]) == pytest.approx((34.782, 0.116 * 34.782), rel=0.02)
    assert fit["family"] == max(fit["model_probabilities"], key=fit["model_probabilities"].get)


def test_fit_names_the_row_at_fault(plate, capsys):
    plate.write_text(plate.read_text() + "80,broken\n")
    assert cli.main(["fit", str(plate)]) == 2
    assert "Row 82" in capsys.readouterr().err


def test_fit_shows_the_notes_once(plate, capsys, caplog):
    plate.write_text(plate.read_text() + "\nCharacteristic,28.0\n")
    assert cli.main(["fit", str(plate), "--column", "yield_ksi"]) == 0
    assert "Note: Passed over row 83" in capsys.readouterr().out and not caplog.text


def test_update_takes_in_new_rows_of_the_data_file(plate, capfd):
    def command(*words, status=0):
        assert cli.main([*words, "--seed", "1", "--json"]) == status
        out, err = capfd.readouterr()
        return json.loads(out or "{}"), err

    first, _ = command("run", "plate_buckling.toml", "--out", "first")
    assert "have not changed" in command("update", "first", "--dry-run")[1]
    plate.write_text(plate.read_text() + "80,39.5\n81,30.1\n")
    plan, _ = command("update", "first", "--dry-run")
    second, said = command("update", "first", "--out", "second")
    fresh, _ = command("run", "plate_buckling.toml")
    assert "do not rule out" in str(second["warnings"] + second["notes"])
    assert "The update needs" in said.splitlines()[0]
    assert second["change"]["plan"] == plan
    assert second["cost"] < first["cost"] / 5
    assert second["probability"] != first["probability"]
    assert second["probability"] == pytest.approx(fresh["probability"], rel=0.25)
    third, _ = command("update", "second", "--set", "correlation.width.thickness=0.1")
    assert third["change"]["n_updates"] == 2
    _, refusal = command("update", "first", "--set", "model.threshold=0.6", status=2)
    assert "model.threshold is 0.6, but was 0.5" in refusal
