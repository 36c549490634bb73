"""Every snippet of the manual runs, and its references match the code.

A page's blocks run in order, in a folder with copies of studies/ and meshes/. A block whose first
line is ``# name.ext`` is saved as that file. Python blocks share one namespace.
"""

import re
import shutil
import subprocess
import tomllib

import pytest

import reliability_fem as rf
from reliability_fem import cli
from reliability_fem.inputs import families
from reliability_fem.runtime.methods import METHODS, method_class
from reliability_fem.study import study
from reliability_fem.study.sections import fem as fem_tables
from reliability_fem.study.sections import inputs as input_tables
from reliability_fem.study.sections import model as model_table
from reliability_fem.study.sweep import plan as sweep_plan
from tests.support import ROOT, environment, run_python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w/-]+\.\w+)\n")
# These build an environment or run this very suite; tests/test_install.py covers them.
SET_UP = re.compile(r"^(make|pip|conda|git clone|\. \.venv/bin/activate)\b.*\n", re.MULTILINE)

DRIVER = """
import os, pathlib, subprocess
namespace = {{"__name__": "__main__"}}
for kind, name, text in {steps!r}:
    if kind == "file":
        pathlib.Path(name).write_text(text)
    elif kind == "python":
        exec(compile(text, "<snippet>", "exec"), namespace)
    else:
        subprocess.run(["sh", "-exc", text], check=True)
"""


def steps_of(page):
    for language, text in BLOCK.findall(page.read_text()):
        named = FILE_NAME.match(text)
        if named:
            yield "file", named[1], text[named.end() :] if language == "text" else text
        elif language == "python":
            yield "python", None, text
        elif language == "sh":
            yield "sh", None, SET_UP.sub("", text)
        elif language == "toml":
            tomllib.loads(text)
        else:
            assert language == "text", f"{page.name} has a block of unknown kind {language!r}"


@pytest.mark.parametrize("page", [p for p in PAGES if list(steps_of(p))], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path):
    for folder in ("studies", "meshes"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    driver = DRIVER.format(steps=list(steps_of(page)))
    run_python("-c", driver, cwd=tmp_path, env={"MPLBACKEND": "agg"})


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_and_named_files_exist(page):
    text = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
    for path in re.findall(r"\b(?:bench|papers|studies|tests|docker|meshes)/[\w/-]+\.\w+", text):
        assert (ROOT / path).exists(), path


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_named_make_targets_exist(page):
    for target in set(re.findall(r"(?:^|`)make (\w+)", page.read_text(), re.MULTILINE)):
        subprocess.run(["make", "-n", target], cwd=ROOT, env=environment(), check=True)


def reference_keys():
    """Title -> keys, from the rows of the study reference's index."""
    text = (ROOT / "docs" / "study-files.md").read_text().split("## Every key")[1]
    rows = [line.split("|")[1:3] for line in text.splitlines() if line.startswith("| `")]
    return {
        title.replace("`", "").strip(): set(re.findall(r"`(\w+)`", keys)) for title, keys in rows
    }


def test_the_study_reference_lists_exactly_the_keys_that_the_code_accepts():
    accepted = {
        **{f"[{title}]": keys for title, keys in fem_tables.study_keys().items()},
        "[model] python": model_table.PYTHON_KEYS,
        "[inputs]": ("distribution", *families.KEYS, "loc", "scale", *input_tables.DATA_KEYS),
        **{f"[method] {name}": method_class(name).option_names() for name in METHODS},
        "[run]": study.RUN_KEYS,
        "[sweep]": sweep_plan.SWEEP_KEYS,
    }
    assert reference_keys() == {title: set(keys) for title, keys in accepted.items()}


def test_the_python_reference_names_the_whole_public_interface():
    text = (ROOT / "docs" / "python.md").read_text()
    names = [f"rf.{name}" for name in rf.__all__]
    for module in ("benchmarks", "fem", "plots"):
        names += [f"rf.{module}.{name}" for name in getattr(rf, module).__all__]
    assert [name for name in names if not re.search(rf"`{re.escape(name)}\b", text)] == []


def test_the_manual_names_every_command():
    text = "".join(page.read_text() for page in PAGES)
    assert [name for name in cli.COMMANDS if f"reliability-fem {name}" not in text] == []
