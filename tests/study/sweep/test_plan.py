from pathlib import Path

import pytest

import reliability_fem as rf
from reliability_fem.study.study import Study
from reliability_fem.study.sweep.plan import parse_vary, plan_sweep
from reliability_fem.study.sweep.run import ArrayTask


def plan(table, vary=None, repeats=None, seed=0):
    study = Study({"field": {"length": 1.0}, "sweep": table}, Path(), "dam")
    return plan_sweep(study, vary or {}, repeats, seed)


def test_listed_cases_meet_every_point_of_the_grid():
    cases = [{"method": {"name": "sus", "p0": 0.2}}, {"method.name": "mlsis"}]
    made = plan({"field": {"length": [0.3, 0.5]}, "cases": cases, "repeats": 3})
    assert [runs[0].values for runs in made.cases] == [
        {"method.name": "sus", "method.p0": 0.2, "field.length": 0.3},
        {"method.name": "sus", "method.p0": 0.2, "field.length": 0.5},
        {"method.name": "mlsis", "field.length": 0.3},
        {"method.name": "mlsis", "field.length": 0.5},
    ]
    assert len({run.seed for run in made.runs}) == len({run.folder for run in made.runs}) == 12
    assert made.study(made.runs[3]).tables == {
        "field": {"length": 0.5},
        "method": {"name": "mlsis"},
    }


def test_a_run_keeps_its_seed_and_folder_when_the_sweep_grows():
    small = plan({"field.length": [0.5], "failure.below": [1]}).runs
    large = plan({"failure.below": [2, 1]}, {"field.length": [0.3, 0.5]}, repeats=2).runs
    assert small[0] in large
    assert plan({"field.length": [0.5], "failure.below": [1]}, seed=1).runs[0] not in large


def test_a_value_cannot_lead_a_folder_out_of_the_sweep():
    for run in plan({"mesh.file": ["../../a.msh", "/b", "..", "\N{SNOWMAN}" * 500]}).runs:
        assert len(Path(run.folder).parts) == 3 and ".." not in Path(run.folder).parts


def test_values_on_the_command_line():
    texts = ["a.b=0.3, .5", "c.d=sus,mlsis", "e.f=[0,0.5],[0,1]", "g.h=[1,2]", 'i.j="x,y"']
    assert list(parse_vary(texts).values()) == [
        [0.3, 0.5],
        ["sus", "mlsis"],
        [[0, 0.5], [0, 1]],
        [1, 2],
        ["x,y"],
    ]


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ({}, "nothing to sweep"),
        ({"repeat": 2}, "Did you mean 'repeats'"),
        ({"repeats": 0}, "repeats"),
        ({"feild.length": [1]}, "Did you mean 'field'"),
        ({"field.length": 0.5}, "must be a list"),
        ({"field.length": []}, "must be a list"),
        ({"field.length": [1, 1]}, "twice"),
        ({"run.seed": [1, 2]}, "repeats"),
        ({"cases": [1]}, "sweep.cases"),
        ({"cases": [{"field.length": 1}], "field.length": [2]}, "Keep one"),
        ({f"field.k{i}": list(range(100)) for i in range(9)}, "at most"),
    ],
)
def test_a_bad_sweep_is_refused_by_name(table, named):
    with pytest.raises(rf.InputError, match=named):
        plan(table)


def test_arrays_may_count_from_zero_or_one():
    assert {ArrayTask.parse(f"{i}/3") for i in (0, 1, 2)} == {
        ArrayTask.parse(f"{i}/3") for i in (1, 2, 3)
    }
    for text in ("4/3", "0/0", "/", "2", "-1/3"):
        with pytest.raises(rf.InputError, match="I/N"):
            ArrayTask.parse(text)
