import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from smc.language import build_expression, clean
from smc.model.evaluation import evaluate
from smc.model.operations import Type
from tests.language.helpers import counter, formula, load, module, refusal, said

MODEL = counter()


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", 4),
        ("2^3^2", 512),
        ("2*3^2", 18),
        ("2.0^-1", 0.5),
        ("22/7", 22 / 7),
        ("4/2", 2.0),
        ("8/4/2", 1.0),
        ("8/4*2", 4.0),
        ("7-2-1", 4),
        ("1--1", 2),
        ("1+2*3", 7),
        ("mod(-1,3)", 2),
        ("round(-1.5)", -1),
        ("floor(-1.5)+ceil(1.2)", 0),
        ("min(3,1,2)", 1),
        ("max(1,2.0)", 2.0),
        ("max(4)", 4),
        ("pow(2,10)", 1024),
        ("log(8,2)", math.log(8) / math.log(2)),
        ("func(floor, 13.5) + func(max, 1, 2)", 15),
        ("min // of two\n (1, 2)", 1),
        ("1e3 + .5 + 2. + 1.5E-1", 1002.65),
        ("1<2 = 2<3", True),
        ("!1=2", True),
        ("!true & false", False),
        ("true | true & false", True),
        ("true | false <=> false", False),
        ("false => true <=> false", True),
        ("false => false => false", True),
        ("true => false ? 1 : 2", 2),
        ("false ? 1 : false ? 2 : 3", 3),
        ("true ? false ? 1 : 2 : 3", 2),
        ("true ? 1 : 2.5", 1.0),
        ("true != false", True),
        ("false & pow(2,-1)>0", False),
        ("1 /* one */ + 1", 2),
    ],
)
def test_value_and_type(text, value):
    found = evaluate(formula(text, MODEL))
    assert (found, type(found)) == (value, type(value))


def _written(tree, tightness=0):
    """With only the parentheses that the documented precedence needs."""
    if isinstance(tree, str):
        return tree
    sign, *parts = tree
    levels = ["?", "=>", "<=>", "|", "&", "!", "= !=", "< <= > >=", "+ -", "*", "neg"]
    level = next(index for index, signs in enumerate(levels) if sign in signs.split())
    if sign == "?":
        text = f"{_written(parts[0], 1)} ? {_written(parts[1])} : {_written(parts[2])}"
    elif len(parts) == 1:
        text = {"neg": "-", "!": "!"}[sign] + _written(parts[0], level)
    else:
        left, right = (level + 1, level) if sign == "=>" else (level, level + 1)
        text = f"{_written(parts[0], left)}{sign}{_written(parts[1], right)}"
    return f"({text})" if level < tightness else text


def _value(tree, names):
    if isinstance(tree, str):
        return names[tree] if tree in names else int(tree)
    a, b, c = [*(_value(part, names) for part in tree[1:]), 0, 0][:3]
    return {
        "?": b if a else c, "=>": not a or b, "<=>": a == b, "|": a or b, "&": a and b,
        "!": not a, "=": a == b, "!=": a != b, "<": a < b, "<=": a <= b, ">": a > b, ">=": a >= b,
        "+": a + b, "-": a - b, "*": a * b, "neg": -a,
    }[tree[0]]  # fmt: skip


@st.composite
def trees(draw, boolean, depth):
    if depth == 0 or draw(st.integers(0, 5)) == 0:
        return draw(st.sampled_from(["a", "b"] if boolean else ["x", "room", "1", "2"]))
    shapes = {"?": "bnn", "+": "nn", "-": "nn", "*": "nn", "neg": "n"}
    if boolean:
        shapes = {"?": "bbb", "!": "b", "=": "bb"} | dict.fromkeys(["=>", "<=>", "|", "&"], "bb")
        shapes |= dict.fromkeys(["!=", "<", "<=", ">", ">="], "nn")
    sign = draw(st.sampled_from(list(shapes)))
    return sign, *(draw(trees(kind == "b", depth - 1)) for kind in shapes[sign])


