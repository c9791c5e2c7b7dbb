"""Random expressions and models, in the interpreter's form."""

from hypothesis import strategies as st

from tests.interpreter import Model

_INTEGERS = [0, 1, 2, 3, 7, 31, -1, -2, 46341, 2147483647, -2147483647]
_REALS = [0.5, 1.0, 2.0, 2.5, -1.5, 0.1, 1e9, 1e300]
RELATIONS = ["<", "<=", ">", ">=", "=", "!="]


@st.composite
def expressions(draw, type, depth=3):
    """Over the ints i (small range), j (unbounded) and the bool b."""

    def pick(*options):
        return draw(st.sampled_from(options))

    def sub(type):
        return draw(expressions(type, depth - 1))

    if depth == 0 or pick(*range(6)) == 5:
        if type == "real":
            return pick(*_REALS)
        return (
            pick("b", "b", "b", True, False) if type == "bool" else pick("i", "j", pick(*_INTEGERS))
        )
    if pick(*range(8)) == 7:
        return ("?", sub("bool"), sub(type), sub(type))
    if type == "bool":
        op = pick(*RELATIONS, "&", "|", "=>", "<=>", "!")
        if op in RELATIONS:
            return (op, sub(pick("int", "real")), sub(pick("int", "int", "real")))
        return (op, sub("bool")) if op == "!" else (op, sub("bool"), sub("bool"))
    if type == "int":
        op = pick("+", "-", "*", "min", "max", "mod", "pow", "floor", "ceil", "round", "negate")
        if op == "negate":
            return ("-", sub("int"))
        return (
            (op, sub("real")) if op in ("floor", "ceil", "round") else (op, sub("int"), sub("int"))
        )
    op = pick("+", "-", "*", "/", "min", "max", "pow", "log")
    return (op, *pick((sub("real"), sub("int")), (sub("int"), sub("real")), (sub("real"),) * 2))


@st.composite
def conditions(draw, names, top):
    def comparison():
        sides = st.sampled_from(names), st.sampled_from([*range(top + 1), *names])
        return draw(st.tuples(st.sampled_from(RELATIONS), *sides))

    shape = draw(st.sampled_from(["one", "&", "|", "|", "true"]))
    return (
        True
        if shape == "true"
        else comparison()
        if shape == "one"
        else (shape, comparison(), comparison())
    )


@st.composite
def models(draw):
    discrete, top, count = draw(st.booleans()), draw(st.integers(1, 3)), draw(st.integers(1, 3))
    names = [f"x{index}" for index in range(count)]
    variable = st.sampled_from(names)
    rate = st.sampled_from([0.5, 1, 2.5]) | variable | st.tuples(st.just("/"), variable, st.just(3))
    splits = st.sampled_from([[1], [0.25, 0.75], [0.5, 0.3, 0.2]])

    def command(own):
        new = st.sampled_from(
            [
                ("min", ("+", own, 1), top),
                ("mod", ("+", own, 1), top + 1),
                ("max", ("-", own, 1), 0),
            ]
        )
        rates = draw(splits if discrete else st.lists(rate, min_size=1, max_size=3))
        branches = [(each, draw(new | variable | st.integers(0, top))) for each in rates]
        return draw(st.sampled_from(["", "", "a", "b"])), draw(conditions(names, top)), branches

    return Model(
        discrete, top, [[command(own) for _ in range(draw(st.integers(1, 5)))] for own in names]
    )
