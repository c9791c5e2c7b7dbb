"""A comparison as tables and remarks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from smc.results import wording
from smc.results.display import (
    duration,
    estimate_text,
    headed,
    interval_text,
    number,
    printable,
    text_table,
)

if TYPE_CHECKING:
    from smc.results.comparison import Comparison, Repetition
    from smc.results.result import Result

Table = tuple[list[str], list[list[str]]]


def text(comparison: Comparison, width: int | None = None) -> str:
    """Remarks are wrapped to `width`, if any."""
    lines = [title(comparison)]
    for header, rows in tables(comparison):
        lines += ["", *(f"  {line}" for line in text_table(header, rows))]
    lines.append("")
    for heading, remark in remarks(comparison):
        lines += headed(heading, printable(remark), width)
    return "\n".join(lines)


def title(comparison: Comparison) -> str:
    heading = wording.title_of(None, comparison.property, comparison.constants)
    return f"{heading}, seed {comparison.seed}"


def label(asked: str, result: Result) -> str:
    """With the method that ran, where that is not the one asked for."""
    return asked if asked in result.method.split("+") else f"{asked} ({result.method})"


def tables(comparison: Comparison) -> Iterator[Table]:
    results = comparison.results
    # The samples of a long run are its few replications, which say nothing of its length.
    cost = "steps" if any("cycles" in each.details for each in results.values()) else "samples"
    header = ["method", "result", "estimate", "interval", cost, "time", "guarantee"]
    rows = [_row(label(asked, result), result, cost) for asked, result in results.items()]
    if (exact := comparison.exact) is not None:
        value = "" if exact.estimate is None else number(exact.estimate, 8)
        spread = interval_text(exact.interval) if exact.interval and not value else ""
        rows.append(
            ["exact", wording.outcome(exact), value, spread, "", duration(exact.seconds), "exact"]
        )
    yield _without_blank_columns(header, rows)
    if comparison.repetitions:
        header = ["method", "runs", "true", "false", "undecided", "errors", "error rate"]
        header += ["its 95% interval", f"mean {cost}", "mean time"]
        decides = any(each.true or each.false for each in comparison.repetitions.values())
        rows = [
            _repeated(name, each, decides, cost) for name, each in comparison.repetitions.items()
        ]
        yield _without_blank_columns(header, rows)


def remarks(comparison: Comparison) -> list[tuple[str, str]]:
    """Each with its heading. Methods that say the same thing share a remark."""
    results = dict(comparison.results)
    promises = [(name, result.promise) for name, result in results.items() if result.promise]
    if comparison.exact is not None:
        results["exact"] = comparison.exact
    warnings = [(name, each) for name, result in results.items() for each in result.warnings]
    groups = [("promise", promises), ("warning", warnings), ("skipped", comparison.skipped.items())]
    found = [(heading, line) for heading, pairs in groups for line in grouped(pairs)]
    return found + [("note", note) for note in comparison.notes]


def grouped(statements: Iterable[tuple[str, str]]) -> list[str]:
    """From (method, statement) pairs, one line for each statement."""
    methods: dict[str, list[str]] = {}
    for method, statement in statements:
        methods.setdefault(statement, []).append(method)
    return [f"{', '.join(names)}: {statement}" for statement, names in methods.items()]


def _row(name: str, result: Result, cost: str) -> list[str]:
    return [
        name,
        wording.outcome(result),
        "" if result.estimate is None else estimate_text(result.estimate, result.interval),
        interval_text(result.interval) if result.interval else "",
        f"{getattr(result, cost):,}",
        duration(result.seconds),
        result.guarantee,
    ]


def _repeated(name: str, repetition: Repetition, decides: bool, cost: str) -> list[str]:
    verdicts = [f"{each:,}" if decides else "" for each in (repetition.true, repetition.false)]
    errors = ["", "", ""]
    if repetition.error_interval:
        low, high = repetition.error_interval
        errors = [
            f"{repetition.errors:,}",
            f"{repetition.error_rate:.2%}",
            f"[{low:.2%}, {high:.2%}]",
        ]
    means = [f"{getattr(repetition, f'mean_{cost}'):,.0f}", duration(repetition.mean_seconds)]
    return [name, f"{repetition.runs:,}", *verdicts, f"{repetition.undecided:,}", *errors, *means]


def _without_blank_columns(header: list[str], rows: list[list[str]]) -> Table:
    kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
    return [header[index] for index in kept], [[row[index] for index in kept] for row in rows]