@given(st.booleans().flatmap(lambda boolean: trees(boolean, 4)))
def test_random_expressions_mean_what_the_precedence_says(tree):
    expr = formula(_written(tree), MODEL)
    for x, a, b in [(0, 0, 0), (1, 0, 1), (2, 1, 0), (3, 1, 1)]:
        assert evaluate(expr, (x, a, b)) == _value(tree, {"x": x, "a": a, "b": b, "room": 3 - x})


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("x + a", 5, "operand of '+' must be a number"),
        ("a * 2 / 3", 1, "operand of '*'"),
        ("a & x", 5, "operand of '&' must be a bool"),
        ("!x", 2, "operand of '!'"),
        ("-a", 2, "operand of '-'"),
        ("a < b", 1, "operand of '<'"),
        ("x = a", 1, "cannot compare"),
        ("0 < x < 3", 1, "a<b & b<c"),
        ("x ? 1 : 2", 1, "condition"),
        ("a ? 1 : b", 9, "first value"),
        ("mod(x, 1.5)", 8, "must be an int"),
        ("log(2)", 1, "base"),
        ("floor(1, 2)", 1, "1 argument"),
        ("func(flor, 1)", 1, "did you mean 'floor'"),
        ("sqrt(x)", 1, "pow(x, 0.5)"),
        ("2147483648", 1, "32 bits"),
        ("rom > 0", 1, "did you mean 'room'"),
    ],
)
def test_type_errors_point_at_the_culprit(text, column, words):
    error = refusal(formula, text, MODEL)
    assert error.column == column and words in said(error)


TERMS = 600
STATES = [(0,), (1,), (2,), (3,)]


def _left(sign, terms):
    return "(" * (len(terms) - 1) + terms[0] + "".join(f"{sign}{term})" for term in terms[1:])


def _right(sign, terms):
    return "".join(f"({term}{sign}" for term in terms[:-1]) + terms[-1] + ")" * (len(terms) - 1)


@pytest.mark.parametrize("ints", [0, 300, TERMS])
def test_long_sums_round_exactly_as_written(ints):
    texts = [f"x*{i}" if i < ints or i % 3 == 0 else f"x/{i}" for i in range(TERMS)]
    values = [3 * i if i < ints or i % 3 == 0 else 3 / i for i in range(TERMS)]
    forwards = backwards = 0
    for first, last in zip(values, reversed(values), strict=True):
        forwards, backwards = forwards + first, last + backwards
    for text, total in [(_left("+", texts), forwards), (_right("+", texts), backwards)]:
        found = evaluate(formula(text, MODEL), (3, 0, 0))
        assert (found, type(found)) == (total, type(total))


def test_long_chains_of_other_kinds():
    steps = range(TERMS)
    chains = {
        _left("&", [f"x!={i + 2}" if i % 2 else "true" for i in steps]): [1, 1, 1, 0],
        _left("&", [*(f"x!={i + 2}" for i in steps), "false"]): [0, 0, 0, 0],
        _right("|", [f"x={i + 2}" for i in steps]): [0, 0, 1, 1],
        _right("=>", [*(f"x!={i + 3}" for i in steps), "x=1"]): [0, 1, 0, 1],
        "".join(f"x={TERMS - i} ? {i}.5 : (" for i in steps) + "7" + ")" * TERMS: [
            7,
            *(TERMS - x + 0.5 for x in (1, 2, 3)),
        ],
        "".join(f"(x<{TERMS - i} ? " for i in steps) + "9" + "".join(f" : {i})" for i in steps): [
            9,
            *range(3),
        ],
        "".join(f"max(x-{i}, " for i in steps) + "1.5" + ")" * TERMS: [1.5, 1.5, 2, 3],
        "min(" * TERMS + "2" + "".join(f", x+{TERMS - i})" for i in steps): [1, 2, 2, 2],
    }
    for text, values in chains.items():
        expr = formula(text, MODEL)
        assert [evaluate(expr, state) for state in STATES] == values, text[:30]


def test_function_names_and_old_keywords_can_be_names():
    body = "round : [0..9]; rate : [0..9]; I : bool; [] round<9 -> round(prob) : (rate'=min);"
    model = load(module(body, "const double prob = 2.4; const min = 5;"))
    (branch,) = model.events[0].factors[0][0].branches
    assert evaluate(branch.rate) == 2 and evaluate(branch.assignments[0][1]) == 5
    until = formula("P=? [ F<=min rate>round | I ]", model).value.quantity
    assert until.high == 5 and until.goal == formula("(rate>round) | I", model)


def test_an_expression_for_an_option():
    def build(text):
        return build_expression(clean(text, "--importance"), MODEL, Type.DOUBLE)

    expr = build('room + ("full" ? 10 : 0)')
    assert expr.type is Type.DOUBLE and evaluate(expr, (3, 0, 0)) == 10.0
    assert "must be a number" in refusal(build, "x>0").message
    assert "operator" in refusal(build, "P=? [ F x=1 ]").message
    assert refusal(build, "x x").column == 3
