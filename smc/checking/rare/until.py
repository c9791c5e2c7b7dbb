"""Splitting for P [ hold U goal ]: which side is rare, and which schemes the pilot tries."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from smc.checking.rare.checker import Certain, RareChecker
from smc.checking.rare.importance import Importance, Landscape
from smc.checking.rare.pilot import TASK_STEPS, Pilot
from smc.checking.rare.preparation import Preparation
from smc.checking.rare.splitting import BROKEN, LATE, REACHED, Splitting
from smc.checking.rare.trials import Bench, Hopeless, resample
from smc.execution.runner import Poll
from smc.model.expressions import TRUE, Expr, literal
from smc.model.formulas import Until
from smc.model.markov import State
from smc.simulation.monitor import AT_STEP_LIMIT
from smc.simulation.paths import States
from smc.simulation.simulator import Simulator
from smc.simulation.streams import Stream
from smc.statespace.gaps import disjuncts
from smc.statespace.graph import Mask

_PLAIN_PATHS = 256
_NEARLY_ALL = 0.95
# What all the time is worth, as a share of the way from the start to the goal.
_LOSSES = (0.1, 0.25, 0.45, 0.65, 0.8, 0.9)
_GAINS = (0.25, 0.0, 1.0, 2.0, 4.0, 16.0, 64.0)


class UntilChecker(RareChecker):
    technique = "fixed-effort splitting"

    @property
    def _formula(self) -> Until:
        assert isinstance(self.operator.quantity, Until)
        return self.operator.quantity

    def prepare(self, state: State, preparation: Preparation) -> None:
        formula = self._formula
        hold, goal = formula.hold, formula.goal
        going_on = hold if formula.low else hold & ~goal
        poll = self.context.control.poll
        landscape = Landscape(self.simulator, self.cone.variables, state, going_on, poll)
        goals, lost = self._survey(landscape)
        scheme = Splitting(
            start=state,
            importance=landscape.with_dead(Importance("none", literal(0.0))),
            bias=self.choose_bias(landscape, formula.high, preparation),
            discrete=self.context.model.discrete,
            max_steps=self.context.options.max_steps,
            formula=formula,
            wanted=REACHED,
            counted=TRUE,
            may_be_trapped=formula.high == math.inf and not landscape.graph.complete,
        )
        ends, last_states = preparation.observe(partial(_plain_ends, scheme))
        landscape.note_visits(last_states[:, : len(state)])
        common = ends[REACHED] > _NEARLY_ALL * _PLAIN_PATHS
        preparation.flipped = common != formula.negated

        def towards(pilot: Pilot, steered: Expr, counted: Expr) -> None:
            functions = self._functions(landscape, steered, landscape.where(counted))
            self._audition(pilot, replace(scheme, counted=counted), functions)

        if not common:
            if self.given or ends[REACHED] > (1 - _NEARLY_ALL) * _PLAIN_PATHS:
                towards(preparation.add_part(), goal, goal)
            else:
                alternatives = list(disjuncts(goal))
                if len(alternatives) == 1:
                    alternatives = landscape.causes(goal)
                preparation.add_goal(goal, alternatives, landscape, towards)
            return
        bounded = formula.high < math.inf
        unexplored = not landscape.graph.complete and (hold != TRUE or not bounded)
        failures = [BROKEN] * (bool(lost.any()) or unexplored) + [LATE] * bounded
        for end in sorted(failures, key=lambda end: -ends[end]):
            if end == BROKEN:
                functions = self._functions(landscape, ~hold, lost)
            else:
                functions = self._functions(landscape, goal, goals, away=True)
            self._audition(preparation.add_part(), replace(scheme, wanted=end), functions)

    def _survey(self, landscape: Landscape) -> tuple[Mask, Mask]:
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
            or landscape.rules_out(formula.goal)
        ):
            raise Certain(formula.negated)
        return goals, lost

    def _functions(
        self, landscape: Landscape, goal: Expr, targets: Mask, away: bool = False
    ) -> list[Importance]:
        if self.given:
            return [landscape.with_dead(self.given)]
        functions = landscape.candidates(goal, targets, self._formula.high)
        return [replace(each, sign=-1.0) if away else each for each in functions]

    def _audition(self, pilot: Pilot, scheme: Splitting, functions: list[Importance]) -> None:
        """First the worth of time for the first function, then the other functions with that."""
        knee, window = scheme.knee, self._formula.high - scheme.knee
        # To be late, time is most of the way. To be in the goal later on, it is seldom much of it.
        gains = _GAINS[::-1] if scheme.wanted == LATE else _GAINS
        first = replace(
            functions[0],
            gain=gains[0] / knee if knee else 0.0,
            loss=functions[0].loss if window and not knee else 0.0,
        )

        def schemes(importances: Iterable[Importance]) -> list[Splitting]:
            return [replace(scheme, importance=each) for each in importances]

        def leader() -> Importance:
            return pilot.leader.importance if pilot.leader else first

        pilot.audition(schemes([first]))
        span = (pilot.span or 1.0) if self.given and not knee else 1.0
        if knee:
            pilot.tune(schemes(replace(first, gain=gain / knee) for gain in gains[1:]))
        if 0 < window < math.inf:
            losses, paced = [span * share / window for share in _LOSSES], leader()
            pilot.tune(schemes(replace(paced, loss=each) for each in losses if each > first.loss))
        paced = leader()
        pilot.audition(schemes(replace(f, gain=paced.gain, loss=paced.loss) for f in functions[1:]))

    def describe_level(self, sums: Counter[str]) -> dict[str, Any]:
        return {"probability": sums["weight"] / sums["replications"]}


def _plain_ends(
    scheme: Splitting, stream: Stream, simulator: Simulator, poll: Poll
) -> tuple[tuple[Counter[int], States], int]:
    """How and where some paths end, without levels or bias."""
    bench = Bench(simulator, poll, stream, TASK_STEPS / 2)
    paths = resample(scheme.origins(bench, range(1), _PLAIN_PATHS), _PLAIN_PATHS, bench.random)
    bench.launch(paths)
    scheme.run(bench, paths, -math.inf, math.inf)
    ends = Counter(paths["status"].tolist())
    if ends[AT_STEP_LIMIT]:
        raise Hopeless(
            f"{ends[AT_STEP_LIMIT]} of {_PLAIN_PATHS} paths of the pilot run were cut off after "
            f"{paths['steps'].max():,.0f} steps, before their outcome was known; use a shorter "
            "time bound"
            + (", or raise --max-steps" if paths["steps"].max() >= scheme.max_steps else "")
        )
    return (ends, paths["state"].copy()), bench.steps
