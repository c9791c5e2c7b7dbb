"""States and rows of steps as text, however wide or many they are."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from itertools import islice, pairwise

from smc.results.display import assignments, counted, text_table

_MOST_LISTED = 24


def state_text(state: Mapping[str, bool | float]) -> str:
    shown = assignments(dict(islice(state.items(), _MOST_LISTED)))
    return shown + _rest(state)


def names_text(names: Collection[str]) -> str:
    return ", ".join(islice(names, _MOST_LISTED)) + _rest(names)


def _rest(items: Collection[str]) -> str:
    return f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""


def time_format(times: Sequence[float], discrete: bool) -> str:
    """One format for a column: the decimals line up, and tell typical neighbours apart."""
    gaps = sorted(b - a for a, b in pairwise(times) if b > a)
    if discrete or not gaps:
        return ".0f" if discrete else "g"
    exponent = int(f"{gaps[len(gaps) // 4]:e}".partition("e")[2])
    decimals = max(0, 2 - exponent)
    return f".{decimals}f" if decimals <= 12 and max(times) < 1e12 else ".6e"


def steps_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    """Each row starts with its step and time. Where steps are missing, a line says so."""
    widths = [max(len(row[column]) for row in (header, *rows)) for column in (0, 1)]
    aligned = [[*map(str.rjust, row[:2], widths), *row[2:]] for row in (header, *rows)]
    heading, *body = text_table(aligned[0], aligned[1:])
    lines, expected = [heading], 0
    for row, line in zip(rows, body, strict=True):
        if (step := int(row[0])) > expected:
            lines.append(f"{'...':>{widths[0]}}  {counted(step - expected, 'step')} left out")
        lines.append(line)
        expected = step + 1
    return lines
