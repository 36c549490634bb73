import json

import pytest

from reliability_fem import cli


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
