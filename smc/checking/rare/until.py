"""Splitting for P [ hold U goal ]: which side is rare, and which schemes the pilot tries."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import Any

from smc.checking.rare.checker import Certain, Preparation, RareChecker
from smc.checking.rare.importance import Importance, Landscape
from smc.checking.rare.pilot import SMALLEST, TASK_STEPS, Pilot
from smc.checking.rare.splitting import BROKEN, LATE, REACHED, Splitting
from smc.checking.rare.trials import Bench, Hopeless, resample
from smc.execution.runner import Poll
from smc.model.expressions import TRUE, literal
from smc.model.formulas import Until
from smc.model.markov import State
from smc.simulation.monitor import AT_STEP_LIMIT
from smc.simulation.simulator import Simulator
from smc.simulation.streams import Stream
from smc.statespace.boxes import trap_around
from smc.statespace.graph import Mask

_PLAIN_PATHS = 256
_NEARLY_ALL = 0.95
_NEGLIGIBLE_PART = 1e-6
# What all the time is worth, as a share of the way from the start to the goal.
_LOSSES = (0.1, 0.25, 0.45, 0.65, 0.8, 0.9)
_GAINS = (64.0, 16.0, 4.0, 2.0, 1.0, 0.25, 0.0)


class UntilChecker(RareChecker):
    technique = "fixed-effort splitting"

    @property
    def _formula(self) -> Until:
        assert isinstance(self.operator.quantity, Until)
        return self.operator.quantity

    def prepare(self, state: State, stream: Stream, preparation: Preparation) -> None:
        formula = self._formula
        hold, goal = formula.hold, formula.goal
        going_on = hold if formula.low else hold & ~goal
        poll = self.context.control.poll
        landscape = Landscape(self.simulator, self.cone.variables, state, going_on, poll)
        goals, lost = self._survey(landscape, state)
        scheme = Splitting(
            start=state,
            importance=landscape.with_dead(Importance("none", literal(0.0))),
            bias=self.choose_bias(landscape, formula.high, preparation),
            discrete=self.context.model.discrete,
            max_steps=self.context.options.max_steps,
            formula=formula,
            wanted=REACHED,
            may_be_trapped=formula.high == math.inf and not landscape.graph.complete,
        )
        ends = self._plain_ends(scheme, stream, preparation)
        wanted = [REACHED]
        if ends[REACHED] > _NEARLY_ALL * _PLAIN_PATHS:
            bounded = formula.high < math.inf
            unexplored = not landscape.graph.complete and (hold != TRUE or not bounded)
            wanted = [BROKEN] * (bool(lost.any()) or unexplored) + [LATE] * bounded
            wanted.sort(key=lambda end: -ends[end])
        preparation.flipped = (wanted == [REACHED]) == formula.negated
        negligible = SMALLEST
        for end in wanted:
            pilot = Pilot(preparation.context, stream.child(end), negligible)
            preparation.pilots.append(pilot)
            functions = self._functions(landscape, end, lost if end == BROKEN else goals)
            self._audition(pilot, replace(scheme, wanted=end), functions)
            negligible = max(SMALLEST, _NEGLIGIBLE_PART * pilot.estimate)

    def _survey(self, landscape: Landscape, state: State) -> tuple[Mask, Mask]:
        """The explored goals, and the states where a path may fail. Raises Certain if it can."""
        formula, graph = self._formula, landscape.graph
        holds, goals = landscape.where(formula.hold), landscape.where(formula.goal)
        hopes = goals | graph.frontier
        landscape.dead = ~graph.reaching(hopes, holds)
        lost = landscape.dead | ~holds if formula.low else landscape.dead
        if graph.faulty[0]:
            return goals, lost
        endless = formula.high == math.inf
        if (goals[0] and not formula.low) or (
            graph.complete and not lost.any() and (endless or goals.all())
        ):
            raise Certain(not formula.negated)
        steps = formula.high if self.context.model.discrete else math.inf
        if (
            landscape.dead[0]
            or not formula.high
            or (steps < math.inf and landscape.distances.fewest_steps(hopes) > steps)
            or (
                not goals.any()
                and not graph.faulty.any()
                and trap_around(self.simulator, state, formula.hold, formula.goal, ())
            )
        ):
            raise Certain(formula.negated)
        return goals, lost

    def _plain_ends(
        self, scheme: Splitting, stream: Stream, preparation: Preparation
    ) -> Counter[int]:
        [(ends, steps)] = preparation.context.run([partial(_ends, scheme, stream.child("plain"))])
        preparation.steps += steps
        if ends[AT_STEP_LIMIT]:
            raise Hopeless(
                f"{ends[AT_STEP_LIMIT]} of {_PLAIN_PATHS} paths of the pilot run were cut off "
                f"after {min(scheme.max_steps, steps // ends[AT_STEP_LIMIT]):,} steps, before their "
                "outcome was known; use a shorter time bound, or raise --max-steps"
            )
        return ends

    def _functions(self, landscape: Landscape, end: int, targets: Mask) -> list[Importance]:
        if self.given:
            return [landscape.with_dead(self.given)]
        formula = self._formula
        goal = ~formula.hold if end == BROKEN else formula.goal
        functions = landscape.candidates(goal, targets, formula.high)
        return [replace(each, sign=-1.0) if end == LATE else each for each in functions]

    def _audition(self, pilot: Pilot, scheme: Splitting, functions: list[Importance]) -> None:
        """First the worth of time for the first function, then the other functions with that."""

        def schemes(importances: list[Importance]) -> list[Splitting]:
            return [replace(scheme, importance=each) for each in importances]

        def leader() -> Importance:
            return pilot.leader.importance if pilot.leader else first

        knee, high = scheme.knee, self._formula.high
        first = replace(functions[0], gain=_GAINS[0] / knee if knee else 0.0)
        pilot.audition(schemes([first]))
        span = (pilot.span or 1.0) if self.given and not knee else 1.0
        if knee:
            pilot.audition(schemes([replace(first, gain=g / knee) for g in _GAINS[1:]]), 3)
        if knee < high < math.inf:
            losses = [span * share / (high - knee) for share in _LOSSES]
            pilot.audition(schemes([replace(leader(), loss=loss) for loss in losses]), 2)
        paced = leader()
        pilot.audition(
            schemes([replace(f, gain=paced.gain, loss=paced.loss) for f in functions[1:]])
        )

    def describe_level(self, sums: Counter[str]) -> dict[str, Any]:
        return {"probability": sums["weight"] / sums["replications"]}


def _ends(
    scheme: Splitting, stream: Stream, simulator: Simulator, poll: Poll
) -> tuple[Counter[int], int]:
    """How some paths end, without levels or bias."""
    bench = Bench(simulator, poll, stream, TASK_STEPS / 2)
    paths = resample(scheme.origins(bench, range(1), _PLAIN_PATHS), _PLAIN_PATHS, bench.random)
    bench.launch(paths)
    scheme.run(bench, paths, -math.inf, math.inf)
    return Counter(paths["status"].tolist()), bench.steps
