"""Finds a path that a check of P sampled, and runs it again to see its steps.

The seed fixes every sample, so a second checker meets the same paths with the same outcomes.
Once the number of steps is known, replaying a path needs no inner verdicts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from smc.checking.context import Context
from smc.checking.endings import Ending, ending_of, explanation
from smc.checking.nesting import Nesting
from smc.checking.observers import MISSED, REACHED, Observer
from smc.checking.operator_log import CheckedOperator
from smc.checking.operators import checker_for
from smc.checking.probability import ProbabilityChecker
from smc.checking.sampler import PathSampler
from smc.model.markov import MarkovModel
from smc.simulation.event_names import EventNames
from smc.simulation.monitor import TIME
from smc.simulation.paths import Paths, new_paths, reseed
from smc.simulation.recording import Recorder, copy_of, recording_monitor
from smc.simulation.simulator import Simulator
from smc.statespace.traps import Traps

_SHOWN_WHOLE = 50
_SHOWN_AT_EACH_END = 20
_END = np.dtype([("status", np.int32), ("time", np.float64)])


@dataclass(frozen=True)
class _EndObserver(Observer):
    """A path's value is how and when it stopped."""

    def values(self, simulator: Simulator, paths: Paths) -> NDArray[Any]:
        ends = np.empty(len(paths), _END)
        ends["status"], ends["time"] = paths["status"], paths["time"]
        return ends


@dataclass(frozen=True)
class _Sample:
    index: int
    steps: int
    status: int
    time: float


def replay(context: Context, checked: CheckedOperator, outcome: str) -> dict[str, Any]:
    """The first sampled path with this outcome, of which there must be one, as JSON data."""
    operator, model = checked.operator, context.model
    nesting = Nesting(context, operator, checked.stream, checked.budget, checker_for)
    sampler = ProbabilityChecker(context, operator, nesting).sampler
    observer = sampler.observer = _EndObserver(**vars(sampler.observer))
    sample = _first_with(outcome, sampler, checked)

    horizon = observer.monitor.horizon
    monitor = recording_monitor(horizon <= TIME, horizon)
    recorder = Recorder(context.simulator, monitor, context.control.poll)
    bounds = {name: at for name, at in observer.registers.items() if name in monitor.registers}
    start = new_paths(monitor, [checked.state], checked.stream.key, bounds)
    reseed(start, checked.stream.key, sample.index)

    last = recorder.skip(copy_of(start), sample.steps)
    ending = ending_of(operator, sample.status, sample.time, last["state"][0].tolist())
    length = sample.steps
    if ending in (Ending.TRAPPED, Ending.BLOCKED_OR_TRAPPED) and sampler.endless:
        length = _steps_into_trap(recorder, sampler.endless.traps, start, length)
        last = recorder.skip(copy_of(start), length)

    end_time = float(last["time"][0])
    if ending is Ending.TIME_BOUND:
        end_time = observer.high
    elif ending is Ending.GOAL:
        end_time = max(end_time, observer.low)
    return {
        "outcome": outcome,
        "explanation": explanation(operator, ending, end_time),
        "operator": operator.text,
        "sample": sample.index,
        "length": length,
        "ending": ending.value,
        "end_time": end_time,
        "parts": _parts(recorder, start, length),
        "final_state": model.named(last["state"][0]),
    }


def _first_with(outcome: str, sampler: PathSampler, checked: CheckedOperator) -> _Sample:
    satisfying = MISSED if sampler.observer.negated else REACHED
    with sampler.reader(checked.state, checked.stream) as reader:
        seen = 0
        while seen < checked.finding.samples:
            samples = reader.read(checked.finding.samples - seen)
            matches = ~samples.known
            if outcome != "unknown":
                satisfies = samples.values["status"] == satisfying
                matches = samples.known & (satisfies == (outcome == "satisfying"))
            for at in np.flatnonzero(matches)[:1].tolist():
                return _Sample(seen + at, int(samples.steps[at]), *samples.values[at].tolist())
            seen += len(samples)
    raise AssertionError("the same seed gave other samples")


def _steps_into_trap(recorder: Recorder, traps: Traps, start: Paths, length: int) -> int:
    """A check looks for traps only now and then. Bisect for the first state proven trapped."""
    before, low, high = start, 0, length
    while low < high:
        middle = (low + high) // 2
        probe = recorder.skip(copy_of(before), middle - int(before["steps"][0]))
        if traps.trapped(probe["state"])[0]:
            high = middle
        else:
            before, low = probe, middle + 1
    return high


def _parts(recorder: Recorder, start: Paths, length: int) -> list[dict[str, Any]]:
    """The whole path, or its two ends: each a full state and the steps that follow it."""
    model, names = recorder.simulator.model, EventNames(recorder.simulator)
    stretches = [(0, length)]
    if length > _SHOWN_WHOLE:
        stretches = [(0, _SHOWN_AT_EACH_END), (length - _SHOWN_AT_EACH_END, _SHOWN_AT_EACH_END)]
    parts = []
    for first, count in stretches:
        path = recorder.skip(copy_of(start), first)
        state, time = model.named(path["state"][0]), float(path["time"][0])
        steps = _steps(model, names, state, recorder.record(path, count))
        parts.append({"step": first, "time": time, "state": state, "steps": steps})
    return parts


def _steps(
    model: MarkovModel, names: EventNames, state: dict[str, bool | int], records: Paths
) -> list[dict[str, Any]]:
    steps = []
    for record in records:
        before, state = state, model.named(record["state"].tolist())
        steps.append(
            {
                "step": int(record["steps"]),
                "time": float(record["time"]),
                "action": names[int(record["event"])],
                "changes": {name: value for name, value in state.items() if value != before[name]},
            }
        )
    return steps
