"""What to tell the user when the parser cannot go on."""

from __future__ import annotations

import re
import unicodedata

from smc.errors import ParseError, Source, Span, did_you_mean
from smc.language.tables import END
from smc.language.translation import unknown_function

Token = tuple[str, str, int, int]  # symbol, text, start, end

_BINARY = frozenset("? => <=> | & = != < <= >= > + - * / ^".split())  # noqa: SIM905
_STARTS_EXPRESSION = frozenset("NAME INTEGER STRING true false func ( - ! P R S".split())  # noqa: SIM905
_DESCRIPTIONS = {"NAME": "a name", "STRING": "a name in double quotes", END: "the end"}
_FOREIGN_WORDS = {
    "clock": "clocks belong to timed automata (pta)",
    "invariant": "invariants belong to timed automata (pta)",
    "observable": "observables belong to partially observable models (pomdp)",
    "observables": "observables belong to partially observable models (pomdp)",
    "player": "players belong to games (smg)",
}
# Hints by the two tokens at which the parser stopped, then by the last alone.
_HINTS = {
    "= =": "equality is written '='",
    "& &": "'and' is written '&'",
    "* *": "a power is written '^'",
    "< >": "'not equal' is written '!='",
    "= <": "'at most' is written '<='",
    "| |": "'or' is written '|'",
    "/ *": "this comment has no closing '*/'",
    "||": "'or' is written '|'",
    "and": "'and' is written '&'",
    "or": "'or' is written '|'",
    "%": "a remainder is written mod(a, b), and a percentage as a fraction, such as 0.95",
    "#": "comments start with '//'",
    '"': "this quote is not closed on its line",
    "\\": "remove the backslash: the shell has passed it on",
}
QUOTING = "a shell removes double quotes unless the whole property is in single quotes"


def syntax_error(
    source: Source, grammar: str, previous: Token, found: Token, expected: set[str]
) -> ParseError:
    symbol, text, start, end = found
    span = Span(source, start, end)
    if special := _special_case(source, grammar, previous, found, expected):
        return special
    hint = _HINTS.get(f"{previous[1]} {text}") or _HINTS.get(text)
    if symbol == "STRAY":
        return ParseError(f"unexpected character {_character(text)}", span, hint)
    hint = hint or _hint(source, grammar, previous, found, expected)
    wanted = _alternatives(expected)
    if symbol == END or (";" in expected and "\n" in source.text[previous[3] : start]):
        # What is missing belongs at the end of the last line that was read.
        span = Span(source, previous[3], previous[3])
        wanted = "';'" if ";" in expected and END not in expected else wanted
        place = "at the end" if symbol == END else f"before '{text}'"
        return ParseError(f"expected {wanted} {place}", span, hint)
    described = text if symbol == "STRING" else f"'{text}'"
    return ParseError(f"expected {wanted}, found {described}", span, hint)


def _special_case(
    source: Source, grammar: str, previous: Token, found: Token, expected: set[str]
) -> ParseError | None:
    """Errors that have a better explanation than what was expected."""
    symbol, text, start, end = found
    span, before = Span(source, start, end), Span(source, previous[2], previous[3])
    if grammar == "model":
        for word, place in ((text, span), (previous[1], before)):
            if word in _FOREIGN_WORDS:
                return ParseError(f"{_FOREIGN_WORDS[word]}, which smc does not check", place)
        if symbol == "[" and previous[0] in ("->", "+"):
            return ParseError(
                "intervals of probabilities (interval models) are not supported", span
            )
    elif source.text.startswith(("<<", "[["), start):
        return ParseError("strategy operators such as <<...>> are not supported", span)
    elif symbol in ("X", "F", "G") and previous[0] in ("!", "&", "|", "=>", "<=>"):
        return ParseError(
            f"'{text}' cannot follow '{previous[1]}': LTL formulas are not supported",
            span,
            "P [ ... ] takes one temporal operator; to negate it, write !(F ...)",
        )
    if symbol == "(" and previous[0] == "NAME" and previous[3] == start and "+" in expected:
        error = unknown_function(previous[1], before)
        return ParseError(error.message, before, error.hint)
    return None


def _hint(
    source: Source, grammar: str, previous: Token, found: Token, expected: set[str]
) -> str | None:
    symbol, text, start, _ = found
    line = source.text[source.text.rfind("\n", 0, start) + 1 : start][-200:]
    if symbol == "NAME" and "INTEGER" not in expected:
        if expected == {"STRING"}:
            return f'write "{text}"'
        keywords = sorted(each for each in expected if each.islower())
        if hint := did_you_mean(text, keywords):
            return hint
    if symbol == "!" and "INTEGER" in expected:
        return "put the negation in parentheses"
    if symbol.isalpha() and symbol == text and "NAME" in expected and "INTEGER" not in expected:
        return f"'{text}' is a keyword"
    if symbol == "," and previous[0] == "INTEGER" and source.text[start + 1 : start + 2].isdigit():
        return "a range is written [0..9]" if ".." in expected else "decimals take a point: 0.5"
    if grammar == "model":
        if symbol == "'" or (symbol in (";", "&") and ":" in expected and "->" in line):
            return "a command reads: [action] guard -> rate : (x'=value) & (y'=value);"
        if previous[0] == "NAME" and ":" in expected:
            return did_you_mean(previous[1], ["endmodule", "endrewards"])
        return None
    if symbol == "'":
        return 'labels take double quotes, as in "up"; on Windows, put the property in a file'
    if symbol == ":" and previous[0] == "NAME":
        return f'a property\'s name needs its quotes, "{previous[1]}": {QUOTING}'
    if symbol in ("X", "F", "G", "U", "W") and END in expected:
        return "a path formula goes inside an operator, as in P=? [ F<=10 x=1 ]"
    if previous[0] in ("P", "S", "R") or (previous[0] == "=" and expected == {"?"}):
        return "an operator asks for a value, as in P=? [ ... ], or compares: P>=0.9 [ ... ]"
    if symbol == "]" and "INTEGER" in expected and re.search(r"[FGUWR]\s*[<>=]", line):
        return "a formula must follow the time bound, in parentheses if it starts with '-'"
    return None


def _alternatives(expected: set[str]) -> str:
    """What could come next, without the many operators that could continue an expression."""
    if "const" in expected:
        return "a property" if "INTEGER" in expected else "a declaration or a module"
    if "endmodule" in expected and "[" in expected:
        return "a variable, a command or 'endmodule'"
    names = []
    if "INTEGER" in expected:
        names.append("an expression")
        expected = {each for each in expected - _STARTS_EXPRESSION if each.startswith("end")}
    elif expected - _BINARY and ("?" in expected and "&" in expected):
        expected = expected - _BINARY - {"U", "W", "R", "{", "'"}
    elif "]" in expected:
        expected = expected - {"U", "W", "R", "{"}
    names += [_DESCRIPTIONS.get(each, f"'{each}'") for each in sorted(expected)]
    return " or ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _character(character: str) -> str:
    if character.isascii() and character.isprintable():
        return f"'{character}'"
    code = f"U+{ord(character):04X} {unicodedata.name(character, '')}".strip()
    return f"'{character}' ({code})" if character.isprintable() else code
