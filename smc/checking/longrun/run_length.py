"""Run-length control: whether to stop, to run longer, or to add replications."""

from __future__ import annotations

import math
from typing import NamedTuple

from smc.checking.context import Context
from smc.checking.control import Stopped
from smc.checking.longrun.causes import SLOW_RETURN, TRANSIENT, cause_of_shortage, cause_of_unrest
from smc.checking.longrun.goals import Goal
from smc.checking.longrun.methods import Reading, Setting
from smc.checking.longrun.replications import KEPT, MIN_GROWTH, Replications
from smc.checking.longrun.starts import CutOff, OutOfSteps
from smc.checking.longrun.surroundings import Surroundings
from smc.checking.tally import DEFAULT_MAX_TOTAL_STEPS
from smc.stats.series import Condition

MAX_REPLICATIONS = 2**24
_MAX_FOR_UNSEEN_CLASSES = 4096
_MAX_WITHOUT_HOPE = 2**18
_MAX_GROWTH = 4.0
_MARGIN = 1.05
# Further replications must not be cut off, so they stay this far below --max-steps.
_HEADROOM = 4
# A state that is slow to leave may hold much of the time although it is seldom entered.
_SLOWEST_WAITS = 8


class _Demand(NamedTuple):
    """In replications of the present length."""

    for_conditions: float
    in_all: float
    fewest: int
    most: float


