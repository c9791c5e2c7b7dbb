"""Text to syntax tree, by the LALR tables of a grammar.

Lark makes the tables. They are run here because a cached run then need not import Lark, and
because most steps only pass a value up one level of precedence, which this loop does in place.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from smc.errors import LimitError, Source, Span
from smc.language.limits import MAX_TOKEN_LENGTH, MAX_TOKENS
from smc.language.syntax import Node
from smc.language.syntax_errors import Stop, Token, syntax_error
from smc.language.tables import END, Tables, load_tables

# Keywords only where the grammar can take them, and ordinary names anywhere else.
_CONTEXTUAL = frozenset(("rate", "prob", "C", "I"))


def tokens(source: Source, grammar: str) -> Iterator[Token]:
    """Each token's symbol, text, start and end. The last has the symbol END."""
    tables = load_tables(grammar)
    literals = frozenset(tables.literals)
    for count, match in enumerate(re.finditer(tables.pattern, source.text)):
        kind = match.lastgroup or ""
        start, end = match.span(kind)
        if kind == "END":
            yield END, "", start, end
            return
        if end - start > MAX_TOKEN_LENGTH and kind != "COMMENT":
            raise LimitError(
                f"this name or number is longer than the limit of {MAX_TOKEN_LENGTH} characters",
                Span(source, start, end),
            )
        if count >= MAX_TOKENS:
            raise LimitError(
                f"the text has more than the limit of {MAX_TOKENS:,} words, signs and comments",
                Span(source, start, end),
            )
        if kind != "COMMENT":
            text = match[kind]
            yield text if text in literals else kind, text, start, end


def parse(source: Source, grammar: str, rule: str) -> Node:
    tables = load_tables(grammar)
    actions, rules = tables.actions, tables.rules
    first, accepting = tables.starts[rule]
    # Three stacks in step: the parser's state, the value under it, and where that value starts.
    states = [first]
    values: list[Any] = [None]
    starts = [0]
    previous: Token = ("", "", 0, 0)
    for token in tokens(source, grammar):
        symbol, text, start, _ = token
        if symbol in _CONTEXTUAL and not _can_take(tables, states, symbol, accepting):
            symbol = "NAME"
        action = actions[states[-1]].get(symbol)
        while action is not None and action < 0:
            made, size, kind, layout = rules[~action]
            if size == 0:
                states.append(0)
                values.append(Node(kind, (), source, start, start))
                starts.append(start)
            elif size > 1 or kind is not None:
                children = _children(values[-size:], layout)
                if size > 1:
                    del states[1 - size :], values[1 - size :], starts[1 - size :]
                if kind:
                    # A tuple of tokens, unlike a list, costs the garbage collector nothing.
                    values[-1] = Node(kind, tuple(children), source, starts[-1], previous[3])
                else:
                    values[-1] = children[0] if kind is None else children
            state = states[-1] = actions[states[-2]][made]
            if state == accepting and symbol == END:
                return values[-1]  # type: ignore[no-any-return]
            action = actions[state].get(symbol)
        if action is None:
            break
        states.append(action)
        values.append(text)
        starts.append(start)
        previous = token
    candidates = [*tables.literals, "NAME", "INTEGER", "STRING", END]
    expected = {each for each in candidates if _can_take(tables, states, each, accepting)}
    raise syntax_error(Stop(source, previous, token, expected), grammar == "model")


def _children(values: list[Any], layout: list[int | None]) -> list[Any]:
    children: list[Any] = []
    for index in layout:
        if index is None:
            children.append(None)
        elif index >= 0:
            children.append(values[index])
        elif children:
            children += values[~index]
        else:
            children = values[~index]  # Not copied, so that a long list grows in linear time.
    return children


def _can_take(tables: Tables, states: list[int], symbol: str, accepting: int) -> bool:
    """Whether `symbol` can come next. The table alone overstates that: LALR merges contexts."""
    below, top = len(states) - 1, states[-1:]
    while (action := tables.actions[top[-1]].get(symbol)) is not None and action < 0:
        made, size, _, _ = tables.rules[~action]
        if size < len(top):
            del top[len(top) - size :]
        else:
            below -= size - len(top) + 1
            top = [states[below]]
        top.append(tables.actions[top[-1]][made])
        if top[-1] == accepting and symbol == END:
            return True
    return action is not None
