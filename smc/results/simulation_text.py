"""A simulation as tables."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from smc.results.display import counted, number, percent, printable, text_table, value_text
from smc.results.state_text import state_text, steps_table, time_format

if TYPE_CHECKING:
    from smc.results.simulation import Bands, SampledPath, Simulation

_MOST_COLUMNS = 12
_BAND_ROWS = 11
_ENDINGS = {
    "time": "The last state lasts until the end, at time {time}.",
    "steps": "The path goes no further than the {steps} asked for.",
    "deadlock": "The last state is a deadlock: the path stays there for ever.",
    "fault": "The model has a fault in the last state.",
    "limit": "The path is cut off here.",
    "stopped": "The simulation was stopped here.",
}


def simulation_text(simulation: Simulation, most_rows: int = 60) -> str:
    """A table has at most `most_rows`, and says what it leaves out."""
    bands = simulation.bands
    blocks = [_band_lines(simulation, bands, name) for name in simulation.names if bands]
    blocks += [_path_lines(simulation, path, most_rows) for path in simulation.paths]
    closing = closing_lines(simulation)
    if bands and (times := len(bands.times)) > _BAND_ROWS:
        closing[0] += f"; {_BAND_ROWS} of {times:,} times are shown, and --csv has all"
    return "\n\n".join("\n".join(lines) for lines in (*blocks, closing))


def closing_lines(simulation: Simulation) -> list[str]:
    count = simulation.bands.paths if simulation.bands else len(simulation.paths)
    return [
        f"{counted(count, 'path')}, seed {simulation.seed}",
        *(f"warning: {warning}" for warning in simulation.warnings),
        *([f"incomplete: {simulation.reason}"] if simulation.reason else []),
    ]


def _path_lines(simulation: Simulation, path: SampledPath, most_rows: int) -> list[str]:
    names, count, half = simulation.names, len(path.times), most_rows // 2
    steps = [*range(count)] if count <= most_rows else [*range(half), *range(count - half, count)]
    style = time_format(path.times[steps].tolist(), simulation.discrete)
    if len(names) <= _MOST_COLUMNS:
        header = names
        values = [[_cell(path.values[name][step].item()) for name in names] for step in steps]
    else:
        header, values = ("changes",), [[text] for text in _changes(path, steps)]
    rows = [
        (str(step), format(path.times[step], style), path.actions[step] or "(start)", *cells)
        for step, cells in zip(steps, values, strict=True)
    ]
    return [
        *([f"path {path.number}"] if len(simulation.paths) > 1 or simulation.bands else []),
        *steps_table(("step", "time", "action", *header), rows),
        _ENDINGS[path.ending].format(time=number(path.end_time), steps=counted(count - 1, "step")),
    ]


def _changes(path: SampledPath, steps: list[int]) -> list[str]:
    """All values in the first row, and then those that each step changes."""
    changes: dict[int, dict[str, Any]] = {step: {} for step in steps}
    for name, values in path.values.items():
        for step in (0, *((values[1:] != values[:-1]).nonzero()[0] + 1).tolist()):
            if step in changes:
                changes[step][name] = values[step].item()
    return [state_text(changed) or "-" for changed in changes.values()]


def _band_rows(bands: Bands) -> list[int]:
    last = len(bands.times) - 1
    return sorted({round(last * row / (_BAND_ROWS - 1)) for row in range(_BAND_ROWS) if last >= 0})


def _band_lines(simulation: Simulation, bands: Bands, name: str) -> list[str]:
    rows = [
        [
            number(bands.times[row]),
            *(_cell(float(series[name][row]), 4) for series in (bands.mean, bands.std)),
            *map(_cell, bands.quantiles[name][:, row].tolist()),
        ]
        for row in _band_rows(bands)
    ]
    header = ["time", "mean", "std", *map(percent, bands.levels)]
    if name in simulation.truth_valued:
        header, rows = ["time", "share of paths"], [row[:2] for row in rows]
    return [printable(name), *(f"  {line}" for line in text_table(header, rows))]


def _cell(value: bool | float, digits: int = 6) -> str:
    if isinstance(value, float):
        return "NaN" if math.isnan(value) else number(value, digits)
    return value_text(value)