class RunLength:
    """Replications grow longer until they have forgotten their start. Then they grow longer
    still or, where that does not narrow the interval or would pass `--max-steps`, more numerous.
    """

    def __init__(
        self,
        context: Context,
        run: Replications,
        setting: Setting,
        surroundings: Surroundings,
        method: str,
        goal: Goal,
        fixed: int | None,
    ) -> None:
        self._context, self._run, self._setting = context, run, setting
        self._surroundings, self._method, self._goal = surroundings, method, goal
        self._fixed = fixed
        self._cap = min(fixed or math.inf, context.options.max_samples or math.inf)
        self._transient: Condition | None = None

    def reading(self, method: str | None = None) -> Reading:
        assert self._run.summary
        return Reading(method or self._method, self._run.summary, self._setting)

    def length_conditions(self, reading: Reading) -> tuple[Condition, ...]:
        found = reading.length_conditions(self._goal.allowed(reading.estimate))
        return (*found, self._transient) if self._transient else found

    def pursue(self) -> str | None:
        """Run until the goal is met, or give the reason why it is not."""
        try:
            self._run.begin(int(min(KEPT, self._cap)))
            while True:
                self._context.control.poll()
                reading = self.reading()
                if not all(each.met for each in self.length_conditions(reading)):
                    self._settle(reading)
                elif not self._is_large_enough(reading) or not self._goal.look(reading):
                    self._enlarge(reading)
                elif not self._is_transient(reading):
                    return None
        except (CutOff, Stopped) as ending:
            return str(ending)

    def _is_large_enough(self, reading: Reading) -> bool:
        enough = reading.summary.replications >= self._fewest(reading)
        return enough and all(each.met for each in reading.size_conditions)

    def _is_transient(self, reading: Reading) -> bool:
        """A phase can look stationary for as long as the rare step that ends it does not come."""
        states = self._run.kept_states
        if not reading.summary.changeable:
            self._transient = None
        elif destinations := self._setting.destinations:
            waits = self._run.length / destinations.classes.slowest_return(states)
            self._transient = Condition.at_least(SLOW_RETURN, waits, _SLOWEST_WAITS)
        else:
            self._transient = Condition.at_most(TRANSIENT, self._surroundings.transient(states), 0)
        return self._transient is not None and not self._transient.met

    def _fewest(self, reading: Reading) -> int:
        """Enough that a closed class which none enters is too unlikely to move the answer."""
        if self._fixed:
            return self._fixed
        destinations, summary = self._setting.destinations, reading.summary
        if destinations and len(destinations.labels) == len(summary.entered):
            return 0
        value = reading.estimate
        distance = max(
            abs(value), math.sqrt(summary.squares / summary.replications / summary.batches)
        )
        if self._setting.measure.condition:
            distance = max(value, 1 - value)
        harmless = max(self._goal.relative_error, self._goal.allowed(value) / (distance or 1))
        fewest = math.log(2 / self._goal.error) / max(harmless, 1e-9)
        return int(min(KEPT * math.ceil(fewest / KEPT), _MAX_FOR_UNSEEN_CLASSES, self._cap))

    def _room(self, reading: Reading) -> float:
        """The factor by which to ask for longer replications without passing `--max-steps`."""
        if self._run.steps > self._budget:
            return 0.0
        return self._context.options.max_steps / (1 + reading.summary.longest) / MIN_GROWTH

    @property
    def _budget(self) -> float:
        """Of steps in all, unless the number of replications is set or limited."""
        if self._cap < math.inf:
            return math.inf
        return max(DEFAULT_MAX_TOTAL_STEPS, 1000 * self._context.options.max_steps)

    def _settle(self, reading: Reading) -> None:
        cause = cause_of_unrest(reading, self.length_conditions(reading), self._context.options)
        if (room := self._room(reading)) <= 1:
            raise CutOff(cause)
        self._context.control.expect(None)
        try:
            self._run.lengthen(min(2.0, room))
        except OutOfSteps:
            raise CutOff(cause) from None
        if self._transient and not self._transient.met:
            self._is_transient(self.reading())

    def _enlarge(self, reading: Reading) -> None:
        count = reading.summary.replications
        scarcity = max([1.0, *map(_shortfall, reading.size_conditions)])
        shortfall = max(scarcity, self._goal.shortfall(reading))
        demand = _Demand(
            for_conditions=count * scarcity,
            in_all=count * shortfall * (_MARGIN if shortfall > 1 else 1),
            fewest=self._fewest(reading),
            most=min(self._cap, MAX_REPLICATIONS, self._budget / _steps_each(reading)),
        )
        self._context.control.expect(count / max(demand.in_all, demand.fewest) or None)
        if (factor := self._lengthening(reading, demand)) > 1:
            self._run.lengthen(factor)
        elif (wanted := self._widening(reading, demand)) > count:
            self._run.widen(wanted)
        else:
            raise CutOff(cause_of_shortage(reading, shortfall))

    def _lengthening(self, reading: Reading, demand: _Demand) -> float:
        """Added replications are lost by it, so then it must be needed badly."""
        count = reading.summary.replications
        added, affordable = count > KEPT, demand.in_all <= demand.most
        if not reading.several and demand.in_all > demand.fewest and not (added and affordable):
            needed = demand.in_all
        elif demand.for_conditions > max(
            demand.fewest, _MAX_GROWTH * count if added and count < demand.most else count
        ):
            needed = demand.for_conditions * _MARGIN
        else:
            return 1.0
        room = self._room(reading) / (_HEADROOM if affordable else 1)
        return min(max(needed / max(demand.fewest, min(count, KEPT)), _MARGIN), _MAX_GROWTH, room)

    def _widening(self, reading: Reading, demand: _Demand) -> int:
        most, count = demand.most, reading.summary.replications
        if demand.in_all > most:
            if not reading.several:
                return count
            # A projection from few replications of several classes is too rough to give up on.
            steps = KEPT * self._context.options.max_steps / _HEADROOM
            most = min(most, _MAX_WITHOUT_HOPE, steps / _steps_each(reading))
        return math.ceil(min(max(demand.fewest, min(demand.in_all, _MAX_GROWTH * count)), most))


def _steps_each(reading: Reading) -> float:
    return (1 + reading.summary.steps) / reading.summary.replications


def _shortfall(condition: Condition) -> float:
    """Counts grow with the data, and errors and skewness fall with its square root."""
    if condition.met:
        return 1.0
    if condition.value < condition.limit:
        return condition.limit / condition.value if condition.value else math.inf
    return (condition.value / condition.limit) ** 2
