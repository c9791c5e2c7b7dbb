"""One result as lines of text, with the tables of its parts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from smc.results import wording
from smc.results.display import (
    assignments,
    estimate_text,
    headed,
    interval_text,
    number,
    percent,
    printable,
    text_table,
    value_text,
)
from smc.results.trace_text import trace_lines

if TYPE_CHECKING:
    from smc.results.result import Result

_MAX_PARTS = 20

Data = Mapping[str, Any]


def result_lines(result: Result, width: int | None = None) -> list[str]:
    lines = [wording.title(result)]
    for heading, text in wording.facts(result):
        lines += headed(heading, text, width)
    return lines + list(_details(result.to_dict()["details"])) + trace_lines(result.details)


def _details(details: Data) -> Iterator[str]:
    if conditions := details.get("conditions"):
        header = ["large-sample condition", "value", "needed", ""]
        yield from ("", *_indented(text_table(header, map(_condition, conditions))))
    if "nested" in details:
        yield from _nested(details["nested"])
    if operands := details.get("operands"):
        yield from _parts("operand", [each["formula"] for each in operands], operands)
    if states := details.get("initial_states"):
        yield from _parts("initial state", [assignments(each["state"]) for each in states], states)


def _condition(condition: Data) -> list[str]:
    value, limit, met = condition["value"], float(condition["limit"]), condition["met"]
    if value is None:
        return [condition["name"], "-", "", "" if met else "not met"]
    needed = f"{condition['side']} {number(limit, 3)}"
    return [condition["name"], number(float(value), 3), needed, "" if met else "not met"]


def _parts(kind: str, labels: Sequence[str], parts: Sequence[Data]) -> Iterator[str]:
    rows = [
        [label, _answer(part), _interval(part), part["method"], f"{part['samples']:,}"]
        for label, part in zip(labels, parts, strict=True)
    ]
    hidden = len(rows) - _MAX_PARTS
    if hidden > 1:  # The last stays: it is the one that refutes a conjunction.
        rows[_MAX_PARTS - 1 : -1] = [[f"({hidden:,} more in --json)", "", "", "", ""]]
    yield ""
    yield from _indented(text_table([kind, "result", "interval", "method", "samples"], rows))
    for label, part in list(zip(labels, parts, strict=True))[:_MAX_PARTS]:
        if inner := list(_details(part["details"])):
            yield from ("", f"  in {printable(label)}:", *_indented(inner[1:]))


def _answer(part: Data) -> str:
    if part["verdict"] is not None:
        return value_text(part["verdict"])
    if part["status"] == "undecided" or part["estimate"] is None:
        return "undecided"
    return estimate_text(float(part["estimate"]), [float(end) for end in part["interval"] or ()])


def _interval(part: Data) -> str:
    return interval_text([float(end) for end in part["interval"]]) if part["interval"] else ""


def _nested(nested: Data) -> Iterator[str]:
    levels = nested["levels"]
    cells = [_level(level) for level in levels]
    header = [name for name in cells[0] if any(each[name] for each in cells)]
    bound = "for all inner verdicts" if nested["mode"] == "shared" else "on each path"
    yield ""
    yield f"  nested mode {nested['mode']}, with an error of {nested['error']:.3g} {bound}"
    yield from _indented(text_table(header, ([each[name] for name in header] for each in cells)))


def _level(level: Data) -> dict[str, str]:
    def figure(name: str) -> str:
        return number(level[name], 3) if level.get(name) else ""

    def count(name: str) -> str:
        return f"{level[name]:,}" if name in level else ""

    confidence = level.get("confidence")
    return {
        "level": str(level["level"]),
        "confidence": percent(round(confidence, 7)) if confidence else "",
        "alpha": figure("alpha"),
        "beta": figure("beta"),
        "inner error": figure("inner_error"),
        "thresholds": ", ".join(number(each, 5) for each in level.get("thresholds", ())),
        "tests": count("tests"),
        "reused": count("reused"),
        "undecided": count("undecided") if level.get("undecided") else "",
        "samples": count("samples"),
        "operator": level["operator"],
    }


def _indented(lines: Sequence[str]) -> list[str]:
    return [line and f"  {line}" for line in lines]
