import json

import pytest

from reliability_fem import cli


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
