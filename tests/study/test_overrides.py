import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import reliability_fem as rf
from reliability_fem.study.overrides import parse_assignments, with_values

VALUES = st.recursive(
    st.booleans() | st.integers(-(10**9), 10**9) | st.floats(allow_nan=False, allow_infinity=False),
    lambda inner: st.lists(inner, max_size=3),
)


@given(VALUES)
def test_numbers_flags_and_lists_keep_their_type(value):
    parsed = parse_assignments([f"a.b = {json.dumps(value)}"])
    assert repr(parsed) == repr({"a.b": value})


def test_bare_words_are_text():
    assert parse_assignments(["a=sus", "b=my dir/x=1.msh", "c=.5", 'd="1"']) == {
        "a": "sus",
        "b": "my dir/x=1.msh",
        "c": 0.5,
        "d": "1",
    }


def test_keys_reach_into_tables_and_lists_of_a_copy():
    tables = {"field": [{"length": 1}, {"length": 2}]}
    changed = with_values(tables, {"field.1.length": 3, "run.seed": 4})
    assert changed == {"field": [{"length": 1}, {"length": 3}], "run": {"seed": 4}}
    assert tables == {"field": [{"length": 1}, {"length": 2}]}


@pytest.mark.parametrize(
    ("assignment", "words"),
    [
        ("seed", "KEY=VALUE"),
        ("a=[1,", "not valid TOML"),
        ("field.1.length=1", "from 0 to 0"),
        ("field.0.length.x=1", "no table"),
    ],
)
def test_refusals(assignment, words):
    with pytest.raises(rf.InputError, match=words):
        with_values({"field": [{"length": 1}]}, parse_assignments([assignment]))


def test_a_name_with_a_dot_goes_in_quotes():
    assert with_values({}, {'inputs."f.y".mean': 2}) == {"inputs": {"f.y": {"mean": 2}}}


def test_a_name_picks_its_field():
    fields = [{"name": "k", "zone": "clay"}, {"name": "k"}, {"name": "n"}]
    assert with_values({"field": fields}, {"field.n.cov": 1})["field"][2] == {"name": "n", "cov": 1}
    for key in ("field.n.cov", "field.cov"):
        assert with_values({"field": fields[2]}, {key: 1})["field"]["cov"] == 1
        assert with_values({"field": fields[2:]}, {key: 1})["field"][0]["cov"] == 1
    with pytest.raises(rf.InputError, match=r"as in field\.0\.cov or field\.1\.cov\."):
        with_values({"field": fields}, {"field.k.cov": 1})
    with pytest.raises(rf.InputError, match=r"or field\.n\.cov"):
        with_values({"field": fields}, {"field.cov": 1})
