"""The parts of a result in words."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from smc.results.display import (
    assignments,
    counted,
    duration,
    estimate_text,
    interval_text,
    is_point,
    percent,
    printable,
    value_text,
)

if TYPE_CHECKING:
    from smc.results.result import Result


def title(result: Result) -> str:
    return title_of(result.name, result.property, result.constants)


def title_of(name: str | None, text: str, constants: Mapping[str, bool | float]) -> str:
    named = text if name is None else f'"{name}": {text}'
    return printable(f"{named} with {assignments(constants)}" if constants else named)


def outcome(result: Result) -> str:
    """One of "true", "false", "estimated" and "undecided"."""
    return result.status if result.verdict is None else value_text(result.verdict)


def answer(result: Result) -> str:
    """The verdict or the estimate, in one word or number."""
    if result.status != "estimated":
        return outcome(result)
    if result.estimate is None:
        return "a range"  # Over several initial states.
    return estimate_text(result.estimate, result.interval)


def evidence(result: Result) -> str:
    """The estimate, unless it is the answer, and the interval."""
    parts = []
    if result.estimate is not None and result.status != "estimated":
        parts.append(f"estimate {estimate_text(result.estimate, result.interval)}")
    if result.interval and (result.estimate is None or not is_point(result.interval)):
        confidence = result.confidence or 1
        level = f"{percent(confidence)} " if confidence < 1 else ""
        parts.append(f"{level}interval {interval_text(result.interval)}")
    return ", ".join(parts)


def headline(result: Result) -> str:
    support = evidence(result)
    return f"{answer(result)}  ({support})" if support else answer(result)


def effort(result: Result) -> str:
    return (
        f"{result.method} ({result.guarantee}), {counted(result.samples, 'sample')}, "
        f"{counted(result.steps, 'step')}, {duration(result.seconds)}, seed {result.seed}"
    )


def facts(result: Result) -> list[tuple[str, str]]:
    """All but the title and the details, each with its heading."""
    found = [("result", headline(result)), ("reason", result.reason), ("promise", result.promise)]
    found += [*(("warning", warning) for warning in result.warnings), ("method", effort(result))]
    return [(heading, printable(text)) for heading, text in found if text]


def tally(results: Sequence[Result]) -> str:
    kinds = list(map(outcome, results))
    order = ("true", "false", "estimated", "undecided")
    counts = ", ".join(f"{kinds.count(kind):,} {kind}" for kind in order if kind in kinds)
    text = f"{counted(len(results), 'result')}{counts and ': '}{counts}."
    if len(results) > 1 and any(each.guarantee != "exact" for each in results):
        text += " Each has its own error bounds; they do not hold for all together."
    return text
