"""Shortcuts from text to models and formulas, and a plain reading of what a model does."""

import itertools
import math
from collections import Counter
from pathlib import Path

import pytest

from smc.errors import SmcError
from smc.language import build_model, build_properties, clean, parse_model, parse_properties
from smc.model.evaluation import evaluate

ROOT = Path(__file__).parents[2]

COUNTER = """
{type}
const int N = 3;
formula room = N - x;
module m
  x : [0..N];
  a : bool;
  b : bool;
  [tick] x<N -> 1 : (x'=x+1);
endmodule
label "full" = x=N;
rewards "level" true : x; endrewards
rewards "ticks" [tick] true : 1; endrewards
"""


def load(text, **constants):
    return build_model(parse_model(clean(text, "model")), constants)


def counter(type="ctmc"):
    return load(COUNTER.format(type=type))


def module(body="", outside=""):
    """A model whose line 2 is `outside`, and whose line 4 is `body`."""
    return f"ctmc\n{outside}\nmodule m x : [0..3];\n{body}\nendmodule"


def syntax_of(text, name="<property>"):
    return parse_properties(clean(text, name))


def formula(text, model=None, **constants):
    (built,) = build_properties(syntax_of(text), model or counter(), constants)
    return built.formula


def refusal(function, *arguments, **options):
    with pytest.raises(SmcError) as caught:
        function(*arguments, **options)
    return caught.value


def said(error):
    """The message and hint, without the quoted source line that would match anything."""
    return f"{error.message}\n{error.hint}"


def moves(model, state):
    """The total rate of each (action, next state), with every product written out."""
    rates = Counter()
    for event in model.events:
        enabled = [
            [branch for each in factor if evaluate(each.guard, state) for branch in each.branches]
            for factor in event.factors
        ]
        for branches in itertools.product(*enabled):
            target = list(state)
            for branch in branches:
                for index, value in branch.assignments:
                    target[index] = int(evaluate(value, state))
            rate = math.prod(evaluate(branch.rate, state) for branch in branches)
            rates[event.action, tuple(target)] += rate
    return dict(+rates)
