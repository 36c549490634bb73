"""Write the run folders of this fixture; see README.md."""

import json
import shutil
from pathlib import Path

from reliability_fem.cli import main

COMMANDS = {
    "adaptive": "run bar.toml --set method.target_cov=0.2",
    "chains": "run bar.toml --set method.name=sus method.n_samples=200",
    "aquifer": "run aquifer.toml",
    "updated": "update adaptive --set inputs.load.mean=153",
    "sweep": "sweep bar.toml --set method.name=form --vary inputs.load.mean=140,160",
}

if __name__ == "__main__":
    for folder, command in COMMANDS.items():
        Path(folder).mkdir()
        assert main([*command.split(), "--seed", "1", "--out", folder]) == 0
    shutil.rmtree("sweep/.tasks")
    for path in [*Path().rglob("report.html"), *Path().rglob(".lock")]:
        path.unlink()
    for path in [*Path().rglob("run.json"), Path("sweep/sweep.json")]:
        content = json.loads(path.read_text())
        content["study"]["folder"] = "/no/longer/here"
        path.write_text(json.dumps(content, indent=2) + "\n")
