"""What `Model.simulate` returns."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from smc.errors import SimulationError
from smc.results.frames import data_frame
from smc.results.result import strict_json
from smc.results.simulation_text import simulation_text

if TYPE_CHECKING:
    from pandas import DataFrame

PathEnding = Literal["time", "steps", "deadlock", "fault", "limit", "stopped"]


@dataclass(frozen=True, eq=False)
class SampledPath:
    """Row 0 is the initial state, and row k the state after k steps."""

    number: int
    """Among the paths of the simulation, from 0."""
    times: NDArray[np.float64]
    actions: tuple[str, ...] = field(repr=False)
    """The action of the step into each row: "" for row 0, module and line if it has none."""
    values: Mapping[str, NDArray[Any]] = field(repr=False)
    ending: PathEnding
    end_time: float
    """The last row is known to last until then."""


@dataclass(frozen=True, eq=False)
class Bands:
    """Statistics of the sample, over all its paths, at each of `times`."""

    paths: int
    times: NDArray[np.float64] = field(repr=False)
    mean: Mapping[str, NDArray[np.float64]] = field(repr=False)
    std: Mapping[str, NDArray[np.float64]] = field(repr=False)
    levels: tuple[float, ...]
    quantiles: Mapping[str, NDArray[np.float64]] = field(repr=False)
    """One row for each of `levels`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Simulation:
    """`paths`, event by event, or `bands` over many with only the path that met a fault."""

    names: tuple[str, ...]
    """The variables and expressions shown."""
    truth_valued: tuple[str, ...]
    """Those of `names` whose mean is the share of paths on which they hold."""
    discrete: bool
    seed: int
    constants: Mapping[str, bool | int | float] = field(default_factory=dict)
    paths: tuple[SampledPath, ...] = ()
    bands: Bands | None = None
    fault: SimulationError | None = None
    """The fault of the model that ended the simulation."""
    reason: str | None = None
    """The limit that cut it short, and the option that would help."""
    interrupted: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def columns(self) -> tuple[str, ...]:
        """The headings of `rows`. Those that could be a variable's name end in "_" if it is."""
        if self.bands:
            levels = [f"q{level:g}" for level in self.bands.levels]
            return "time", "name", "mean", "std", *levels
        fixed = ("path", "step", "time", "action")
        return *(each + "_" * (each in self.names) for each in fixed), *self.names

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """One for each step of each path, or for each name and time of the bands."""
        if bands := self.bands:
            for name in self.names:
                series = (bands.times, bands.mean[name], bands.std[name], *bands.quantiles[name])
                for time, *statistics in np.column_stack(series).tolist():
                    yield time, name, *statistics
            return
        for path in self.paths:
            values = [path.values[name].tolist() for name in self.names]
            for step, row in enumerate(
                zip(path.times.tolist(), path.actions, *values, strict=True)
            ):
                yield path.number, step, *row

    def __str__(self) -> str:
        return simulation_text(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def to_pandas(self) -> DataFrame:
        return data_frame(self.rows(), self.columns)

    def to_dict(self) -> dict[str, Any]:
        """The simulation as strict JSON data."""
        parts = {
            "paths": [vars(path) for path in self.paths],
            "bands": self.bands and vars(self.bands),
            "fault": self.fault and str(self.fault),
        }
        return {
            each.name: strict_json(parts.get(each.name, getattr(self, each.name)))
            for each in fields(self)
        }
