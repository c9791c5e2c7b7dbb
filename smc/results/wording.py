"""The parts of a result in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smc.results.display import (
    assignments,
    counted,
    duration,
    estimate_text,
    interval_text,
    percent,
    printable,
    value_text,
)

if TYPE_CHECKING:
    from smc.results.result import Result


def title(result: Result) -> str:
    named = result.property if result.name is None else f'"{result.name}": {result.property}'
    return printable(
        f"{named}  with {assignments(result.constants)}" if result.constants else named
    )


def answer(result: Result) -> str:
    """The verdict or the estimate, in one word or number."""
    if result.verdict is not None:
        return value_text(result.verdict)
    if result.status == "undecided":
        return "undecided"
    if result.estimate is None:
        return "a range"  # Over several initial states.
    return estimate_text(result.estimate, result.interval)


def evidence(result: Result) -> str:
    """The estimate, unless it is the answer, and the interval."""
    parts = []
    if result.estimate is not None and result.status != "estimated":
        parts.append(f"estimate {estimate_text(result.estimate, result.interval)}")
    if result.interval and result.interval[0] != result.interval[1]:
        confidence = result.confidence or 1
        level = f"{percent(confidence)} " if confidence < 1 else ""
        parts.append(f"{level}interval {interval_text(result.interval)}")
    return ", ".join(parts)


def remarks(result: Result) -> list[tuple[str, str]]:
    """Each with its heading."""
    found = [("reason", result.reason), ("promise", result.promise)]
    found += [("warning", warning) for warning in result.warnings]
    return [(heading, printable(text)) for heading, text in found if text]


def effort(result: Result) -> str:
    return (
        f"{result.method} ({result.guarantee}), {counted(result.samples, 'sample')}, "
        f"{counted(result.steps, 'step')}, {duration(result.seconds)}, seed {result.seed}"
    )


def facts(result: Result) -> list[tuple[str, str]]:
    """All but the title and the details, each with its heading."""
    support = evidence(result)
    headline = f"{answer(result)}  ({support})" if support else answer(result)
    return [("result", headline), *remarks(result), ("method", effort(result))]
