from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.language.helpers import load, moves, refusal, said

ACTIONS = ["a", "b", "c"]
PRIMES = [2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61]
SETS = st.lists(st.sampled_from(ACTIONS), unique=True, min_size=1)


@st.composite
def processes(draw, indices):
    """Its modules, its text, its alphabet, and its steps as (action, changes, rate).

    The steps come straight from the rules of the process algebra, with nothing factored.
    """
    if len(indices) == 1:
        (i,) = indices
        actions = draw(st.lists(st.sampled_from(["", *ACTIONS]), min_size=1, max_size=3))
        steps = [(action, {i: k + 1}, PRIMES[3 * i + k]) for k, action in enumerate(actions)]
        body = "".join(f"[{a}] true -> {rate} : (v{i}'={new[i]});" for a, new, rate in steps)
        modules, text = f"module m{i} v{i} : [0..3]; {body} endmodule\n", f"m{i}"
        alphabet = set(actions) - {""}
    else:
        cut = draw(st.integers(1, len(indices) - 1))
        left, right = draw(processes(indices[:cut])), draw(processes(indices[cut:]))
        listed = draw(SETS)
        sign, shared = draw(
            st.sampled_from(
                [("||", left[2] & right[2]), ("|||", []), (f"|[{','.join(listed)}]|", listed)]
            )
        )
        modules, text = left[0] + right[0], f"({left[1]} {sign} {right[1]})"
        alphabet = left[2] | right[2]
        steps = [step for step in left[3] + right[3] if step[0] not in shared] + [
            (action, first | second, rate * other_rate)
            for action, first, rate in left[3]
            for other, second, other_rate in right[3]
            if action == other and action in shared
        ]
    targets = {}
    match draw(st.integers(0, 7)):
        case 6:
            targets = dict.fromkeys(draw(SETS), "")
            text += f"/{{{','.join(targets)}}}"
        case 7:
            targets = {old: draw(st.sampled_from(ACTIONS)) for old in draw(SETS)}
            text += f"{{{','.join(f'{old}<-{new}' for old, new in targets.items())}}}"
    steps = [(targets.get(action, action), *rest) for action, *rest in steps]
    return modules, text, {targets.get(each, each) for each in alphabet} - {""}, steps


@given(st.integers(1, 6).flatmap(lambda count: processes(range(count))))
def test_random_systems_follow_the_process_algebra(process):
    modules, text, _, steps = process
    names = "module names [a] false -> true; [b] false -> true; [c] false -> true; endmodule"
    model = load(f"ctmc {modules} {names} system {text} ||| names endsystem")
    count = len(model.variables)
    expected = Counter()
    for action, changes, rate in steps:
        expected[action, tuple(changes.get(index, 0) for index in range(count))] += rate
    assert moves(model, (0,) * count) == expected


THREE = """ctmc
    module p x : bool; [a] true -> 2 : (x'=true); [b] false -> true; endmodule
    module q y : bool; [a] true -> 3 : (y'=true); endmodule
    module r z : bool; [a] true -> 5 : (z'=true); endmodule
"""


@pytest.mark.parametrize(
    ("systems", "rates"),
    [
        ("", [30]),
        ("system p ||| q || r endsystem", [2, 15]),
        ("system p |[b]| q || r endsystem", [10, 15]),
        ("system p ||| q |[a]| r endsystem", [2, 15]),
        ("system p || q || r/{a} endsystem", [5, 6]),
        ('system "pair" p ||| q endsystem system "pair" || r endsystem', [10, 15]),
        ('system "all" p || "rest" endsystem system "rest" q ||| r endsystem', [6, 10]),
    ],
)
def test_precedence_and_named_systems(systems, rates):
    assert sorted(moves(load(THREE + systems), (0, 0, 0)).values()) == rates


def test_products_stay_factored():
    first = "module m0 v0 : [0..2]; [a] v0=0 -> (v0'=1); [a] v0<2 -> (v0'=2); endmodule"
    copies = "".join(f"module m{i} = m0 [v0=v{i}] endmodule " for i in range(1, 60))
    (event,) = load(f"ctmc {first} {copies}").events
    assert [len(factor) for factor in event.factors] == [2] * 60
    pairs = " || ".join(f"(m{i} ||| m{i + 1})" for i in range(0, 60, 2))
    (event,) = load(f"ctmc {first} {copies} system {pairs} endsystem").events
    assert [len(factor) for factor in event.factors] == [4] * 30


def test_a_dropped_command_still_blocks_its_action():
    text = """ctmc const bool on;
        module p [a] on -> 2 : true; endmodule
        module q [a] true -> 3 : true; endmodule
        rewards [a] true : 1; endrewards"""
    assert moves(load(text, on=True), ()) == {("a", ()): 6}
    blocked = load(text, on=False)
    assert blocked.events == () and blocked.rewards[0].transitions == ()


def test_a_global_may_be_changed_by_one_side_of_a_synchronisation():
    text = """ctmc global g : [0..2];
        module p [a] true -> (g'=1); endmodule
        module q [a] true -> {}; endmodule """
    assert moves(load(text.format("true")), (0,)) == {("a", (1,)): 1}
    clashing = text.format("(g'=2)")
    assert "both change the global 'g'" in refusal(load, clashing).message
    assert len(moves(load(clashing + "system p ||| q endsystem"), (0,))) == 2


@pytest.mark.parametrize(
    ("systems", "words"),
    [
        ("system p || q endsystem", "'r' is missing"),
        ("system p || q || r || p endsystem", "'p' appears twice"),
        ("system p || q || rr endsystem", "did you mean 'r'"),
        ("system p |[aa]| q || r endsystem", "did you mean 'a'"),
        ("system p{a<-b, a<-c} || q || r endsystem", "renamed twice"),
        ('system "rest" endsystem', 'unknown system "rest"'),
        ('system "s" p || "s" endsystem', "in terms of itself"),
        ("system p endsystem system q endsystem", "two system blocks"),
    ],
)
def test_bad_systems(systems, words):
    error = refusal(load, THREE + systems)
    assert error.line == 5 and words in said(error)
