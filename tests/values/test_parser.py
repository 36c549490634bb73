import math
import random
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reliability_fem.errors import InputError
from reliability_fem.values import coordinates_of, parse
from reliability_fem.values.operations import FUNCTIONS
from reliability_fem.values.parser import MAX_DEPTH, MAX_LENGTH

VALUES = {"depth": 30.0, "k": 0.5, "peak load": 7.0, "x": 2.0, "y": -3.0}
DECLARED = ("depth", "k", "peak load")


def value_of(text):
    return float(parse(text, DECLARED, key="source", coordinates="xy")(VALUES))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("10 * exp(y / depth)", 10 * math.exp(-0.1)),
        ("-x^2", -4),
        ("2^3**2", 512),
        ("2^-x * 3", 0.75),
        ("1 - 2 - 3 + 8 / 4 / 2", -3),
        (".5e1 + 2. - -1E-1", 7.1),
        ("peak load", 7),
        ("2 * `peak load`", 14),
        ("where(0 < x <= 2, k, 9) + where(0 < y < 2, k, 9)", 9.5),
        ("(x > 1) + (x > 1) - (y >= 0 or k == 1) + (x != 0 and y)", 3),
        ("min(x, y, k) * max(x, 1) + hypot(3, 4)", -1),
        ("degrees(atan2(1, 1)) + cos(pi) + log10(100) + ln(exp(1))", 47),
    ],
)
def test_a_formula_means_what_it_does_in_mathematics(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-14)


def test_a_declared_name_wins_over_a_built_in_one():
    formula = parse("x * pi + exp(exp) + y", ["x", "pi", "exp"], coordinates="xy")
    assert (formula.names, formula.coordinates) == ({"x", "pi", "exp"}, {"y"})
    given = coordinates_of(np.array([[9.0, 1.0], [9.0, 2.0]])) | {"x": 2, "pi": 3, "exp": 0}
    assert formula(given).tolist() == [8, 9]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("10 * exp(y / dept)", "source = .* character 14: .*'dept'.* Did you mean 'depth'"),
        ("epx(x)", "character 1: 'epx' is not a function. Did you mean 'exp'"),
        ("k(1 + x)", "To multiply"),
        ("2 k", "character 3: expected an operator"),
        ("(1 + k", "character 7: .* closing bracket, but found the end"),
        ("", "character 1: expected a number"),
        ("z", "no coordinate z"),
        ("sin(t)", "no time t"),
        ("sin", "is a function"),
        ("where(x, 1)", "takes 3 argument"),
        ("1e999 * k", "too large"),
        ("9^9^9^9", "must be finite"),
        ("k.real", "character 2"),
        ("__import__('os')", "not a function"),
        ("(" * 900 + "k" + ")" * 900, f"more than {MAX_DEPTH}"),
        ("-" * 1900 + "k", f"more than {MAX_DEPTH}"),
        ("k" + "+k" * 900, f"more than {MAX_DEPTH}"),
        ("(0<" * 25 + "k" + "<1)" * 25, "middle of a chain"),
        ("k" + " " * MAX_LENGTH, f"limit is {MAX_LENGTH}"),
    ],
    ids=lambda text: text[:20],
)
def test_a_bad_formula_gets_its_position_and_the_nearest_name(text, message):
    with pytest.raises(InputError, match=message) as caught:
        value_of(text)
    assert len(str(caught.value)) < 400


def _combined(parts):
    """Return texts with only the brackets that precedence needs, their value and precedence."""

    def binary(symbol, left, right):
        apply, rank = {
            "+": (np.add, 1),
            "-": (np.subtract, 1),
            "*": (np.multiply, 2),
            "/": (np.divide, 2),
            "^": (np.power, 4),
        }[symbol]
        first = left[0] if left[2] >= rank + (symbol == "^") else f"({left[0]})"
        second = right[0] if right[2] >= rank + (symbol != "^") else f"({right[0]})"
        with np.errstate(all="ignore"):
            return f"{first} {symbol} {second}", apply(left[1], right[1]), rank

    return (
        st.builds(binary, st.sampled_from("+-*/^"), parts, parts)
        | parts.map(lambda p: (f"-{p[0]}" if p[2] >= 3 else f"-({p[0]})", -p[1], 3))
        | parts.map(lambda p: (f"tanh({p[0]})", np.tanh(p[1]), 5))
    )


LEAVES = st.sampled_from(["k", "x", "y"]).map(lambda name: (name, VALUES[name], 5))
NUMBERS = st.floats(0, 1e3).map(lambda number: (repr(number), number, 5))


@settings(max_examples=100)
@given(st.recursive(LEAVES | NUMBERS, _combined, max_leaves=12))
def test_a_printed_tree_is_read_back_with_its_value(tree):
    text, expected, _ = tree
    np.testing.assert_allclose(value_of(f"{text} + 0 * k"), expected, rtol=1e-12)


def test_no_text_gives_a_traceback_or_is_run():
    words = [*FUNCTIONS, *DECLARED, *"xyzt+-*/^(((())),<>=!`'\"[].:;\\\n\0é²٣ 019", "**", "1e"]
    words += ["and", "or", "pi", "lambda", "__import__", "exec", "open", "1e308", "\ud800"]
    rng, events, n_valid = random.Random(0), [], 0
    value_of("erf(k)")  # its import compiles code

    def watch(frame, event, function):
        if event == "c_call" and function in (eval, exec, compile, open, __import__):
            events.append(function)

    seeds = ["where(0 < x < 1 , k ^ 2 , - depth )", "max( x , y ) / ( 1 + exp( - k ) )"]
    for number in range(3000):
        parts = rng.choice(seeds).split() if number % 2 else [""] * 8
        for _ in range(rng.randint(1, 4)):
            parts[rng.randrange(len(parts))] = rng.choice(words) * rng.choice([1, 1, 1, 1, 70])
        sys.setprofile(watch if number % 10 < 2 else None)
        try:
            value_of("".join(parts))
            n_valid += 1
        except InputError as error:
            str(error).encode()
        finally:
            sys.setprofile(None)
    assert events == []
    assert 30 < n_valid < 2970  # both outcomes were met
